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
_SCALES = (2.5, 1.0)  # times that width, in two passes
_PRIORS = (0.15, 0.6, 2.5)  # and the worth of "no error", in kernel widths of driving
_VARIANCE_PRIOR = 1.0  # the same for "the variance is as on untaught ground"
_REACH = 3.0  # widths, at which the kernel ends
_PARTS = 5
_FEWEST = 20  # readings of a beacon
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

    def loss(self, errors: Array) -> float:
        """Sum up some errors, with outliers counting little."""
        return float(np.log1p((errors / (2 * self.spread)) ** 2).sum())


class _Smoother:
    """Averages one beacon's readings over a grid, with a kernel of some `length`."""

    def __init__(self, readings: _Readings, length: float, prior: float) -> None:
        self._readings, self._prior, places = readings, prior, readings.places
        margin = (_REACH * _SCALES[0] + 1) * length
        self._corner, size = places[:, :2].min(axis=0) - margin, np.ptp(places[:, :2], axis=0) + 2 * margin
        self._spacing = max(length / 2, float(np.sqrt(size.prod() / _MOST_NODES)))
        self._shape, self._width = (
            tuple((size / self._spacing).astype(int) + 2),
            max(length / self._spacing, 1.0),
        )
        self._spots = ((places[:, :2] - self._corner) / self._spacing).T
        self._cells = np.ravel_multi_index(tuple(np.rint(self._spots).astype(int)), self._shape)
        # Readings at one place share their error, so they count by the way that was driven.
        ways = np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1)
        waits = np.diff(readings.times, prepend=readings.times[0])
        self._weights = np.minimum(ways / length + waits / _STANDING, 1.0)

    def unseen(self) -> Array:
        """Return what remains of each error, after a map of the other parts of the drive."""
        left, parts = self._readings.errors.copy(), self._readings.parts
        for part in np.unique(parts):
            left -= self._errors(self._weights * (parts != part))[1] * (parts == part)
        return left

    def mapped(self) -> ErrorMap:
        """Return the map of all readings. Its variance is that of what it failed to predict nearby."""
        readings, (errors, predicted) = self._readings, self._errors(self._weights)
        white = (1.48 * np.median(abs(np.diff(readings.errors)))) ** 2 / 2
        failures = np.minimum(self.unseen() ** 2, (_CLIP * readings.spread) ** 2) - white
        variance = float(np.mean(predicted**2) + max(failures.mean(), 0.0)) + 1e-9
        explained = self._mean(1 - failures / variance, self._weights, _SCALES[0], _VARIANCE_PRIOR).clip(
            max=1
        )
        corner = (self._corner[0], self._corner[1])
        heights = (readings.places[:, 2].min(), readings.places[:, 2].max())
        nodes = np.dstack([errors, explained]).astype(np.float32)
        return ErrorMap(readings.beacon, corner, self._spacing, heights, variance, nodes)

    def _errors(self, weights: Array) -> tuple[Array, Array]:
        """Return the error at each node, and at each reading.

        Errors have many scales: a wall shifts a whole room, and reflections each step. So each pass maps what the
        wider one before it has left.
        """
        errors = np.zeros(self._shape)
        predicted = np.zeros(len(weights))
        limit = _CLIP * self._readings.spread
        for scale in _SCALES:
            errors += self._mean(
                (self._readings.errors - predicted).clip(-limit, limit), weights, scale, self._prior
            )
            predicted = map_coordinates(errors, self._spots, order=1)
        return errors, predicted

    def _mean(self, values: Array, weights: Array, scale: float, prior: float) -> Array:
        """Return the mean of the values near each node, with a zero among them that has the weight `prior`."""
        total, evidence = (
            gaussian_filter(
                np.bincount(self._cells, each, int(np.prod(self._shape))).reshape(self._shape),
                self._width * scale,
                mode="constant",
                truncate=_REACH,
            )
            for each in (weights * values, weights)
        )
        return np.asarray(total / (evidence + prior / (2 * np.pi * self._width**2 * scale)))


def learn_range_errors(site: Site, robot: str, messages: Iterable[Message], guide: Guide) -> Teaching:
    """Map the errors that remain after a site's offsets and scales, from one robot's ranges and poses."""
    beacons = _readings(Scene(site, [robot]), messages, guide)
    if not beacons:
        return Teaching({}, 0, 0.0)
    trials = (
        (setting, {name: _Smoother(each, *setting).unseen() for name, each in beacons.items()})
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
    return Teaching({name: _Smoother(beacons[name], *setting).mapped() for name in kept}, len(beacons), gain)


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
