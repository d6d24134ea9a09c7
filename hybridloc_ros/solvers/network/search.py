"""The search for the global minimum of CLORIS's true cost."""

from collections.abc import Callable

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.locality import LARGE, part_around, renumbered
from hybridloc_ros.solvers.network.mirrors import find_mirrors
from hybridloc_ros.solvers.network.refinement import descend
from hybridloc_ros.solvers.network.relaxation import first_guess, gradient_tolerance, unfold
from hybridloc_ros.solvers.uncertainty import RIVAL_MARGIN, outside

Relaxation = Callable[[NetworkCost, Array, float], tuple[Array, int]]

_MOST_UNFOLDINGS = 4


def search(cost: NetworkCost, room: Array | None, start: Array | None, relax: Relaxation) -> Array:
    """Descend from `start` if that proves to be near a minimum, and else from the relaxation."""
    if cost.node_count < LARGE:
        return _search(cost, room, start, relax)
    cost, indices = renumbered(cost)
    return np.asarray(
        _search(cost, room, None if start is None else start[np.argsort(indices)], relax)[indices]
    )


def _search(cost: NetworkCost, room: Array | None, start: Array | None, relax: Relaxation) -> Array:
    warm = None
    if start is not None:
        warm = _settle(cost, start, likely_room(cost.beacons, room))
        misses = cost.misses(cost.offsets(warm))
        if np.linalg.norm(np.concatenate([warm - start, misses]), axis=1).max() < cost.span / 3:
            return warm
    relaxed, _ = relax(cost, first_guess(cost, room), gradient_tolerance(cost, 3e-3))
    cold = search_from_relaxed(cost, relaxed, room)
    return cold if warm is None else _best_of(cost, cold, warm, likely_room(cost.beacons, room))[0]


def search_from_relaxed(cost: NetworkCost, relaxed: Array, room: Array | None) -> Array:
    """Descend from the relaxation's answer, then from its unfoldings, until the best turns up twice."""
    room = likely_room(cost.beacons, room)
    return _confirm(cost, _settle(cost, relaxed, room), relaxed, room, np.random.default_rng(0))


def _confirm(
    cost: NetworkCost, best: Array, relaxed: Array, room: Array | None, rng: np.random.Generator
) -> Array:
    confirmed = np.full(cost.components.max() + 1, False)
    for _ in range(_MOST_UNFOLDINGS):
        other = _settle(cost, unfold(cost, relaxed, rng), room)
        # Two solutions of a large network always differ somewhere, so only those places are searched again.
        if found := part_around(cost, np.linalg.norm(other - best, axis=1) > cost.nearby, best):
            part, inside = found
            better = _best_of(part, best[inside], descend(part, other[inside]), room)[0]
            best[inside] = _confirm(part, better, relaxed[inside], room, rng)
            return descend(cost, best)
        best, gains = _best_of(cost, best, other, room)
        confirmed = (abs(gains) < 1) | (confirmed & (gains < 0))
        if confirmed.all():
            break
    return best


def likely_room(beacons: Array, room: Array | None) -> Array | None:
    """Return the room if it is known, and else the space under the beacons if they are about level."""
    if room is not None or beacons.shape[1] != 3 or not len(beacons):
        return room
    if np.ptp(beacons[:, 2]) > 0.05 * np.ptp(beacons, axis=0).max():
        return None
    return np.array([[-np.inf] * 3, [np.inf, np.inf, beacons[:, 2].max()]])


def _settle(cost: NetworkCost, start: Array, room: Array | None) -> Array:
    """Descend to a minimum that no mirror image of a component, or of a single node, improves on."""
    positions = descend(cost, start)
    for groups in (cost.components, np.arange(cost.node_count)):
        for _ in range(5):
            mirrors = find_mirrors(cost, positions, groups, cost.noise(positions), room)
            # Each image counts on its neighbours staying, so of two that would flip, the later one waits.
            links = cost.edges[cost.between_nodes]
            clashes = mirrors.better[links].all(axis=1) & (groups[links[:, 0]] != groups[links[:, 1]])
            flips = mirrors.better.copy()
            flips[links[clashes].max(axis=1)] = False
            if not flips.any():
                break
            positions = descend(cost, np.where(flips[:, None], mirrors.positions, positions))
    return positions


def _best_of(cost: NetworkCost, first: Array, second: Array, room: Array | None) -> tuple[Array, Array]:
    """Take each component from the better solution; also return what the second gains, in chi-square."""
    noise = min(cost.noise(first), cost.noise(second))
    gains = cost.component_sums(cost.terms(first) - cost.terms(second)) / noise
    if room is not None:
        farther_out = np.bincount(cost.components, outside(first, room) - outside(second, room))
        gains += RIVAL_MARGIN * np.clip(farther_out / cost.span, -1, 1)
    return np.where((gains > 1e-3)[cost.components, None], second, first), gains
