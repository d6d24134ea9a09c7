"""TDoA: the distance to one beacon less that to another, plus the difference of the two arrivals' errors.

Each arrival has the beacon's offset, the link's lasting error, and noise that all differences of one epoch
share. Each pair of beacons adds an offset of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import MAP, Factor, Frames, Linearization, Observation, Path, Rays
from hybridloc_ros.core.sources import BEACON, RANGE_SENSOR, Source
from hybridloc_ros.core.tuning import RADIOS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.models.range import link_error

_SIGNS = np.array([1.0, 1, 1, -1, -1, -1, 1])


@dataclass(frozen=True, eq=False)
class DifferenceObservation(Observation):
    """A range difference between two beacons in the map."""

    sensor: str
    beacons: tuple[str, str]  # sorted, so that a pair is one link whichever is the reference
    lever: Array  # the sensor, in the observer's frame
    points: tuple[Array, Array]
    difference: float  # the distance to the first, less that to the second
    sigma: float  # of one arrival

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.sensor, " - ".join(self.beacons)

    @property
    def factors(self) -> tuple[type["DifferenceFactor"]]:
        """The kinds of residual that it gives."""
        return (DifferenceFactor,)

    @property
    def value(self) -> float:
        """What was read."""
        return self.difference


class DifferenceFactor(Factor[DifferenceObservation]):
    """The difference of the lengths of two rays from the sensor."""

    rows = ("range difference",)
    spacing = RADIOS.range_spacing

    def __init__(self, observations: Sequence[DifferenceObservation]) -> None:
        self._levers = np.array([o.lever for o in observations])
        self._points = np.array([o.points for o in observations]).swapaxes(0, 1)
        self._differences = np.array([[o.difference] for o in observations])
        self.sigmas = np.array([[np.hypot(o.sigma, o.slack)] for o in observations])
        self.bends = 2 / (
            np.linalg.norm(self._points[0] - self._points[1], axis=1, keepdims=True) + self.sigmas
        )

    @staticmethod
    def variables(observation: DifferenceObservation) -> Sequence[Variable]:
        """Return three errors for each arrival, and one for the pair."""
        sensor, sigma, variables = observation.sensor, observation.sigma, []
        for beacon, point in zip(observation.beacons, observation.points, strict=True):
            variables += [
                Variable("arrival offset", beacon, (RADIOS.beacon_offset * sigma,), local=True),
                link_error(sensor, beacon, sigma, (observation.observer, observation.target), point),
                Variable("arrival noise", (sensor, beacon), (sigma / 2,), lifetime=1e-3, local=True),
            ]
        return *variables, Variable(
            "pair offset", observation.beacons, (RADIOS.pair_offset * sigma,), local=True
        )

    @staticmethod
    def sources(observation: DifferenceObservation) -> Sequence[Source]:
        """Return the three radios."""
        return *(Source(BEACON, name) for name in observation.beacons), Source(
            RANGE_SENSOR, observation.sensor
        )

    @staticmethod
    def paths(observation: DifferenceObservation) -> Sequence[Path]:
        """Return the ways to both beacons. Their lengths are not measured, so the beacons' spacing stands in."""
        length = math.dist(*(point.tolist() for point in observation.points))
        return [
            Path((observation.sensor, name), Source(BEACON, name), sign, length)
            for name, sign in zip(observation.beacons, (1, -1), strict=True)
        ]

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the differences with those of the rays' lengths. A target carries the first beacon alone."""
        first = Rays(observers, self._levers, targets, self._points[0])
        second = Rays(observers, self._levers, MAP, self._points[1])
        residuals = first.lengths - second.lengths + (own @ _SIGNS)[:, None] - self._differences
        near, far = (rays.by_poses((rays.vectors / rays.lengths)[:, None]) for rays in (first, second))
        return Linearization(residuals, near[0] - far[0], near[1], np.tile(_SIGNS, (len(own), 1, 1)))

    def swings(self) -> Array:
        """Return twice the level length of the sensor's lever."""
        return np.asarray(np.multiply.outer([2, 0], np.linalg.norm(self._levers[:, None, :2], axis=2)))
