"""Ranges, from a robot's radio to a beacon or to another robot's radio."""

import math
from functools import partial
from typing import Any

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds.columns import BEACON, SENSOR, Number
from hybridloc_ros.kinds.radio import RadioKind
from hybridloc_ros.measurements import Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.field_paths import FieldsOf
from hybridloc_ros.messages.mapping import FieldMapping
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import RangeSensor, Robot
from hybridloc_ros.site.places import Places


class _Ranges(RadioKind[Range, RangeObservation]):
    title, measurement, observation = "ranges", Range, RangeObservation
    file, columns = "ranges.csv", (SENSOR, BEACON, Number("distance", "metres", header="range"))
    message, usual_topic = topics.RANGE, "ranges"

    def check(self, measurement: Range) -> None:
        if measurement.distance < 0:
            raise InputError(f"distance must not be negative, but is {measurement.distance:g}")

    def inputs(self, name: str, robot: Robot) -> list[topics.Input]:  # noqa: ARG002
        inputs = []
        for device, sensor in robot.range_sensors.items():
            beacons: dict[str, list[str]] = {self.topic(robot, device): []}
            for beacon, topic in sensor.beacon_topics.items():
                beacons.setdefault(topic, []).append(beacon)
            inputs += [_input(topic, device, sensor, listed) for topic, listed in beacons.items()]
        return inputs

    def encode(self, measurement: Range, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        own_topic = robot.range_sensors[measurement.sensor].beacon_topics.get(measurement.beacon)
        return own_topic or self.topic(robot, measurement.sensor), encoder.range(measurement)

    def observe(self, measurement: Range, robot: int, places: Places) -> list[Observation]:
        time = measurement.time
        sensor = measurement.sensor
        name = measurement.beacon
        distance = measurement.distance
        if distance >= places.farthest:
            places.too_long[sensor] += 1
        else:
            places.too_long.pop(sensor, None)
        if not 0 < distance < places.farthest:
            raise InputError(
                f"a range to '{name}' is not between 0 and {places.farthest:.0f} m; "
                "a few are a radio's glitches, but ranges must be in metres"
            )
        target, beacon = places.radio(name, robot, time)
        distance = max(distance - beacon.offset, 0.0) / beacon.scale
        lever, sigma = places.mounts.sensor_lever(sensor, time), places.sensor_sigmas[sensor]
        # A driver may only add doubt, and only to this reading: `sigma` also sizes the priors of errors that last.
        slack = math.sqrt(max(min(measurement.variance, places.farthest**2) - sigma**2, 0.0))
        ends = time, robot, FIXED if target is None else target, sensor, name, lever, beacon.position
        return [RangeObservation(*ends, distance, sigma, slack=slack, errors=beacon.errors)]

    def sphere(self, observation: RangeObservation) -> RangeObservation:
        return observation

    def least_travel(self, earlier: RangeObservation, later: RangeObservation) -> float:
        return math.sqrt(max((later.distance - earlier.distance) ** 2 - 2 * later.sigma**2, 0))


def _input(topic: str, name: str, sensor: RangeSensor, beacons: list[str]) -> topics.Input:
    """Describe a radio's topic, which gives whatever its driver measures. `beacons` are those that it stands for."""
    beacon = beacons[0] if len(beacons) == 1 else None

    def adapt(kind: str, fields_of: FieldsOf) -> topics.Decoder | None:
        if kind == topics.RANGE:  # whatever `fields` says: a converted bag has the site of the driver's own
            return None
        if kind == topics.BEARING and (sensor.topic or beacon):  # magnetometers use this type too
            return topics.Input(topic, kind, partial(decoding.bearings, sensor=name, beacon=beacon)).decoder(
                kind, fields_of
            )
        mapping = FieldMapping(kind, fields_of, sensor.fields, markers=False)
        return partial(mapping.ranges, sensor=name, beacons=beacons)

    decode = partial(decoding.ranges, sensor=name, beacon=beacon)
    return topics.Input(
        topic, topics.RANGE, decode, expected=bool(beacons or not sensor.beacon_topics), adapt=adapt
    )


RANGE = _Ranges()
