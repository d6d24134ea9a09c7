"""The work of FLORIS on one problem or a batch, each stage done only where and when it is needed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import outers
from hybridloc_ros.solvers.checks import (
    checked_bearings,
    checked_bounds,
    checked_hybrid_weights,
    checked_ranges,
    checked_shared,
)
from hybridloc_ros.solvers.hybrid_cost import HybridCost, all_true
from hybridloc_ros.solvers.newton import relax
from hybridloc_ros.solvers.uncertainty import Minima, assess, chi_square_limit, find_minima, outside


@dataclass(frozen=True)
class RelaxedSource:
    """A problem or a batch whose relaxation is solved. Its arrays are about `origin`, to keep their digits."""

    cost: HybridCost
    origin: Array  # (..., n)
    room: Array | None  # (..., 2, n)
    relaxed: Array  # (..., n)
    lift: Array  # (...) zero where the relaxation is tight
    proven: Array  # (...) `relaxed` is the true cost's only global minimum

    def positions(self, refine: bool) -> Array:
        """Return the (..., n) answers in the caller's frame."""
        positions = self.relaxed + self.origin
        settled = self.proven if self.room is None else self.proven & (outside(self.relaxed, self.room) == 0)
        if refine and not all_true(settled):
            minima = self._find_minima(self.cost.take(~settled), ~settled) if settled.any() else self._minima
            positions[~settled] = minima.best + self.origin[~settled]
        return np.asarray(positions)

    def covariances(self, positions: Array, *, trusting: bool = False) -> Array:
        """Return the (P, n, n) covariances of some answers, widened by their distance from the best minima.

        Unless the sigmas are trusted, a conflict widens them enough for one measurement to cause it alone.
        """
        answers = (positions - self.origin)[self._all]
        covariances = self._assessment[0] + outers(answers - self._minima.best)
        if not trusting and (rows := self._conflicts) is not None:
            doubtful = self._batch.take(rows).with_variances_times(self._minima.least[rows])
            relaxed, lifts, proven = (
                each[self._all][rows] for each in (self.relaxed, self.lift, self.proven)
            )
            room = None if self.room is None else self.room[self._all][rows]
            minima = find_minima(doubtful, relaxed, lifts, proven, room)
            covariances[rows] = assess(doubtful, minima)[0] + outers(answers[rows] - minima.best)
        return np.asarray(covariances)

    def statuses(self, *, trusting: bool = False) -> Array:
        """Return the (P,) statuses. Where the sigmas are trusted, none is "conflict"."""
        if trusting or self._conflicts is None:
            return self._assessment[1]
        return np.where(self._conflicts & self._well_posed, "conflict", self._assessment[1])

    def certified(self, positions: Array) -> Array:
        """Tell which of some answers are proven global minima of well-posed problems."""
        optimal = self.proven & (positions == self.relaxed + self.origin).all(axis=-1)
        if not all_true(optimal):
            optimal = optimal | self._batch.is_global_minimum((positions - self.origin)[self._all])
        return np.asarray(optimal & self._well_posed)

    def rivals(self) -> Array:
        """Return the (P, n) mirror images, for where the status is "mirror"."""
        return np.asarray(self._minima.rival + self.origin)

    @property
    def _all(self) -> Any:
        """The index that gives a whole batch, which for a single problem is a batch of one."""
        return slice(None) if self.proven.ndim else None

    @cached_property
    def _batch(self) -> HybridCost:
        return self.cost.take(self._all)

    @cached_property
    def _minima(self) -> Minima:
        return self._find_minima(self._batch, self._all)

    @cached_property
    def _assessment(self) -> tuple[Array, Array]:
        return assess(self._batch, self._minima)

    @property
    def _well_posed(self) -> Array:
        return np.asarray((self._assessment[1] == "ok") | (self._assessment[1] == "mirror"))

    @cached_property
    def _conflicts(self) -> Array | None:
        """(P,) which problems fit worse than their sigmas allow, if any does."""
        if not self.cost.weighted:
            return None
        misfits = self._minima.least > chi_square_limit(self.cost.redundancy)
        return misfits if np.count_nonzero(misfits) else None

    def _find_minima(self, cost: HybridCost, rows: Any) -> Minima:
        room = None if self.room is None else self.room[rows]
        return find_minima(cost, self.relaxed[rows], self.lift[rows], self.proven[rows], room)


def relax_source(
    batch: tuple[int, ...],
    beacons: ArrayLike | None,
    ranges: ArrayLike | None,
    markers: ArrayLike | None,
    bearings: ArrayLike | None,
    range_sigmas: ArrayLike | None,
    bearing_sigmas: ArrayLike | None,
    bounds: ArrayLike | None,
    reduced: bool,
) -> RelaxedSource:
    """Check the arguments of `floris`, for a batch of shape (P,) or (), and solve the relaxation."""
    beacons = checked_shared("beacons", beacons, batch, None, None)
    markers = checked_shared("markers", markers, batch, None, beacons.shape[-1] or None)
    r, (t, n) = beacons.shape[-2], markers.shape[-2:]
    if n == 0:
        raise InputError("there are no beacons and no markers: give at least one")
    ranges, bearings = checked_ranges(ranges, *batch, r), checked_bearings(bearings, *batch, t, n)
    range_weights, angle_weights = checked_hybrid_weights(range_sigmas, r, bearing_sigmas, t, batch)
    room = checked_bounds(bounds, n)

    anchors = np.concatenate([beacons.reshape(*batch, r, n), markers], axis=-2)
    origin = anchors.sum(axis=-2) / (r + t)
    anchors -= origin[..., None, :]
    extents = np.concatenate([anchors.max(axis=-2) - anchors.min(axis=-2), ranges], axis=-1).max(axis=-1)
    cost = HybridCost(
        anchors[..., :r, :],
        ranges,
        range_weights,
        anchors[..., r:, :],
        bearings,
        angle_weights,
        size=np.asarray(extents + (extents == 0)),
        weighted=(range_sigmas if r else bearing_sigmas) is not None,
        reduced=bool(reduced),
    )
    if cost.weighted and t:
        # An angle's weight on its line depends on the distance, so solve once to learn that.
        rough = cost.with_angular_weights(angle_weights, np.zeros_like(origin))
        cost = cost.with_angular_weights(angle_weights, relax(rough)[0])
    return RelaxedSource(cost, origin, None if room is None else room - origin[..., None, :], *relax(cost))
