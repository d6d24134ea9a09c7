"""What the measurements leave open in a network: nodes that can slide or flip, and their covariances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.mirrors import find_mirrors

_RIDGE = 1e-8  # a mode softer than this, beside an edge's stiffness of 1, counts as free


def assess(cost: NetworkCost, positions: Array, room: Array | None) -> tuple[Array, Array, float]:
    """Return which nodes can slide (N,), the step to each mirror image or zero (N, n), and the noise."""
    rng = np.random.default_rng(0)
    offsets, projectors = _linearize(cost, positions)
    solve = _factorize(cost, projectors, _RIDGE)
    loose = _in_null_space(solve, rng.normal(size=positions.shape))
    noise = cost.noise(positions, ~loose)

    # Any other exact solution balances the same self-stresses, so it differs from this one by a null
    # vector of a random self-stress's matrix. That finds groups which can flip, whatever their size.
    forces = np.einsum("eij,ej->ei", projectors, rng.normal(size=offsets.shape))
    for _ in range(3):
        stretches = cost.incidence.T @ solve(cost.incidence @ forces)
        forces -= np.einsum("eij,ej->ei", projectors, stretches)
    stresses = cost.span * dots(forces, offsets) / (dots(offsets, offsets) + (1e-9 * cost.span) ** 2)
    blocks = np.where(
        cost.is_range[:, None, None], stresses[:, None, None] * np.eye(cost.dimension), projectors
    )
    suspects = _in_null_space(_factorize(cost, blocks, _RIDGE), rng.normal(size=positions.shape))

    flips = np.zeros_like(positions)
    for groups in (np.arange(cost.node_count), cost.groups(suspects), cost.components):
        mirrors = find_mirrors(cost, positions, groups, noise, room, tolerance=1e-5)
        flips[mirrors.possible] = (mirrors.positions - positions)[mirrors.possible]
    return loose, flips, noise


def marginal_covariances(cost: NetworkCost, positions: Array, noise: float) -> Array:
    """Return each node's (N, n, n) first-order covariance, which is huge along any free mode."""
    offsets, projectors = _linearize(cost, positions)
    n = cost.dimension
    information = cost.weights_at(offsets) / noise
    # The second bound keeps the prior from being lost in rounding beside precise measurements.
    priors = np.maximum(1 / UNOBSERVED / max(cost.span, 1.0), 1e-13 * cost.node_sums(information))
    solve = _factorize(cost, information[:, None, None] * projectors, priors)
    covariances = np.empty((cost.node_count, n, n))
    for nodes in np.array_split(np.arange(cost.node_count), cost.node_count // 32 + 1):
        columns, slots = np.zeros((cost.node_count, n, len(nodes), n)), np.arange(len(nodes))
        columns[nodes, :, slots] = np.eye(n)
        covariances[nodes] = solve(columns)[nodes, :, slots]
    return np.asarray(covariances + covariances.transpose(0, 2, 1)) / 2


def _linearize(cost: NetworkCost, positions: Array) -> tuple[Array, Array]:
    """Return the edges' offsets and projectors, as if the bearings fitted the positions exactly.

    Noisy bearings disagree, and would seem to fix a scale that nothing measures. The nudge gives a
    direction to edges that have shrunk to nothing for the same reason.
    """
    offsets = cost.offsets(np.random.default_rng(1).normal(positions, 1e-9 * cost.span))
    rays = offsets[~cost.is_range]
    exact = replace(cost, bearings=rays / np.linalg.norm(rays, axis=1, keepdims=True))
    return offsets, exact.projectors(offsets)


def _factorize(cost: NetworkCost, edge_blocks: Array, ridge: Array | float) -> Callable[[Array], Array]:
    """Return a solver for the edges' stiffness plus a ridge, on arrays of shape (N, n, ...)."""
    from scipy.sparse.linalg import splu

    node_blocks = cost.node_sums(edge_blocks) + np.multiply.outer(ridge, np.eye(cost.dimension))
    matrix = cost.stiffness(edge_blocks, node_blocks).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return lambda target: factors.solve(target.reshape(matrix.shape[0], -1)).reshape(target.shape)


def _in_null_space(solve: Callable[[Array], Array], probe: Array) -> Array:
    """Tell which nodes a free mode moves: inverse iteration leaves only those modes of a random probe."""
    for _ in range(3):
        probe = _RIDGE * solve(probe)
    return np.asarray(np.linalg.norm(probe, axis=1) > 1e-5)
