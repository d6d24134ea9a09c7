"""Reads measurements out of ROS messages."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import (
    Calibration,
    Estimate,
    MarkerFrame,
    Odometry,
    Range,
    Sighting,
    StaticTransform,
    normal_id,
)
from hybridloc_ros.site.description import Camera

_MARKER_FRAME = re.compile(r"(?:(?:.*/)?marker_|[^:]+:)(.+)")  # ours, or apriltag_ros's "tag36h11:5"


def seconds(stamp: Any) -> float:
    """Read a `builtin_interfaces/Time`."""
    return float(stamp.sec + stamp.nanosec / 1e9)


def pose(message: Any) -> Pose:
    """Read a `geometry_msgs/Pose` or `Transform`."""
    p, q = _parts(message)
    if not (math.hypot(*p) < 1e9 and 0.5 < math.hypot(*q) < 2):
        raise InputError("a pose holds NaN, or a quaternion that is not of length 1; check its publisher")
    return Pose.of(p, q)


def pose_row(message: Any) -> list[float]:
    """Read a `geometry_msgs/PoseStamped` as time, x, y, z, qx, qy, qz, qw."""
    position, quaternion = _parts(message.pose)
    return [seconds(message.header.stamp), *position, *quaternion]


def estimate_of(message: Any, robot: str) -> Estimate:
    """Read a message of `pose` or `odometry` back."""
    covariance = np.reshape(message.pose.covariance, (6, 6))
    return Estimate(seconds(message.header.stamp), robot, pose(message.pose.pose), covariance, "ok")


def ranges(message: Any, sensor: str, beacon: str | None) -> list[Range]:
    """Read a `sensor_msgs/Range`, whose frame names the beacon unless its topic does."""
    beacon = beacon or normal_id(message.header.frame_id)
    if not beacon:
        raise InputError(
            f"a range of '{sensor}' has no frame_id; map its topic under `beacon_topics` in the site file"
        )
    if message.max_range > 0 and not message.min_range <= message.range <= message.max_range:
        raise InputError(f"a range to '{beacon}' is outside the limits that its message states")
    return [Range(seconds(message.header.stamp), sensor, beacon, float(message.range))]


def marker_frames(message: Any, cameras: Mapping[str, Camera], *, shared: bool) -> list[MarkerFrame]:
    """Read the markers in a `tf2_msgs/TFMessage`. A `shared` topic has other transforms too."""
    images: dict[tuple[float, str], list[Sighting]] = {}
    for transform in message.transforms:
        if match := _MARKER_FRAME.fullmatch(transform.child_frame_id):
            p, q = _parts(transform.transform)
            # A detector that finds no orientation leaves the quaternion at its default, or zero.
            rotation = Pose.of(p, q).rotation if any(q[:3]) and 0.5 < math.hypot(*q) < 2 else None
            image = seconds(transform.header.stamp), camera_of(transform.header.frame_id, cameras)
            images.setdefault(image, []).append(Sighting(match[1], np.array(p), rotation))
    if message.transforms and not images and not shared:
        raise InputError(
            f"'{message.transforms[0].child_frame_id}' is not named as a marker; use marker_<id> or <family>:<id>"
        )
    return [MarkerFrame(time, camera, tuple(sightings)) for (time, camera), sightings in images.items()]


def camera_of(frame: str, cameras: Mapping[str, Camera]) -> str:
    """Name the camera with this optical frame. A lone camera that states no frame takes any."""
    for name, camera in cameras.items():
        if frame.lstrip("/") == camera.frame or (len(cameras) == 1 and camera.frame is None):
            return name
    return frame


def odometry(message: Any, robot: str) -> list[Odometry]:
    """Read a `nav_msgs/Odometry`."""
    time, frame = seconds(message.header.stamp), message.child_frame_id.lstrip("/")
    return [Odometry(time, robot, pose(message.pose.pose), frame)]


def static_transforms(message: Any) -> list[StaticTransform]:
    """Read a message of `/tf_static`."""
    return [
        StaticTransform(
            link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/"), pose(link.transform)
        )
        for link in message.transforms
    ]


def calibrations(message: Any) -> list[Calibration]:
    """Read the two transforms of the `calibration` topic."""
    if len(message.transforms) != 2:
        raise InputError("a calibration must hold two transforms: map to visual, then camera to range sensor")
    visual, lever = message.transforms
    camera, sensor = lever.header.frame_id, lever.child_frame_id
    return [Calibration(pose(visual.transform), camera, sensor, pose(lever.transform).position)]


def pose_fields(message: Any) -> tuple[Any, Any]:
    """Return the vector and the quaternion of a `geometry_msgs/Pose` or `Transform`."""
    if hasattr(message, "position"):
        return message.position, message.orientation
    return message.translation, message.rotation


def _parts(message: Any) -> tuple[list[float], list[float]]:
    p, q = pose_fields(message)
    return [p.x, p.y, p.z], [q.x, q.y, q.z, q.w]
