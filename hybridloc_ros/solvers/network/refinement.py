"""Descent on CLORIS's true, nonconvex cost."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.locality import part_around

_MOST_DENSE_UNKNOWNS = 200


def descend(cost: NetworkCost, start: Array, tolerance: float = 1e-7) -> Array:
    """Run Levenberg-Marquardt until a step changes the cost by less than the share `tolerance`.

    Each component has its own damping and its own end, so a troubled one does not hold up the others. Nor
    do the few places that still move in a large one: they descend by themselves between its steps.
    """
    positions, components = start, cost.components
    damping = np.full(components.max() + 1, 1e-3)
    active = np.full(len(damping), True)
    for _ in range(100):
        offsets = cost.offsets(positions)
        weights, misses = cost.weights_at(offsets), cost.misses(offsets)
        gradient = cost.gradient(misses, weights) * active[components, None]
        step = damped_step(cost, offsets, weights, damping[components], -gradient)
        before = cost.component_sums(weights * dots(misses, misses))
        gain = before - cost.component_sums(cost.terms(positions + step, weights))
        positions = positions + step * (gain > 0)[components, None]

        promised = np.bincount(components, -(gradient * step).sum(axis=1))
        damping = np.clip(damping * np.where(gain > promised / 2, 0.2, np.where(gain > 0, 2, 10)), 1e-9, 1e9)
        rounding = cost.component_sums(weights) * (1e-10 * cost.span) ** 2
        active &= promised > tolerance * before + rounding
        if not active.any():
            break
        if found := part_around(cost, dots(step, step) > (cost.nearby / 4) ** 2, positions):
            part, inside = found
            positions[inside] = descend(part, positions[inside], max(tolerance, 1e-5))
    return positions


def damped_step(
    cost: NetworkCost, offsets: Array, weights: Array, damping: Array | float, target: Array
) -> Array:
    """Solve the normal equations for an (N, n) step, each node damped by a share of its edges' weight."""
    edge_blocks = weights[:, None, None] * cost.projectors(offsets)
    totals = cost.node_sums(weights)
    ridge = damping * np.where(totals > 0, totals, 1.0)
    node_blocks = cost.node_sums(edge_blocks) + ridge[:, None, None] * np.eye(cost.dimension)
    if not cost.between_nodes.any():
        return np.asarray(np.linalg.solve(node_blocks, target[..., None])[..., 0])
    matrix = cost.stiffness(edge_blocks, node_blocks)
    if target.size <= _MOST_DENSE_UNKNOWNS:
        return np.linalg.solve(matrix.toarray(), target.ravel()).reshape(target.shape)

    from scipy import sparse
    from scipy.sparse.linalg import cg

    # Conjugate gradients take time in proportion to the network's size, which a factorization does not.
    nodes = np.arange(cost.node_count + 1)
    inverse = sparse.bsr_matrix((np.linalg.inv(node_blocks), nodes[:-1], nodes)).tocsr()
    step, _ = cg(matrix.tocsr(), target.ravel(), M=inverse, atol=0.03 * np.linalg.norm(target), maxiter=300)
    return np.asarray(step).reshape(target.shape)
