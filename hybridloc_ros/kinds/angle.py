"""Angles of arrival, at an antenna array on a beacon or on a robot's radio."""

import math
from dataclasses import replace
from typing import Any

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds.columns import BEACON, SENSOR, Number
from hybridloc_ros.kinds.kind import Line
from hybridloc_ros.kinds.radio import RadioKind
from hybridloc_ros.kinds.range import RANGE
from hybridloc_ros.measurements import Bearing
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.models.angle import AngleObservation
from hybridloc_ros.site.description import Robot
from hybridloc_ros.site.places import Places

_MOST_AZIMUTH, _MOST_ELEVATION = math.tau + 0.01, math.pi / 2 + 0.01  # with room for rounding


class _Bearings(RadioKind[Bearing, AngleObservation]):
    title, measurement, observation = "bearings", Bearing, AngleObservation
    file = "bearings.csv"
    columns = (
        SENSOR,
        BEACON,
        Number("azimuth", "radians", limit=_MOST_AZIMUTH),
        Number("elevation", "radians", limit=_MOST_ELEVATION, optional=True),
    )
    message = topics.BEARING

    def topic(self, robot: Robot, device: str) -> str:
        """The sensor's `topic` is that of its driver, whose angles are read with its ranges."""
        return "bearings" if len(robot.range_sensors) == 1 else f"bearings/{topics.ros_name(device)}"

    def inputs(self, name: str, robot: Robot) -> list[topics.Input]:
        pairs = zip(super().inputs(name, robot), robot.range_sensors, strict=True)
        each = (
            replace(source, expected=False, excuses=RANGE.topic(robot, device)) for source, device in pairs
        )
        return [source for source in each if source.topic != source.excuses.lstrip("/")]

    def decode(self, message: Any, device: str) -> list[Bearing]:
        return decoding.bearings(message, device)

    def encode(self, measurement: Bearing, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        return self.topic(robot, measurement.sensor), encoder.bearing(measurement)

    def observe(self, measurement: Bearing, robot: int, places: Places) -> list[Observation]:
        m = measurement
        if not (abs(m.azimuth) <= _MOST_AZIMUTH and abs(m.elevation or 0.0) <= _MOST_ELEVATION):
            raise InputError(
                f"an angle between '{m.sensor}' and '{m.beacon}' is not a number of radians; "
                "if its driver gives degrees, add `angle_unit: deg` to the sensor's `fields`"
            )
        target, beacon = places.radio(m.beacon, robot, m.time)
        mount = places.mounts.mount(self.section, m.sensor, m.time)
        ends = (
            m.time,
            robot,
            FIXED if target is None else target,
            m.sensor,
            m.beacon,
            mount.position,
            beacon.position,
        )
        array = (False, mount.rotation) if beacon.rotation is None else (True, beacon.rotation)
        sigma = places.bodies[robot].range_sensors[m.sensor].bearing_sigma
        return [AngleObservation(*ends, *array, m.azimuth, m.elevation, sigma, places.site.planar)]

    def line(self, observation: AngleObservation, rotation: Array) -> Line:
        o = observation
        return Line(
            o.point - rotation @ o.lever, o.direction if o.on_beacon else -rotation @ o.direction, o.sigma
        )

    def aged(self, observation: AngleObservation, metres: float, radians: float) -> AngleObservation:
        return replace(
            super().aged(observation, metres, radians), turn=0.0 if observation.on_beacon else radians
        )


ANGLE = _Bearings()
