"""Ranges: `(1 + scale) * distance + sensor's offset + beacon's offset + link's error + white noise`.

The link's error is a Gauss-Markov process. Most of a real range's error lasts for seconds or metres, so more
readings do not average it away. A beacon's map of errors adds its value at the radio's place, and its variance there
widens the link's error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Factor, Frames, Linearization, Observation, Path, Rays
from hybridloc_ros.core.sources import BEACON, RANGE_SENSOR, Source
from hybridloc_ros.core.tuning import FAILURES, RADIOS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.site.error_map import ErrorMap

RANGE_SCALE = Variable("range scale", "", (RADIOS.range_scale,))


@lru_cache(maxsize=4096)
def sensor_offset(name: str, sigma: float) -> Variable:
    """Declare what a robot's radio adds to every range. That changes as the radio warms up."""
    return Variable("offset", name, (RADIOS.sensor_offset * sigma,), walk=(RADIOS.warming * sigma) ** 2)


@lru_cache(maxsize=4096)
def beacon_offset(name: str, sigma: float) -> Variable:
    """Declare what a beacon adds to every range."""
    return Variable("offset", name, (RADIOS.beacon_offset * sigma,), local=True)


def link_error(sensor: str, beacon: str, sigma: float, robots: tuple[int, int], point: Array) -> Variable:
    """Declare the lasting error of the path between two radios. It changes with the direction from a fixed `point`."""
    fixed = robots[1] == FIXED
    return Variable(
        "link error",
        (sensor, beacon),
        (RADIOS.link_error * sigma,),
        lifetime=RADIOS.link_lifetime,
        reach=RADIOS.link_reach[not fixed],
        robots=robots,
        origin=tuple(point.tolist()),
        angle=RADIOS.link_angle * fixed,
        level=sensor,
        local=True,
        faulty=(max(FAILURES.displacement, 15 * sigma),),
        source=Source(BEACON if fixed else RANGE_SENSOR, beacon),
    )


@dataclass(frozen=True, eq=False)
class RangeObservation(Observation):
    """A range from a point on one robot to a point in the map or on another robot."""

    sensor: str
    beacon: str
    lever: Array  # the sensor, in the observer's frame
    point: Array  # the beacon, in the target's frame
    distance: float  # with the site's offset and scale taken out
    sigma: float
    errors: ErrorMap | None = field(default=None, kw_only=True)

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.sensor, self.beacon

    @property
    def factors(self) -> tuple[type["RangeFactor"]]:
        """The kinds of residual that it gives."""
        return (RangeFactor,)

    @property
    def value(self) -> float:
        """What was read."""
        return self.distance

    def corrected_at(self, centre: Array) -> "RangeObservation":
        """Take out the mapped error for a robot of unknown heading, and count the map's variance as slack."""
        if not self.errors:
            return self
        x, y, z = (centre - self.point).tolist()
        error, variance = self.errors.at(x, y, z + self.lever[2])
        distance, slack = max(self.distance - error, 0.0), math.sqrt(self.slack**2 + variance)
        return replace(self, distance=distance, slack=slack, errors=None)

    def reversed(self) -> "RangeObservation":
        """Return a range between two robots as the other one would have measured it."""
        return replace(
            self,
            observer=self.target,
            target=self.observer,
            sensor=self.beacon,
            beacon=self.sensor,
            lever=self.point,
            point=self.lever,
        )


class RangeFactor(Factor[RangeObservation]):
    """The length of the ray from the sensor to the beacon."""

    rows = ("range",)
    spacing = RADIOS.range_spacing

    def __init__(self, observations: Sequence[RangeObservation]) -> None:
        self._levers = np.array([o.lever for o in observations])
        self._points = np.array([o.point for o in observations])
        numbers = [
            (o.distance, math.hypot(o.sigma, o.slack), 1 / (o.distance + o.sigma)) for o in observations
        ]
        self._distances, self.sigmas, self.bends = np.array(numbers).T[:, :, None]
        self._mapped = [
            (row, o.errors, (RADIOS.link_error * o.sigma) ** 2)
            for row, o in enumerate(observations)
            if o.errors
        ]

    @staticmethod
    def variables(observation: RangeObservation) -> Sequence[Variable]:
        """Return three errors that add, and two that scale. Only a survey frees a beacon's own scale."""
        sensor, beacon, sigma = observation.sensor, observation.beacon, observation.sigma
        return (
            sensor_offset(sensor, sigma),
            (beacon_offset if observation.target == FIXED else sensor_offset)(beacon, sigma),
            link_error(sensor, beacon, sigma, (observation.observer, observation.target), observation.point),
            RANGE_SCALE,
            Variable("scale", beacon, (0.0,)),
        )

    @staticmethod
    def sources(observation: RangeObservation) -> Sequence[Source]:
        """Return the two radios."""
        other = BEACON if observation.target == FIXED else RANGE_SENSOR
        return Source(other, observation.beacon), Source(RANGE_SENSOR, observation.sensor)

    @staticmethod
    def paths(observation: RangeObservation) -> Sequence[Path]:
        """Return the one between them."""
        return (Path(observation.link, RangeFactor.sources(observation)[0], 1, observation.distance),)

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the ranges with the rays' lengths."""
        rays = Rays(observers, self._levers, targets, self._points)
        by_own = np.ones((len(own), 1, 5))
        by_own[:, 0, 3:] = rays.lengths
        misses = rays.lengths - self._distances
        slopes = rays.vectors * ((1 + own[:, 3:4] + own[:, 4:]) / rays.lengths)
        if self._mapped:
            mapped = self._look_up(-rays.vectors)
            misses += mapped[:, :1]
            by_own[:, 0, 2] = mapped[:, 1]
        residuals = (by_own @ own[:, :, None])[:, 0] + misses
        return Linearization(residuals, *rays.by_poses(slopes[:, None]), by_own)

    def _look_up(self, places: Array) -> Array:
        """Return (n, 2) the mapped error, and the factor on the link's error.

        The map's slope stays out of the Jacobian: it holds only over less than a pose is uncertain by.
        """
        found, points = [(0.0, 1.0)] * len(places), places.tolist()
        for row, errors, usual in self._mapped:
            error, variance = errors.at(*points[row])
            found[row] = error, math.sqrt(1 + variance / usual)
        return np.array(found)

    def swings(self) -> Array:
        """Return the level lengths of the two levers."""
        return np.asarray(np.linalg.norm([self._levers[:, None, :2], self._points[:, None, :2]], axis=3))
