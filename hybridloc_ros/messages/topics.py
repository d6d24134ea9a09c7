"""The topics that carry a robot's measurements. Nodes subscribe to these, and bags are read by them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import Measurement, Message
from hybridloc_ros.messages import decoding
from hybridloc_ros.messages.field_paths import FieldsOf
from hybridloc_ros.messages.mapping import FieldMapping
from hybridloc_ros.site.description import Camera, RangeSensor, Robot

RANGE = "sensor_msgs/msg/Range"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRUTH = "geometry_msgs/msg/PoseStamped"
IMU = "sensor_msgs/msg/Imu"

Decoder: TypeAlias = Callable[[Any, float], Sequence[Message]]  # given a message, and when it arrived


@dataclass(frozen=True)
class Input:
    """One topic, relative to the robot's namespace unless it starts with a slash."""

    topic: str
    kind: str  # the usual type, which `decode` reads
    decode: Callable[[Any], Sequence[Message]]
    latched: bool = False
    expected: bool = True  # whether silence is worth a warning
    adapt: Callable[[str, FieldsOf], Decoder | None] | None = None  # for a type that `decode` cannot read

    @property
    def any_type(self) -> bool:
        """Whether the topic may carry another type than the usual one."""
        return self.adapt is not None

    def decoder(self, kind: str, fields_of: FieldsOf) -> Decoder:
        """Return what reads the type that was found on the topic, or raise an error that proposes a mapping."""
        if self.adapt and (adapted := self.adapt(kind, fields_of)):
            return adapted
        if kind != self.kind:
            raise InputError(f"carries {kind}, but must carry {self.kind}")
        return self._decode_usual

    def _decode_usual(self, message: Any, arrival: float) -> Sequence[Message]:
        return [
            replace(each, time=arrival) if isinstance(each, Measurement) and each.time == 0 else each
            for each in self.decode(message)
        ]


STATIC_INPUT = Input("/tf_static", TRANSFORMS, decoding.static_transforms, latched=True, expected=False)


def calibration_input(topic: str = "calibration") -> Input:
    """Describe the optional, latched calibration topic."""
    return Input(topic, TRANSFORMS, decoding.calibrations, latched=True, expected=False)


def ros_name(name: str) -> str:
    """Spell a name from the site file so that it can be part of a topic."""
    return re.sub(r"^(?=\d)", "n", re.sub(r"[^A-Za-z0-9]+", "_", name))


def in_namespace(namespace: str, topic: str) -> str:
    """Put a relative topic under a namespace, which may be empty."""
    return topic if topic.startswith("/") or not namespace else f"{namespace}/{topic}"


def range_topic(robot: Robot, sensor: str) -> str:
    """Return the topic of one range sensor."""
    usual = "ranges" if len(robot.range_sensors) == 1 else f"ranges/{ros_name(sensor)}"
    return robot.range_sensors[sensor].topic or usual


def marker_topic(robot: Robot, camera: str) -> str:
    """Return the topic of one camera's markers. Cameras may share one, since each message names its frame."""
    return robot.cameras[camera].topic or "markers"


def imu_topic(robot: Robot, imu: str) -> str:
    """Return the topic of one IMU."""
    return robot.imus[imu].topic or ("imu" if len(robot.imus) == 1 else f"imu/{ros_name(imu)}")


def sensor_inputs(robot: Robot) -> list[Input]:
    """List the topics of a robot's range sensors, cameras and IMUs."""
    inputs = []
    for name, sensor in robot.range_sensors.items():
        beacons = {topic: beacon for beacon, topic in sensor.beacon_topics.items()}
        for topic, beacon in {range_topic(robot, name): None, **beacons}.items():
            inputs.append(_range_input(topic, name, sensor, beacon))
    for topic in dict.fromkeys(marker_topic(robot, name) for name in robot.cameras):
        cameras = {name: each for name, each in robot.cameras.items() if marker_topic(robot, name) == topic}
        inputs.append(_marker_input(topic, cameras))
    inputs += [
        Input(imu_topic(robot, name), IMU, partial(decoding.imu_samples, imu=name)) for name in robot.imus
    ]
    return inputs


def _range_input(topic: str, name: str, sensor: RangeSensor, beacon: str | None) -> Input:
    def adapt(kind: str, fields_of: FieldsOf) -> Decoder | None:
        if kind == RANGE:  # whatever `fields` says: a converted bag has the site of the driver's own
            return None
        mapping = FieldMapping(kind, fields_of, sensor.fields, markers=False)
        return partial(mapping.ranges, sensor=name, beacon=beacon)

    decode = partial(decoding.ranges, sensor=name, beacon=beacon)
    return Input(topic, RANGE, decode, expected=bool(beacon or not sensor.beacon_topics), adapt=adapt)


def _marker_input(topic: str, cameras: Mapping[str, Camera]) -> Input:
    def adapt(kind: str, fields_of: FieldsOf) -> Decoder | None:
        stated = {key: path for camera in cameras.values() for key, path in camera.fields.items()}
        if kind == TRANSFORMS:
            return None
        return partial(FieldMapping(kind, fields_of, stated, markers=True).markers, cameras=cameras)

    decode = partial(decoding.marker_frames, cameras=cameras, shared=topic.rpartition("/")[2] == "tf")
    return Input(topic, TRANSFORMS, decode, adapt=adapt)


def odometry_input(name: str, robot: Robot) -> Input:
    """Describe a robot's optional odometry topic."""
    return Input(robot.odom_topic, ODOMETRY, partial(decoding.odometry, robot=name), expected=False)
