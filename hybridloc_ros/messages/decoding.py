"""Reads measurements out of ROS messages."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.quaternions import to_matrices
from hybridloc_ros.measurements import (
    Bearing,
    Calibration,
    Estimate,
    ImuSample,
    MarkerFrame,
    Odometry,
    Range,
    RangeDifference,
    Sighting,
    StampedTransform,
    StaticTransform,
    normal_id,
)
from hybridloc_ros.site.description import MARKER_AXES, Camera

MINUS = " minus "  # ROS has no message for TDoA, so a Range whose frame is "A minus B" holds that difference
_NOT_OPTICAL = ("base", "base_link", "base_footprint", "odom", "map", "world")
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


def pose_row(message: Any, arrival: float = 0.0) -> list[float]:
    """Read a stamped pose or transform as time, x, y, z, qx, qy, qz, qw. `arrival` stands in for a zero stamp."""
    position, quaternion = _parts(_unwrapped(message))
    return [seconds(message.header.stamp) or arrival, *position, *quaternion]


def estimate_of(message: Any, robot: str) -> Estimate:
    """Read a message of `pose` or `odometry` back."""
    covariance = np.reshape(message.pose.covariance, (6, 6))
    return Estimate(seconds(message.header.stamp), robot, pose(message.pose.pose), covariance, "ok")


def ranges(message: Any, sensor: str, beacon: str | None) -> list[Range | RangeDifference]:
    """Read a `sensor_msgs/Range`, whose frame names the beacon unless its topic does."""
    time, name = seconds(message.header.stamp), beacon or message.header.frame_id.strip()
    if not name:
        raise InputError(
            f"a range of '{sensor}' has no frame_id; map its topic under `beacon_topics` in the site file"
        )
    if math.isinf(message.range):  # REP-117: nothing within reach, which is no fault
        return []
    if message.max_range > 0 and not message.min_range <= message.range <= message.max_range:
        raise InputError(
            f"a range to '{name}' is outside the limits that its message states; check the driver's max_range"
        )
    name, _, reference = name.partition(MINUS)
    if reference:
        return [RangeDifference(time, sensor, normal_id(name), normal_id(reference), float(message.range))]
    variance = float(getattr(message, "variance", 0))  # Humble's Range has no variance
    variance = variance if 0 < variance < math.inf else 0.0
    return [Range(time, sensor, normal_id(name), float(message.range), variance)]


def bearings(message: Any, sensor: str, beacon: str | None = None) -> list[Bearing]:
    """Read a `geometry_msgs/Vector3Stamped`: a direction in the array's frame, whose z is NaN without an elevation."""
    name, (x, y, z) = beacon or message.header.frame_id.strip(), _xyz(message.vector)
    if not name:
        raise InputError(f"a bearing of '{sensor}' has no frame_id; put the beacon's id there")
    if not 0 < math.hypot(x, y, 0.0 if math.isnan(z) else z) < math.inf:
        raise InputError(f"the bearing between '{sensor}' and '{name}' is zero, or not a number")
    elevation = None if math.isnan(z) else math.atan2(z, math.hypot(x, y))
    return [Bearing(seconds(message.header.stamp), sensor, normal_id(name), math.atan2(y, x), elevation)]


def imu_samples(message: Any, imu: str) -> list[ImuSample]:
    """Read a `sensor_msgs/Imu`, less its orientation and covariances: too many drivers make those up."""
    readings = []
    for name in ("linear_acceleration", "angular_velocity"):
        readings.append(np.array(_xyz(getattr(message, name))))
        if getattr(message, f"{name}_covariance")[0] == -1 and not readings[-1].any():
            raise InputError(f"IMU '{imu}' gives no {name}; set its `topic` to one that has both readings")
    return [ImuSample(seconds(message.header.stamp), imu, *readings)]


def is_marker(frame: str) -> bool:
    """Tell whether a frame on TF is named as a detector names its markers."""
    return bool(_MARKER_FRAME.fullmatch(frame))


def marker_frames(
    message: Any, cameras: Mapping[str, Camera], *, shared: bool, base: str = ""
) -> list[MarkerFrame]:
    """Read the markers in a `tf2_msgs/TFMessage`. A `shared` topic has other transforms too."""
    images: dict[tuple[float, str], list[Sighting]] = {}
    for transform in message.transforms:
        if match := _MARKER_FRAME.fullmatch(transform.child_frame_id):
            camera = detectors_camera(transform.header.frame_id, cameras, base)
            axes = cameras[camera].fields.get("axes", "opencv") if camera in cameras else "opencv"
            image = seconds(transform.header.stamp), camera
            images.setdefault(image, []).append(sighting(match[1], transform.transform, axes))
    if message.transforms and not images and not shared:
        raise InputError(
            f"'{message.transforms[0].child_frame_id}' is not named as a marker; use marker_<id> or <family>:<id>"
        )
    return [MarkerFrame(time, camera, tuple(sightings)) for (time, camera), sightings in images.items()]


def sighting(marker: str, place: Any, axes: str, scale: float = 1.0) -> Sighting:
    """Read a marker's point, or its pose or transform in any wrapping, whose `axes` are a detector's."""
    place = _unwrapped(place)
    p, q = (_xyz(place), [0.0] * 4) if hasattr(place, "x") else _parts(place)
    # A detector that finds no orientation leaves the quaternion at its default, or zero.
    oriented = any(q[:3]) and 0.5 < math.hypot(*q) < 2
    return Sighting(marker, np.array(p) * scale, to_matrices(q) * MARKER_AXES[axes] if oriented else None)


def detectors_camera(frame: str, cameras: Mapping[str, Camera], base: str) -> str:
    """Name the camera of a detector's poses. Refuse poses that the detector has moved into the robot or the room."""
    name, frame = camera_of(frame, cameras), frame.lstrip("/")
    stated = name in cameras and frame in (name, cameras[name].frame)
    if frame and not stated and (frame == base or frame.rpartition("/")[2] in _NOT_OPTICAL):
        raise InputError(
            f"markers come in the frame '{frame}', which is no camera's; leave the detector's `reference_frame` or "
            "`output_frame` empty, and give the images their optical frame as frame_id"
        )
    return name


def camera_of(frame: str, cameras: Mapping[str, Camera]) -> str:
    """Name the camera with this optical frame. A lone camera takes any, unless both state one."""
    for name, camera in cameras.items():
        if frame.lstrip("/") == camera.frame or (len(cameras) == 1 and not (camera.frame and frame)):
            return name
    # In a team's bag, the site gives a robot's prefix to frames that have none.
    prefixed = (name for name, camera in cameras.items() if (camera.frame or "").partition("/")[2] == frame)
    return next(prefixed, frame) if frame else frame


def odometry(message: Any, robot: str) -> list[Odometry]:
    """Read a `nav_msgs/Odometry`. A driver that gives only the twist may leave the quaternion at zero."""
    time, frame = seconds(message.header.stamp), message.child_frame_id.lstrip("/")
    twist = (*_xyz(message.twist.twist.linear), *_xyz(message.twist.twist.angular))
    p, q = _parts(message.pose.pose)
    place = pose(message.pose.pose) if any(p + q) else Pose()
    return [Odometry(time, robot, place, frame, twist if math.isfinite(sum(twist)) else None)]


def link_frames(link: Any) -> tuple[str, str]:
    """Return the parent and the child of a `geometry_msgs/TransformStamped`."""
    return link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")


def static_transforms(message: Any) -> list[StaticTransform]:
    """Read a message of `/tf_static`."""
    return [StaticTransform(*link_frames(link), pose(link.transform)) for link in message.transforms]


def stamped_transforms(message: Any, wanted: Callable[[Any], bool] | None = None) -> list[StampedTransform]:
    """Read the `wanted` links of `/tf`. Markers are passed over, and so is a link that tf2 would refuse."""
    found = []
    for link in filter(wanted, message.transforms):
        if not _MARKER_FRAME.fullmatch(link.child_frame_id):
            with suppress(InputError):
                time = seconds(link.header.stamp)
                found.append(StampedTransform(time, *link_frames(link), pose(link.transform)))
    return found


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


def _unwrapped(message: Any) -> Any:
    while inner := getattr(message, "pose", None) or getattr(message, "transform", None):
        message = inner
    return message


def _parts(message: Any) -> tuple[list[float], list[float]]:
    p, q = pose_fields(message)
    return _xyz(p), [q.x, q.y, q.z, q.w]


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]
