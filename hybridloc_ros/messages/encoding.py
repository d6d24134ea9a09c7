"""Writes measurements into ROS messages."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.measurements import Bearing, Calibration, ImuSample, MarkerFrame, Range, RangeDifference
from hybridloc_ros.messages.decoding import MINUS, pose_fields
from hybridloc_ros.site.description import MARKER_AXES

VISUAL_FRAME = "visual"
_LARGEST_FLOAT32 = 1e38
_REACH = 1000.0  # metres, of a device that states none


def set_header(header: Any, time: float, frame: str) -> None:
    """Fill a `std_msgs/Header`."""
    whole = int(time // 1)
    carry, header.stamp.nanosec = divmod(round((time - whole) * 1e9), 10**9)
    header.stamp.sec, header.frame_id = whole + carry, frame


def set_vector(vector: Any, values: Iterable[float]) -> None:
    """Fill anything with x, y and z."""
    vector.x, vector.y, vector.z = map(float, values)


def set_pose(message: Any, pose: Pose) -> None:
    """Fill a `geometry_msgs/Pose` or `Transform`."""
    p, q = pose_fields(message)
    set_vector(p, pose.position)
    q.x, q.y, q.z, q.w = pose.quaternion.tolist()


class Encoder:
    """Builds messages. `new` returns a blank message for a type name such as `sensor_msgs/msg/Range`."""

    def __init__(self, new: Callable[[str], Any]) -> None:
        self._new = new

    def stamped(self, kind: str, time: float, frame: str) -> Any:
        """Return a blank message with its header filled."""
        message = self._new(kind)
        set_header(message.header, time, frame)
        return message

    def range(self, reading: Range | RangeDifference, max_range: float | None = None) -> Any:
        """Return a `sensor_msgs/Range`. Without the device's `max_range`, its limits are wide enough to hold it."""
        if isinstance(reading, Range):
            frame, value = reading.beacon, reading.distance
        else:
            frame, value = reading.beacon + MINUS + reading.reference, reading.difference
        message = self.stamped("sensor_msgs/msg/Range", reading.time, frame)
        message.range = math.inf if abs(value) > _LARGEST_FLOAT32 else value
        reach = max(_REACH, 2 * abs(value)) if abs(value) <= _LARGEST_FLOAT32 else _REACH
        message.min_range, message.max_range = -reach if value < 0 else 0.0, max_range or reach
        message.field_of_view = np.pi
        if isinstance(reading, Range) and hasattr(message, "variance"):
            message.variance = reading.variance
        return message

    def bearing(self, reading: Bearing) -> Any:
        """Return a `geometry_msgs/Vector3Stamped`, whose frame names the beacon."""
        message = self.stamped("geometry_msgs/msg/Vector3Stamped", reading.time, reading.beacon)
        level, up = (
            (1.0, math.nan)
            if reading.elevation is None
            else (np.cos(reading.elevation), np.sin(reading.elevation))
        )
        set_vector(message.vector, (level * np.cos(reading.azimuth), level * np.sin(reading.azimuth), up))
        return message

    def imu(self, sample: ImuSample, frame: str) -> Any:
        """Return a `sensor_msgs/Imu`, which says that it has no orientation."""
        message = self.stamped("sensor_msgs/msg/Imu", sample.time, frame)
        message.orientation_covariance[0] = -1.0
        set_vector(message.linear_acceleration, sample.acceleration)
        set_vector(message.angular_velocity, sample.angular_velocity)
        return message

    def pose(self, time: float, frame: str, pose: Pose) -> Any:
        """Return a `geometry_msgs/PoseStamped`."""
        message = self.stamped("geometry_msgs/msg/PoseStamped", time, frame)
        set_pose(message.pose, pose)
        return message

    def odometry(
        self, time: float, frame: str, child: str, pose: Pose, twist: Sequence[float] | None = None
    ) -> Any:
        """Return a `nav_msgs/Odometry`, without covariances."""
        message = self.stamped("nav_msgs/msg/Odometry", time, frame)
        message.child_frame_id = child
        set_pose(message.pose.pose, pose)
        if twist is not None:
            set_vector(message.twist.twist.linear, twist[:3])
            set_vector(message.twist.twist.angular, twist[3:])
        return message

    def transforms(self, time: float, links: Iterable[tuple[str, str, Pose]]) -> Any:
        """Return a `tf2_msgs/TFMessage` of (parent, child, parent_from_child) links."""
        message = self._new("tf2_msgs/msg/TFMessage")
        for parent, child, pose in links:
            link = self.stamped("geometry_msgs/msg/TransformStamped", time, parent)
            link.child_frame_id = child
            set_pose(link.transform, pose)
            message.transforms.append(link)
        return message

    def markers(self, frame: MarkerFrame, axes: str = "opencv") -> Any:
        """Return one image's markers as a `tf2_msgs/TFMessage`, with a detector's `axes`."""
        links = []
        for sighting in frame.sightings:
            rotation = IDENTITY if sighting.rotation is None else sighting.rotation * MARKER_AXES[axes]
            links.append((frame.camera, f"marker_{sighting.marker}", Pose(sighting.position, rotation)))
        return self.transforms(frame.time, links)

    def calibration(self, time: float, calibration: Calibration, map_frame: str = "map") -> Any:
        """Return the `tf2_msgs/TFMessage` of the `calibration` topic."""
        visual = map_frame, VISUAL_FRAME, calibration.map_from_visual
        lever = calibration.camera, calibration.sensor, Pose(calibration.lever_arm)
        return self.transforms(time, [visual, lever])
