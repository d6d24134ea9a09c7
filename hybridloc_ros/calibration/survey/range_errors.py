"""Learns each beacon's range error over the room, from a drive whose poses are known.

The error at a place is the mean of those measured nearby, shrunk toward zero where the drive spent little time.
Each part of the drive is predicted from the others. That chooses the smoothing, and which maps are kept.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.guide import Guide
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Calibration, Message, Range, StaticTransform
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.error_map import ErrorMap

_LENGTHS = (0.2, 0.33, 0.55, 0.9, 1.5, 2.5, 4.0)  # metres: the widths of the Gaussian kernel that are tried
_PRIORS = (0.15, 0.6, 2.5)  # and the worth of "no error", in kernel widths of driving
_REACH = 3.0  # widths, at which the kernel ends
_PARTS = 5
_FEWEST = 50  # readings of a beacon
_MOST_NODES = 40_000  # of one map
_STANDING = 30.0  # seconds at rest that are worth a kernel's width of driving
_CLIP = 3.0  # standard deviations from the map, beyond which a reading counts no more
_LEAST_GAIN = 0.05  # of the positions' error
_FIX_PERIOD = 1.0  # seconds of readings that make one position


class Teaching(NamedTuple):
    """What a drive has taught."""

    maps: dict[str, ErrorMap]  # those that are kept
    heard: int  # how many beacons gave enough readings
    gain: float  # the share by which the maps lessen the error of positions that they have not seen

    def __str__(self) -> str:
        if self.maps:
            return (
                f"mapped the range errors of {len(self.maps)} of {self.heard} beacons; "
                f"on parts of the drive that were left out, single fixes gain {self.gain:.0%}"
            )
        if not self.heard:
            return f"no map of range errors was made, since no beacon gave {_FEWEST} ranges along the poses"
        return (
            "no map of range errors was kept, since none helped on parts of the drive that were left out; "
            "a drive that passes each place twice gives one its chance"
        )


@dataclass(frozen=True, eq=False)
class _Readings:
    """Of one beacon, in time order."""

    beacon: Array
    times: Array
    places: Array  # (n, 3) of the radio, from the beacon
    errors: Array  # measured less true
    parts: Array  # the part of the drive that each is in
    spread: float  # the errors' standard deviation, without the outliers

    def grid(self, length: float) -> tuple[Array, float, tuple[int, ...]]:
        """Return the corner, the spacing and the shape of a grid that holds all that the kernel reaches."""
        margin = (_REACH + 1) * length
        size = np.ptp(self.places[:, :2], axis=0) + 2 * margin
        spacing = max(length / 2, float(np.sqrt(size.prod() / _MOST_NODES)))
        return self.places[:, :2].min(axis=0) - margin, spacing, tuple((size / spacing).astype(int) + 2)

    def smoothed(self, length: float, prior: float, used: Array) -> tuple[Array, Array]:
        """Return the nodes of a map of the `used` readings, and its error at every reading."""
        corner, spacing, shape = self.grid(length)
        spots, width = ((self.places[:, :2] - corner) / spacing).T, max(length / spacing, 1.0)
        cells = np.ravel_multi_index(tuple(np.rint(spots).astype(int)), shape)
        # Readings at one place share their error, so they count by the way that was driven.
        ways = np.linalg.norm(np.diff(self.places, axis=0, prepend=self.places[:1]), axis=1)
        waits = np.diff(self.times, prepend=self.times[0])
        weights = np.minimum(ways / length + waits / _STANDING, 1.0) * used

        def nearby(values: Array) -> Array:
            sums = np.bincount(cells, values, int(np.prod(shape))).reshape(shape)
            return np.asarray(
                gaussian_filter(sums, width, mode="constant", truncate=_REACH) * 2 * np.pi * width**2
            )

        evidence, predicted = nearby(weights), np.zeros(len(weights))
        for _ in range(2):  # the second pass follows a large error that the first has shown to recur
            clipped = predicted + (self.errors - predicted).clip(-_CLIP * self.spread, _CLIP * self.spread)
            errors = nearby(weights * clipped) / (evidence + prior)
            predicted = map_coordinates(errors, spots, order=1)
        return np.dstack([errors, evidence / (evidence + prior)]), predicted

    def unseen(self, length: float, prior: float) -> Array:
        """Return what remains of each error, after a map of the other parts of the drive."""
        left = self.errors.copy()
        for part in np.unique(self.parts):
            left -= self.smoothed(length, prior, self.parts != part)[1] * (self.parts == part)
        return left

    def loss(self, errors: Array) -> float:
        """Sum up some errors, with outliers counting little."""
        return float(np.log1p((errors / (2 * self.spread)) ** 2).sum())

    def mapped(self, length: float, prior: float) -> ErrorMap:
        """Return the map of all readings."""
        nodes, predicted = self.smoothed(length, prior, np.full(len(self.times), True))
        (x, y), spacing, _ = self.grid(length)
        heights = float(self.places[:, 2].min()), float(self.places[:, 2].max())
        variance = float(np.mean(predicted**2))
        return ErrorMap(
            self.beacon, (float(x), float(y)), spacing, heights, variance, nodes.astype(np.float32)
        )


def learn_range_errors(site: Site, robot: str, messages: Iterable[Message], guide: Guide) -> Teaching:
    """Map the errors that remain after a site's offsets and scales, from one robot's ranges and poses."""
    beacons = _readings(Scene(site, [robot]), messages, guide)
    if not beacons:
        return Teaching({}, 0, 0.0)
    trials = (
        (setting, {name: each.unseen(*setting) for name, each in beacons.items()})
        for setting in itertools.product(_LENGTHS, _PRIORS)
    )
    setting, left = min(trials, key=lambda trial: sum(beacons[n].loss(e) for n, e in trial[1].items()))
    helped = [name for name, each in beacons.items() if each.loss(left[name]) < each.loss(each.errors)]
    # Errors that all beacons share hardly move a position, so smaller errors of range need not give a better one.
    before, after = (
        _position_error(beacons, errors, 3 - site.planar) for errors in ({}, {n: left[n] for n in helped})
    )
    gain = 1 - after / max(before, 1e-9)
    kept = helped if gain > _LEAST_GAIN else []
    return Teaching({name: beacons[name].mapped(*setting) for name in kept}, len(beacons), gain)


def _readings(scene: Scene, messages: Iterable[Message], guide: Guide) -> dict[str, _Readings]:
    ranges: list[RangeObservation] = []
    for message in messages:
        if isinstance(message, StaticTransform | Calibration):
            scene.learn(message)
        elif isinstance(message, Range):
            ranges += [o for o in scene.observations(message) if isinstance(o, RangeObservation)]
    ranges.sort(key=lambda o: o.time)
    covered = guide.covers(np.array([o.time for o in ranges]))
    ranges = [o for o, known in zip(ranges, covered, strict=True) if known and o.target == FIXED]
    if not ranges:
        return {}
    times, names, sensors = map(np.array, zip(*((o.time, o.beacon, o.sensor) for o in ranges), strict=True))
    path = guide.trace().path.at(times)
    places = path.positions + turned(path.rotations, np.array([o.lever for o in ranges]))
    places -= [o.point for o in ranges]
    errors = np.array([o.distance for o in ranges]) - np.linalg.norm(places, axis=1)
    for sensor in np.unique(sensors):  # a radio's own offset changes, so the estimators learn it
        errors[sensors == sensor] -= np.median(errors[sensors == sensor])
    spread = max(1.48 * float(np.median(abs(errors))), 1e-3)
    way = np.append(0, np.linalg.norm(np.diff(path.positions, axis=0), axis=1).cumsum())
    parts = (way * _PARTS / (way[-1] + 1e-6)).astype(int)
    rows = {name: names == name for name in dict.fromkeys(names.tolist())}
    return {
        name: _Readings(
            scene.site.beacons[name].position, times[own], places[own], errors[own], parts[own], spread
        )
        for name, own in rows.items()
        if own.sum() >= _FEWEST
    }


def _position_error(beacons: Mapping[str, _Readings], errors: Mapping[str, Array], axes: int) -> float:
    """Return the mean error of least-squares fixes, to first order. `errors` replace those of some beacons."""
    readings = beacons.values()
    places = np.vstack([each.places for each in readings])
    slopes = (places / (np.linalg.norm(places, axis=1, keepdims=True) + 1e-9))[:, :axes]
    limit = 2 * _CLIP * max(each.spread for each in readings)
    misses = np.concatenate([errors.get(name, each.errors) for name, each in beacons.items()]).clip(
        -limit, limit
    )
    times = np.concatenate([each.times for each in readings])
    fixes = np.unique(times // _FIX_PERIOD, return_inverse=True)[1]
    information, pulls = np.zeros((fixes.max() + 1, axes, axes)), np.zeros((fixes.max() + 1, axes, 1))
    np.add.at(information, fixes, slopes[:, :, None] * slopes[:, None])
    np.add.at(pulls, fixes, (slopes * misses[:, None])[:, :, None])
    moves = np.linalg.solve(information + 0.01 * np.eye(axes), pulls)  # a fix of too few ranges stays put
    return float(np.linalg.norm(moves[:, :, 0], axis=1).mean())
