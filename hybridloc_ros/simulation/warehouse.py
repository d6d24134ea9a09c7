"""A warehouse of any size: beacons on a grid under the roof, and wheeled robots that hear the nearest."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import Measurement, Range
from hybridloc_ros.simulation.paths import Path, truth_rows, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site

SPACING = 10.0  # metres between beacons
_RADIO = RangeSensor(Pose(np.array([0.0, 0.0, 0.3])), sigma=0.1)
_UWB = UwbModel(rate=4.0, busy=0.0, nearest=5)
_SLOTS = 5  # the robots take turns, and each makes all its ranges at once
_SLOT = 1 / (_SLOTS * _UWB.rate)
_TEAMMATES, _TEAM_REACH = 2, 25.0  # how many other robots each one ranges to, and how far


class Warehouse:
    """`side` by `side` beacons, at least 3, and robots `r0`, `r1`, ... that drive at about 1 m/s.

    Each robot circles a place of its own. With `crossing`, the first weaves along the diagonal instead, and so
    keeps meeting new beacons for `crossing_time` seconds.
    """

    def __init__(self, side: int, robots: int = 1, *, crossing: bool = False, seed: int = 0) -> None:
        beacons = {
            f"b{side * row + column}": Beacon(
                np.array([SPACING * row, SPACING * column, 3 + (row + column) % 2])
            )
            for row, column in itertools.product(range(side), repeat=2)
        }
        team = {f"r{i}": Robot({f"radio{i}": _RADIO}, base_frame=f"r{i}/base_link") for i in range(robots)}
        self.site, self._seed = Site(beacons, {}, team, planar=True), seed
        rng, width = np.random.default_rng([seed, 8]), SPACING * (side - 1)
        self.paths: dict[str, Path] = {
            name: partial(
                _circling, rng.uniform(7, width - 7, 2), rng.uniform(3, 6), rng.uniform(0, 2 * np.pi)
            )
            for name in team
        }
        self.crossing_time = math.sqrt(2) * (width - SPACING)
        if crossing:
            self.paths["r0"] = _crossing

    def measurements(self, duration: float) -> Iterator[Measurement]:
        """Yield every robot's odometry at 20 Hz, and its ranges to 5 beacons and 2 robots at 4 Hz."""
        streams: list[Iterator[Measurement]] = []
        for index, (name, path) in enumerate(self.paths.items()):
            streams.append(wheel_odometry(path, name, seed=len(self.paths) * self._seed + index))
            streams.append(
                Uwb(self.site, path, _UWB, sensor=f"radio{index}", seed=self._seed).ranges(
                    index % _SLOTS * _SLOT
                )
            )
        if len(self.paths) > 1:
            streams.append(self._between_robots(duration))
        return until(duration, *streams)

    def truth(self, duration: float) -> dict[str, Array]:
        """Return each robot's TUM rows."""
        return {name: truth_rows(path, duration) for name, path in self.paths.items()}

    def _between_robots(self, duration: float) -> Iterator[Range]:
        rng = np.random.default_rng([self._seed, 9])
        for slot, time in enumerate(np.arange(0, duration, _SLOT).tolist()):
            places = np.array([path(time).position for path in self.paths.values()])
            distances, others = KDTree(places).query(places, range(2, 2 + _TEAMMATES))
            for own, rank in np.argwhere(distances < _TEAM_REACH).tolist():
                if (own - slot) % _SLOTS == 0:
                    distance = abs(rng.normal(distances[own, rank], _RADIO.sigma))
                    yield Range(time, f"radio{own}", f"radio{others[own, rank]}", distance)


def _circling(centre: Array, radius: float, heading: float, time: float) -> Pose:
    heading += time / radius
    x, y = centre[0] + radius * math.sin(heading), centre[1] - radius * math.cos(heading)
    return Pose(np.array([x, y, 0.0]), about_z(heading))


def _crossing(time: float) -> Pose:
    aside, slope = 3 * math.sin(time / 8), 3 / 8 * math.cos(time / 8)
    x, y = SPACING / 2 + (time - aside) / math.sqrt(2), SPACING / 2 + (time + aside) / math.sqrt(2)
    return Pose(np.array([x, y, 0.0]), about_z(math.pi / 4 + math.atan(slope)))
