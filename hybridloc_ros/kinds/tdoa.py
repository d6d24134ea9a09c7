"""Range differences (TDoA), between two beacons. They travel on their radio's topic of ranges."""

import math
from dataclasses import replace
from typing import Any

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds.columns import BEACON, SENSOR, Name, Number
from hybridloc_ros.kinds.radio import RadioKind
from hybridloc_ros.kinds.range import RANGE
from hybridloc_ros.measurements import RangeDifference
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.site.description import Landmark, Robot
from hybridloc_ros.site.places import Places


class _Differences(RadioKind[RangeDifference, DifferenceObservation]):
    title, measurement, observation = "range differences", RangeDifference, DifferenceObservation
    file = "range_differences.csv"
    columns = SENSOR, BEACON, Name("reference", "beacons"), Number("difference", "metres")

    def check(self, measurement: RangeDifference) -> None:
        if measurement.beacon == measurement.reference:
            raise InputError(f"beacon and reference must differ, but both are '{measurement.beacon}'")

    def encode(self, measurement: RangeDifference, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        return RANGE.topic(robot, measurement.sensor), encoder.range(measurement)

    def observe(self, measurement: RangeDifference, robot: int, places: Places) -> list[Observation]:
        time, sensor = measurement.time, measurement.sensor
        names, difference = (measurement.beacon, measurement.reference), measurement.difference
        if names[0] > names[1]:
            names, difference = (names[1], names[0]), -difference
        first, second = map(places.beacon, names)
        if first is second:
            raise InputError(f"a range difference has '{names[0]}' as its own reference; name two beacons")
        if not abs(difference) < places.farthest:
            raise InputError(
                f"a range difference is not within {places.farthest:.0f} m; "
                "a few are a radio's glitches, but they must be in metres"
            )
        lever, sigma = places.mounts.sensor_lever(sensor, time), places.sensor_sigmas[sensor]
        ends = time, robot, FIXED, sensor, names, lever, (first.position, second.position)
        return [DifferenceObservation(*ends, difference - first.offset + second.offset, sigma)]

    def least_travel(self, earlier: DifferenceObservation, later: DifferenceObservation) -> float:
        square = (later.difference - earlier.difference) ** 2 - 4 * later.sigma**2
        return math.sqrt(max(square, 0) / 2)  # both distances change

    def heard(self, measurement: RangeDifference) -> list[Landmark]:
        return [Landmark("beacon", measurement.beacon), Landmark("beacon", measurement.reference)]

    def landmarks(self, observation: DifferenceObservation) -> dict[Landmark, Array]:
        pairs = zip(observation.beacons, observation.points, strict=True)
        return {Landmark("beacon", name): point for name, point in pairs}

    def aimed(
        self, observation: DifferenceObservation, landmark: Landmark, place: Array
    ) -> DifferenceObservation:
        other = int(observation.beacons[0] == landmark.name)  # the target carries the first of the pair
        return replace(
            observation,
            beacons=(landmark.name, observation.beacons[other]),
            points=(place, observation.points[other]),
            difference=observation.difference if other else -observation.difference,
        )


TDOA = _Differences()
