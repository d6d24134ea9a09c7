"""The topics that carry a robot's measurements. Nodes subscribe to these, and bags are read by them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import Measurement, Message
from hybridloc_ros.messages import decoding
from hybridloc_ros.messages.field_paths import FieldsOf

RANGE = "sensor_msgs/msg/Range"
BEARING = "geometry_msgs/msg/Vector3Stamped"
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
    excuses: str = ""  # another topic of the same device, whose silence is no fault once this one is heard

    @property
    def any_type(self) -> bool:
        """Whether the topic may carry another type than the usual one."""
        return self.adapt is not None

    def decoder(self, kind: str, fields_of: FieldsOf) -> Decoder:
        """Return what reads the type that was found on the topic, or raise an error that proposes a mapping."""
        if self.adapt and (adapted := self.adapt(kind, fields_of)):
            return adapted
        if kind != self.kind:
            raise InputError(f"carries {kind}, but must carry {self.kind}; check the remapping")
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
