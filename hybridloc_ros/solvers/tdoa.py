"""One position from range differences (TDoA) between any pairs of beacons, with no initial guess."""

from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.solvers.difference_cost import DifferenceCost, find_minima
from hybridloc_ros.solvers.uncertainty import RIVAL_MARGIN, ROOM_MARGIN, FixStatus, chi_square_limit, outside

_MOST_OUTLIERS = 2
_SUSPECTS = 3  # how many are left out in turn, since an outlier drags the fix and can hide behind another
_STRAIGHT = 0.02  # a sigma under this share of the layout's size leaves the cost about quadratic
_PROBES = (6.0, -6.0, 4.0, -4.0, 2.5, -2.5)  # sigmas along the weakest axis at which a larger one is checked


@dataclass(frozen=True, eq=False)
class TdoaFix:
    """A position, and how far to trust it. The statuses are those of `floris`."""

    position: Array  # (n,)
    covariance: Array  # (n, n) about `position` alone: a mirror image has as much again, about itself
    status: FixStatus
    alternative: Array | None = None  # the other position, when the status is "mirror"
    left_out: tuple[int, ...] = ()  # the beacons whose arrivals contradict the rest


def tdoa_fix(
    beacons: Array,
    pairs: Array,
    differences: Array,
    sigmas: Array | float,
    *,
    own_sigmas: Array | float | None = None,
    height: float | None = None,
    bounds: Array | None = None,
) -> TdoaFix:
    """Find a position in n dimensions from m range differences among k beacons.

    Args:
        beacons: (k, n) places. With `height` they are (k, 3), and n is 2.
        pairs: (m, 2) indices of a beacon and of its reference. Pairs may repeat, and need not be connected.
        differences: (m,) the distance to the beacon, less that to the reference.
        sigmas: One or (k,): the error of a beacon's arrival, which all differences with that beacon share.
        own_sigmas: One or (m,): the error that a difference shares with no other. By default half of `sigmas`.
        height: The sensor's z, if that is known.
        bounds: (2, n) or (2, 3) least and greatest corner of the room. They choose between mirror images.
    """
    n = beacons.shape[1] if height is None else 2
    if len(pairs) < n:
        return TdoaFix(np.zeros(n), UNOBSERVED * np.eye(n), "too_few")
    heard, indices = np.unique(pairs, return_inverse=True)
    sigmas = np.broadcast_to(sigmas, len(beacons))[heard]
    own_sigmas = sigmas.mean() / 2 if own_sigmas is None else own_sigmas
    origin = beacons[heard, :n].mean(axis=0)
    rises = np.zeros(len(heard)) if height is None else beacons[heard, 2] - height
    cost = DifferenceCost.of(
        beacons[heard, :n] - origin, rises, indices.reshape(-1, 2), differences, sigmas, own_sigmas
    )
    if cost.rank < n:
        return TdoaFix(origin, UNOBSERVED * np.eye(n), "too_few")
    cost, points, values, left_out = _without_outliers(cost)
    fix = _choose(cost, points, values, None if bounds is None else bounds[:, :n] - origin)
    return replace(
        fix,
        position=fix.position + origin,
        alternative=None if fix.alternative is None else fix.alternative + origin,
        left_out=tuple(heard[left_out].tolist()),
    )


def _without_outliers(whole: DifferenceCost) -> tuple[DifferenceCost, Array, Array, list[int]]:
    """Leave out the fewest arrivals or single differences that let the rest agree, and still check each other.

    Returns the cost, its minima with their values, and the beacons left out: the whole cost if that fails.
    """
    first = cost, points, values, left_out = (whole, *find_minima(whole), list[int]())
    for _ in range(_MOST_OUTLIERS):
        if values[0] <= chi_square_limit(cost.spare) or cost.spare < 2:
            break
        suspects = cost.suspects(points[0])[:_SUSPECTS].tolist()
        trials = [(suspect, rest) for suspect in suspects if (rest := cost.without(suspect)).checks_itself]
        if not trials:
            break
        found = [find_minima(rest) for _, rest in trials]
        best = int(np.argmin([least[0] for _, least in found]))
        # Where leaving out another would do as well, its minima are rivals.
        points, values = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
        points, values = points[np.argsort(values)], np.sort(values)
        suspect, cost = trials[best]
        left_out = left_out + [suspect] * (suspect < len(cost.beacons))
    return (cost, points, values, left_out) if values[0] <= chi_square_limit(cost.spare) else first


def _choose(cost: DifferenceCost, points: Array, values: Array, room: Array | None) -> TdoaFix:
    """Pick among minima, sorted by value: by the cost, then by the room, then the lower of a tie."""
    plausible = values <= values[0] + RIVAL_MARGIN
    points, values = points[plausible], values[plausible]
    if room is not None:
        beyond = outside(points, room)
        kept = beyond - beyond.min() <= ROOM_MARGIN * np.linalg.norm(points - points[beyond.argmin()], axis=1)
        points, values = points[kept], values[kept]
    best = int(np.where(values < values[0] + 0.01, points[:, -1], np.inf).argmin())
    position, extra = points[best], values - values[best]

    variances, axes = cost.principal_variances(position)
    covariance = (axes * variances) @ axes.T
    if variances.max() >= cost.size**2:
        return TdoaFix(position, covariance + cost.size**2 * np.eye(len(position)), "collinear")
    if values[best] > chi_square_limit(cost.spare) + RIVAL_MARGIN * (best > 0):
        return TdoaFix(position, covariance * values[best], "conflict")
    if variances[0] > (_STRAIGHT * cost.size) ** 2:
        steps = np.outer(_PROBES, np.sqrt(variances[0]) * axes[:, 0])
        probes, costs = cost.valley(position, steps, axes[:, 1:])
        covariance = _widened(covariance, probes - position, costs - values[best])
    # A rival costs much less than the covariance says that it should.
    steps = points - position
    rivals = points[dots(steps, steps @ np.linalg.inv(covariance)) > 2 * extra + 4]
    return (
        TdoaFix(position, covariance, "mirror", rivals[0])
        if len(rivals)
        else TdoaFix(position, covariance, "ok")
    )


def _widened(covariance: Array, steps: Array, extras: Array) -> Array:
    """Widen a covariance until no plausible step has a squared Mahalanobis distance above its extra cost.

    Outside the beacons the cost's valley is curved and lopsided, which its Hessian does not show.
    """
    for step, extra in zip(steps, np.maximum(extras, 1.0), strict=True):
        if extra < RIVAL_MARGIN and (square := step @ np.linalg.solve(covariance, step)) > extra:
            covariance = covariance + (1 / extra - 1 / square) * np.outer(step, step)
    return covariance
