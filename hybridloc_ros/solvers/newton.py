"""Newton's method on FLORIS's cost: a bare form that usually succeeds, and a damped one that always does."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import combine, dots, scatter, solve
from hybridloc_ros.solvers.hybrid_cost import TINY, HybridCost, all_true, identity

_MOST_BARE_STEPS = 7
_MOST_DAMPED_STEPS = 300


def relax(cost: HybridCost) -> tuple[Array, Array, Array]:
    """Solve the relaxation of a problem or a batch.

    Returns its position; its lift, which is zero when it is tight; and whether that position is proven to
    be the true cost's only global minimum.
    """
    start, positions, proven = _shortcut(cost)
    lifts = np.zeros(proven.shape)
    if not all_true(proven):
        rest, start = cost.take(~proven), start[~proven]
        offsets = start[:, None] - rest.beacons
        shortfall = (rest.ranges**2 - dots(offsets, offsets)).sum(axis=1) / max(offsets.shape[1], 1)
        # A lift of zero is always stationary, so the start must keep clear of it.
        lift = np.sqrt(np.maximum(shortfall, rest.size**2 / 100))
        points, _ = minimize(rest, np.column_stack([start, lift]))
        positions[~proven] = points[:, :-1]
        lifts[~proven] = np.where(abs(points[:, -1]) > 1e-4 * rest.size, abs(points[:, -1]), 0.0)
    return positions, lifts, proven


def _shortcut(cost: HybridCost) -> tuple[Array, Array, Array]:
    """Take bare Newton steps from a linear estimate; return both positions, and whether the last is proven.

    No step is checked, and bearings are whole lines, because the certificate vouches for the result.
    """
    unit = identity(cost.dimension)
    ridge = cost.total_weight[..., None, None] * unit
    # Half the gradient of the lines' terms is line_matrix @ position - line_pull.
    marker_along = dots(cost.markers, cost.bearings)
    line_pull = combine(cost.bearing_weights, cost.markers - marker_along[..., None] * cost.bearings)
    # Squared ranges are linear in the position, once their weighted mean is taken off.
    weights, _, spread = cost.beacon_spread()
    range_pull = combine(weights * (dots(cost.beacons, cost.beacons) - cost.ranges**2), spread) / 2
    position = start = _solve(
        scatter(weights, spread) + cost.line_matrix + 1e-4 * ridge, range_pull + line_pull
    )

    lines, close = cost.line_matrix + 1e-10 * ridge, (1e-5 * cost.size) ** 2
    for _ in range(_MOST_BARE_STEPS):
        offsets = position[..., None, :] - cost.beacons
        _, pulls, stiffnesses = cost.range_terms(offsets)
        tension = pulls.sum(axis=-1)
        gradient = combine(pulls, offsets) + combine(position, cost.line_matrix) - line_pull
        step = _solve(scatter(stiffnesses, offsets) + tension[..., None, None] * unit + lines, gradient)
        position = position - step
        proven = dots(step, step) < close
        if all_true(proven):
            break
    proven &= tension + cost.lift_penalty > 1e-4 * cost.total_weight
    if not cost.reduced:
        proven &= (dots(position[..., None, :], cost.bearings) >= marker_along).all(axis=-1)
    return start, position, np.asarray(proven)


def _solve(matrices: Array, vectors: Array) -> Array:
    """Solve symmetric systems. For one in 3D, Cramer's rule takes a fifth of the time of a call to LAPACK."""
    if matrices.shape == (3, 3):
        (a, b, c), (_, d, e), (_, _, f) = matrices.tolist()
        xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
        yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
        determinant, (x, y, z) = a * xx + b * xy + c * xz, vectors.tolist()
        if abs(determinant) > 1e-6 * abs(a * d * f):  # else its terms cancel, and too few digits remain
            products = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
            return np.array([product / determinant for product in products])
    return solve(matrices, vectors)


def minimize(cost: HybridCost, starts: Array) -> tuple[Array, Array]:
    """Descend from a batch's positions or lifted points by damped Newton; return the minima and their costs."""
    minima, least = np.empty_like(starts), np.empty(len(starts))
    rows: Array = np.arange(len(starts))  # the problems still under way
    shares: Array = np.ones(len(starts))  # of its Newton step that each may take
    points, (values, gradients, hessians) = starts, cost.expand(starts)
    for count in range(1, _MOST_DAMPED_STEPS + 1):
        curvatures, axes = np.linalg.eigh(hessians)
        # Taking curvatures as positive turns a saddle's attraction into repulsion.
        curvatures = abs(curvatures) + 1e-12 * cost.total_weight[:, None]
        steps = -combine(combine(gradients, axes) / curvatures, axes.swapaxes(1, 2))
        lengths = np.sqrt(dots(steps, steps)) / cost.size + TINY
        allowed = shares * np.minimum(lengths, 1.0)
        trials = points + (allowed / lengths)[:, None] * steps

        done = (allowed < 1e-7) | (count == _MOST_DAMPED_STEPS)
        if done.any():
            minima[rows[done]], least[rows[done]] = trials[done], values[done]
            if done.all():
                break
            cost = cost.take(~done)
            rows, points, trials, shares, values, gradients, hessians = (
                array[~done] for array in (rows, points, trials, shares, values, gradients, hessians)
            )
        trial_values, trial_gradients, trial_hessians = cost.expand(trials)
        worse = trial_values >= values
        if worse.any():
            trials[worse], trial_values[worse] = points[worse], values[worse]
            trial_gradients[worse], trial_hessians[worse] = gradients[worse], hessians[worse]
        shares = np.where(worse, shares / 4, 1.0)
        points, values, gradients, hessians = trials, trial_values, trial_gradients, trial_hessians
    return minima, least
