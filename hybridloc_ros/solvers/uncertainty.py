"""How well ranges and bearings pin a batch of positions down: their mirror images, and their covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import combine, dots, outers, scatter
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.solvers.hybrid_cost import TINY, HybridCost
from hybridloc_ros.solvers.newton import minimize

FixStatus = Literal["ok", "too_few", "collinear", "mirror", "conflict"]

RIVAL_MARGIN = 12.0  # a second minimum this close in chi-square is not ruled out
ROOM_MARGIN = 0.05  # unless it is farther outside the room, by this share of the way between the two


@dataclass(frozen=True)
class Minima:
    """The minima of P true costs."""

    best: Array  # (P, n)
    rival: Array  # (P, n) a minimum that neither the cost nor the room rules out, or else `best` again
    least: Array  # (P,) the lower of their costs
    noise: Array  # (P,) the variance of a measurement of unit weight


def chi_square_limit(freedom: int) -> float:
    """Return the cost above which measurements contradict each other.

    Chance exceeds it at most once in 4,000 times, and many measurements pass with sigmas that are 30% short.
    """
    return 2.0 * freedom + 14.0


def outside(points: Array, room: Array) -> Array:
    """Return how far (..., n) points are outside a room given by its (..., 2, n) corners."""
    return np.asarray(np.linalg.norm(points - np.clip(points, room[..., 0, :], room[..., 1, :]), axis=-1))


def find_minima(cost: HybridCost, relaxed: Array, lifts: Array, proven: Array, room: Array | None) -> Minima:
    """Find the true costs' minima from the relaxations' answers, some of which are proven to be the best."""
    if not np.count_nonzero(proven):
        return _search_both_sides(cost, relaxed, lifts, room)
    least, distances = cost.values(relaxed)
    minima = Minima(relaxed.copy(), relaxed.copy(), least, _noise(cost, least))
    rest = ~(proven & _has_no_rival(cost, distances, RIVAL_MARGIN * minima.noise))
    if np.count_nonzero(rest):
        found = _search_both_sides(
            cost.take(rest), relaxed[rest], lifts[rest], None if room is None else room[rest]
        )
        for name, whole in vars(minima).items():
            whole[rest] = getattr(found, name)
    return minima


def assess(cost: HybridCost, minima: Minima) -> tuple[Array, Array]:
    """Return the (P, n, n) covariances and the (P,) statuses of the best minima."""
    sizes = cost.size[:, None, None]
    if cost.redundancy < 0:
        return UNOBSERVED * np.maximum(sizes, 1.0) * np.eye(cost.dimension), np.full(len(sizes), "too_few")
    offsets, roots = minima.best[:, None] - cost.beacons, np.sqrt(cost.range_weights)[..., None]
    distances = np.maximum(np.sqrt(dots(offsets, offsets)), 1e-9 * cost.size[:, None])
    variances, axes = principal_variances(
        offsets, distances, lambda rows: roots * rows, cost.line_matrix, minima.noise, cost.size
    )
    noise_is_known = cost.weighted or cost.redundancy > 0
    collinear = variances.max(axis=1) >= (cost.size**2 if noise_is_known else UNOBSERVED / 2)
    covariances, flips = scatter(variances, axes.swapaxes(1, 2)), minima.rival - minima.best
    if not np.count_nonzero(collinear) + np.count_nonzero(flips):  # the usual case
        return covariances, np.full(len(sizes), "ok")
    # Collinear solutions form a ring or a line, which leaves the tangent that the variances describe.
    widening = np.where(collinear[:, None, None], sizes**2 * np.eye(cost.dimension), outers(flips) / 2)
    statuses = np.where(collinear, "collinear", np.where(flips.any(axis=1), "mirror", "ok"))
    return covariances + widening, statuses


def _noise(cost: HybridCost, least_costs: Array) -> Array:
    """Return the variance of a measurement of unit weight: 1 if sigmas were given, or nothing is to spare."""
    if cost.weighted or cost.redundancy <= 0:
        return np.ones(len(least_costs))
    return np.asarray(np.maximum(least_costs / cost.redundancy, (1e-7 * cost.size) ** 2))


def _has_no_rival(cost: HybridCost, distances: Array, margins: Array) -> Array:
    """Prove that certified minima, at these distances from the beacons, have no other within a margin of cost.

    A rival's certificate would need a slack further below zero than the margin allows (docs/floris.md).
    """
    pushes = cost.range_weights * cost.ranges / distances + TINY
    slack = np.maximum((cost.range_weights - pushes).sum(axis=1) + cost.lift_penalty, 0)
    least_distances = np.maximum(distances - np.sqrt(margins[:, None] / (pushes + slack[:, None])), TINY)
    return np.asarray(17 * slack**2 > margins * dots(pushes, least_distances**-2))


def _search_both_sides(cost: HybridCost, relaxed: Array, lifts: Array, room: Array | None) -> Minima:
    """Descend on the true cost from both sides of the plane of symmetry, and choose between the two."""
    centres, normals = _weakest_axis(cost)
    heights = dots(relaxed - centres, normals)[:, None]
    feet, reach = relaxed - heights * normals, np.hypot(heights, lifts[:, None]) * normals
    twice = cost.take(np.tile(np.arange(len(relaxed)), 2))
    points, values = minimize(twice, np.concatenate([feet + reach, feet - reach]))
    lower, upper = points.reshape(2, *relaxed.shape)
    lower_cost, upper_cost = values.reshape(2, -1)

    least = np.minimum(lower_cost, upper_cost)
    noise = _noise(cost, least)
    gaps, apart = (lower_cost - upper_cost) / noise, np.linalg.norm(lower - upper, axis=1)
    take_upper = gaps > 1e-6  # so that a tie under ceiling beacons puts the position below them
    in_doubt = (abs(gaps) <= RIVAL_MARGIN) & (apart > 1e-4 * cost.size)
    if room is not None:
        farther_out = outside(lower, room) - outside(upper, room)
        room_decides = in_doubt & (abs(farther_out) > ROOM_MARGIN * apart)
        take_upper, in_doubt = np.where(room_decides, farther_out > 0, take_upper), in_doubt & ~room_decides
    best, rival = (np.where(pick[:, None], upper, lower) for pick in (take_upper, take_upper ^ in_doubt))
    return Minima(best, rival, least, noise)


def _weakest_axis(cost: HybridCost) -> tuple[Array, Array]:
    """Return a point and the normal of the plane that the measurements are most nearly symmetric about.

    For ranges alone that is the beacons' own plane. The normal points down, where it can.
    """
    weights, centres, spread = cost.beacon_spread()
    normals = np.linalg.eigh(scatter(weights, spread) + cost.line_matrix)[1][..., 0]
    return centres, np.where(normals[:, -1:] > 0, -normals, normals)


def principal_variances(
    offsets: Array,
    distances: Array,
    whiten: Callable[[Array], Array],
    lines: Array | float,
    noise: Array,
    size: Array,
) -> tuple[Array, Array]:
    """Return the (P, n) variances of minima along their principal axes, and those axes as columns.

    Args:
        offsets: (P, r, n) of the minima from the beacons.
        distances: (P, r) above zero.
        whiten: Takes (P, r, j) changes of the distances to (P, m, j) changes of residuals of unit weight.
        lines: (P, n, n) the information that bearings add.
        noise: (P,) the variance of a residual of unit weight.
        size: (P,) a typical length.
    """
    units = offsets / distances[..., None]
    jacobians = whiten(units)
    information, axes = np.linalg.eigh(jacobians.swapaxes(1, 2) @ jacobians + lines)
    seen = information > 1e-12 * information[:, -1:]
    inverse = 1 / np.where(seen, information, np.inf)
    unobserved = UNOBSERVED * np.maximum(size, 1.0)[:, None]
    variances = np.where(seen, np.minimum(noise[:, None] * inverse, unobserved), unobserved)

    # In the beacons' plane, a step h across it changes no range at first order, but each by about
    # h^2 / 2d. Whatever part of that the other axes cannot take up still bounds h.
    bends = whiten((1 - (units @ axes[..., :1]) ** 2) / (2 * distances[..., None]))[..., 0]
    whole = dots(bends, bends)
    if np.count_nonzero(whole * variances[:, 0] ** 2 > noise):
        quartic = whole - dots(combine(bends, jacobians @ axes[..., 1:]) ** 2, inverse[:, 1:])
        bounded = seen[:, 1:].all(axis=1) & (quartic > 1e-6 * whole)
        variances[bounded, 0] = np.minimum(variances[bounded, 0], np.sqrt(noise[bounded] / quartic[bounded]))
    return variances, axes
