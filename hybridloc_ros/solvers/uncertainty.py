"""How well ranges and bearings pin a batch of positions down: their mirror images, and their covariances."""

from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import combine, dots, outers, scatter
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.solvers.hybrid_cost import TINY, HybridCost
from hybridloc_ros.solvers.newton import minimize

RIVAL_MARGIN = 12.0  # a second minimum this close in chi-square is not ruled out
ROOM_MARGIN = 0.05  # unless it is farther outside the room, by this share of the way between the two


@dataclass(frozen=True)
class Minima:
    """The minima of P true costs."""

    best: Array  # (P, n)
    rival: Array  # (P, n) a minimum that neither the cost nor the room rules out, or else `best` again
    noise: Array  # (P,) the variance of a measurement of unit weight


def outside(points: Array, room: Array) -> Array:
    """Return how far (..., n) points are outside a room given by its (..., 2, n) corners."""
    return np.asarray(np.linalg.norm(points - np.clip(points, room[..., 0, :], room[..., 1, :]), axis=-1))


def find_minima(cost: HybridCost, relaxed: Array, lifts: Array, proven: Array, room: Array | None) -> Minima:
    """Find the true costs' minima from the relaxations' answers, some of which are proven to be the best."""
    if not proven.any():
        return _search_both_sides(cost, relaxed, lifts, room)
    minima = Minima(relaxed.copy(), relaxed.copy(), _noise(cost, cost.expand(relaxed)[0]))
    rest = ~(proven & _has_no_rival(cost, relaxed, RIVAL_MARGIN * minima.noise))
    if rest.any():
        found = _search_both_sides(
            cost.take(rest), relaxed[rest], lifts[rest], None if room is None else room[rest]
        )
        minima.best[rest], minima.rival[rest], minima.noise[rest] = found.best, found.rival, found.noise
    return minima


def assess(cost: HybridCost, minima: Minima) -> tuple[Array, Array]:
    """Return the (P, n, n) covariances and the (P,) statuses of the best minima."""
    identity, sizes = np.eye(cost.dimension), cost.size[:, None, None]
    if cost.redundancy < 0:
        return UNOBSERVED * np.maximum(sizes, 1.0) * identity, np.full(len(sizes), "too_few")
    variances, axes = _principal_variances(cost, minima.best, minima.noise)
    noise_is_known = cost.weighted or cost.redundancy > 0
    collinear = variances.max(axis=1) >= (cost.size**2 if noise_is_known else UNOBSERVED / 2)
    flips = minima.rival - minima.best
    # Collinear solutions form a ring or a line, which leaves the tangent that the variances describe.
    widening = np.where(collinear[:, None, None], sizes**2 * identity, outers(flips) / 2)
    statuses = np.where(collinear, "collinear", np.where(flips.any(axis=1), "mirror", "ok"))
    return scatter(variances, axes.swapaxes(1, 2)) + widening, statuses


def _noise(cost: HybridCost, least_costs: Array) -> Array:
    """Return the variance of a measurement of unit weight: 1 if sigmas were given, or nothing is to spare."""
    if cost.weighted or cost.redundancy <= 0:
        return np.ones(len(least_costs))
    return np.asarray(np.maximum(least_costs / cost.redundancy, (1e-7 * cost.size) ** 2))


def _has_no_rival(cost: HybridCost, positions: Array, margins: Array) -> Array:
    """Prove that certified minima have no other within a margin of cost: it would be certified too."""
    distances, pulls, _ = cost.range_terms(positions[:, None] - cost.beacons)
    pushes = np.maximum(cost.range_weights - pulls, TINY)
    slack = np.maximum(pulls.sum(axis=1) + cost.lift_penalty, 0)
    least_distances = np.maximum(distances - np.sqrt(margins[:, None] / (pushes + slack[:, None])), TINY)
    return np.asarray(slack**2 > margins * dots(pushes, least_distances**-2))


def _search_both_sides(cost: HybridCost, relaxed: Array, lifts: Array, room: Array | None) -> Minima:
    """Descend on the true cost from both sides of the plane of symmetry, and choose between the two."""
    centres, normals = _weakest_axis(cost)
    heights = dots(relaxed - centres, normals)[:, None]
    feet, reach = relaxed - heights * normals, np.hypot(heights, lifts[:, None]) * normals
    twice = cost.take(np.tile(np.arange(len(relaxed)), 2))
    points, values = minimize(twice, np.concatenate([feet + reach, feet - reach]))
    lower, upper = points.reshape(2, *relaxed.shape)
    lower_cost, upper_cost = values.reshape(2, -1)

    noise = _noise(cost, np.minimum(lower_cost, upper_cost))
    gaps, apart = (lower_cost - upper_cost) / noise, np.linalg.norm(lower - upper, axis=1)
    take_upper = gaps > 1e-6  # so that a tie under ceiling beacons puts the position below them
    in_doubt = (abs(gaps) <= RIVAL_MARGIN) & (apart > 1e-4 * cost.size)
    if room is not None:
        farther_out = outside(lower, room) - outside(upper, room)
        room_decides = in_doubt & (abs(farther_out) > ROOM_MARGIN * apart)
        take_upper, in_doubt = np.where(room_decides, farther_out > 0, take_upper), in_doubt & ~room_decides
    best, rival = (np.where(pick[:, None], upper, lower) for pick in (take_upper, take_upper ^ in_doubt))
    return Minima(best, rival, noise)


def _weakest_axis(cost: HybridCost) -> tuple[Array, Array]:
    """Return a point and the normal of the plane that the measurements are most nearly symmetric about.

    For ranges alone that is the beacons' own plane. The normal points down, where it can.
    """
    weights, centres, spread = cost.beacon_spread()
    normals = np.linalg.eigh(scatter(weights, spread) + cost.line_matrix)[1][..., 0]
    return centres, np.where(normals[:, -1:] > 0, -normals, normals)


def _principal_variances(cost: HybridCost, positions: Array, noise: Array) -> tuple[Array, Array]:
    """Return the (P, n) variances of minima along their principal axes, and those axes as columns."""
    offsets = positions[:, None] - cost.beacons
    distances = np.maximum(np.linalg.norm(offsets, axis=2), 1e-9 * cost.size[:, None])
    units = offsets / distances[..., None]
    information, axes = np.linalg.eigh(scatter(cost.range_weights, units) + cost.line_matrix)
    seen = information > 1e-12 * information[:, -1:]
    inverse = 1 / np.where(seen, information, np.inf)
    unobserved = UNOBSERVED * np.maximum(cost.size, 1.0)[:, None]
    variances = np.where(seen, np.minimum(noise[:, None] * inverse, unobserved), unobserved)

    # In the beacons' plane, a step h across it changes no range at first order, but each by about
    # h^2 / 2d. Whatever part of that the other axes cannot take up still bounds h.
    units = units @ axes
    bends = (1 - units[..., 0] ** 2) / (2 * distances)
    whole = dots(cost.range_weights, bends**2)
    quartic = whole - dots(combine(cost.range_weights * bends, units[..., 1:]) ** 2, inverse[:, 1:])
    bounded = seen[:, 1:].all(axis=1) & (quartic > 1e-6 * whole)
    variances[bounded, 0] = np.minimum(variances[bounded, 0], np.sqrt(noise[bounded] / quartic[bounded]))
    return variances, axes
