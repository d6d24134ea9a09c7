"""What a UWB radio measures along a path, in any site: two-way ranges, or range differences (TDoA)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from hybridloc_ros.measurements import Range, RangeDifference
from hybridloc_ros.simulation.paths import Path
from hybridloc_ros.site.description import Site

Pairing = Literal["chain", "any", "reference"]


@dataclass(frozen=True)
class UwbModel:
    """A radio's rate and errors. The site file knows none of them but the white noise."""

    rate: float = 10.0  # rounds a second; a round hears each beacon once, one after another
    busy: float = 1.0  # the share of a round's period that this takes
    nearest: int | None = None  # how many beacons a round hears; None: all
    sigma: float | None = None  # white noise of one range or arrival; None: the sensor's, from the site
    offset_sigma: float = 0.1  # of each beacon's constant offset
    scale: float = 1.0  # the reading over the distance
    multipath_sigma: float = 0.0  # of an error per link that changes only as the robot moves
    multipath_length: float = 2.0  # metres of travel over which it fades
    outliers: float = 0.0  # the share of readings that are 1 to 3 m too long
    dropped: float = 0.0  # the share of readings lost


class Uwb:
    """One range sensor of a site, by default the first, on a robot that follows `path`.

    Radios with one `seed` agree on the beacons' offsets, and each has noise of its own.
    """

    def __init__(
        self, site: Site, path: Path, model: UwbModel | None = None, *, sensor: str = "", seed: int = 0
    ) -> None:
        sensors = {name: each for robot in site.robots.values() for name, each in robot.range_sensors.items()}
        self.sensor = sensor or next(iter(sensors))
        radio, self._path, self._model = sensors[self.sensor], path, model or UwbModel()
        assert radio.mount
        self._lever_arm = radio.mount.position
        self._sigma = radio.sigma if self._model.sigma is None else self._model.sigma
        self._seed = [seed, list(sensors).index(self.sensor)]
        self._names, self._beacons = list(site.beacons), list(site.beacons.values())
        self._tree = KDTree([beacon.position for beacon in self._beacons])
        # In the order of the site's beacons, and on top of any offset that the site states.
        self.offsets = np.random.default_rng([seed, 5]).normal(0, self._model.offset_sigma, len(self._names))

    def ranges(self, start: float = 0.0) -> Iterator[Range]:
        """Yield two-way ranges for ever."""
        for time, _, beacon, error in self._arrivals(start):
            yield Range(time, self.sensor, self._names[beacon], abs(self._distance(time, beacon) + error))

    def range_differences(self, pairing: Pairing = "chain", start: float = 0.0) -> Iterator[RangeDifference]:
        """Yield range differences for ever. Two that use one packet's arrival share its error.

        Args:
            pairing: "chain" takes each packet against the one before, as Bitcraze's TDoA2 does; "any", against
                the latest of a beacon drawn at random, like TDoA3; "reference", against the first of its round.
            start: The time of the first packet.
        """
        rng = np.random.default_rng([*self._seed, 7])
        heard: dict[int, tuple[int, float]] = {}  # each beacon's latest round and error, oldest first
        for time, lap, beacon, error in self._arrivals(start):
            oldest = lap if pairing == "reference" else lap - 1
            heard = {other: last for other, last in heard.items() if other != beacon and last[0] >= oldest}
            if heard:
                choice = {"chain": -1, "any": int(rng.integers(len(heard))), "reference": 0}[pairing]
                reference = list(heard)[choice]
                difference = self._distance(time, beacon) - self._distance(time, reference)
                names = self._names[beacon], self._names[reference]
                yield RangeDifference(time, self.sensor, *names, difference + error - heard[reference][1])
            heard[beacon] = lap, error

    def _distance(self, time: float, index: int) -> float:
        beacon = self._beacons[index]
        distance = math.dist(self._path(time).apply(self._lever_arm), beacon.position)
        return self._model.scale * beacon.scale * distance + beacon.offset

    def _arrivals(self, start: float) -> Iterator[tuple[float, int, int, float]]:
        """Yield the time, round, beacon and error of each packet that is heard."""
        model, rng = self._model, np.random.default_rng([*self._seed, 6])
        count = min(model.nearest or len(self._names), len(self._names))
        multipath: dict[int, float] = {}  # of unit variance
        place = self._path(start).position
        for lap in itertools.count():
            place, before = self._path(start + lap / model.rate).position, place
            kept = math.exp(-math.dist(place, before) / model.multipath_length)
            beacons = sorted(np.atleast_1d(self._tree.query(place, count)[1]).tolist())
            multipath = {
                beacon: kept * multipath[beacon] + math.sqrt(1 - kept**2) * rng.normal()
                if beacon in multipath
                else rng.normal()
                for beacon in beacons
            }
            for slot, beacon in enumerate(beacons):
                outlier, detour, loss = rng.random(3)
                error = self.offsets[beacon] + model.multipath_sigma * multipath[beacon]
                error += self._sigma * rng.normal() + (1 + 2 * detour) * (outlier < model.outliers)
                if loss >= model.dropped:
                    yield start + (lap + model.busy * slot / count) / model.rate, lap, beacon, float(error)
