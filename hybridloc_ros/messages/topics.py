"""The topics that carry a robot's measurements. Nodes subscribe to these, and bags are read by them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hybridloc_ros.measurements import Message
from hybridloc_ros.messages import decoding
from hybridloc_ros.site.description import Robot

RANGE = "sensor_msgs/msg/Range"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRUTH = "geometry_msgs/msg/PoseStamped"


@dataclass(frozen=True)
class Input:
    """One topic, relative to the robot's namespace unless it starts with a slash."""

    topic: str
    kind: str
    decode: Callable[[Any], Sequence[Message]]
    latched: bool = False
    expected: bool = True  # whether silence is worth a warning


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


def sensor_inputs(robot: Robot) -> list[Input]:
    """List the topics of a robot's range sensors and cameras."""
    inputs = []
    decode: Callable[[Any], Sequence[Message]]
    for name, sensor in robot.range_sensors.items():
        topics = {
            range_topic(robot, name): None,
            **{topic: beacon for beacon, topic in sensor.beacon_topics.items()},
        }
        for topic, beacon in topics.items():
            decode = partial(decoding.ranges, sensor=name, beacon=beacon)
            inputs.append(Input(topic, RANGE, decode, expected=bool(beacon or not sensor.beacon_topics)))
    for topic in dict.fromkeys(marker_topic(robot, name) for name in robot.cameras):
        cameras = {
            name: camera for name, camera in robot.cameras.items() if marker_topic(robot, name) == topic
        }
        decode = partial(decoding.marker_frames, cameras=cameras, shared=topic == "/tf")
        inputs.append(Input(topic, TRANSFORMS, decode))
    return inputs


def odometry_input(name: str, robot: Robot) -> Input:
    """Describe a robot's optional odometry topic."""
    return Input(robot.odom_topic, ODOMETRY, partial(decoding.odometry, robot=name), expected=False)
