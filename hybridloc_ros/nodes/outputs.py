"""Publishes one robot's estimates."""

import math
import time
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from tf2_msgs.msg import TFMessage

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import UNOBSERVED, Estimate
from hybridloc_ros.messages.encoding import set_header, set_pose, set_vector
from hybridloc_ros.messages.topics import in_namespace
from hybridloc_ros.nodes.base import ReportingNode, encode
from hybridloc_ros.nodes.map_link import MapLink, heading_known, spread
from hybridloc_ros.nodes.px4_output import Px4Output

_PATH_POSES, _PATH_SPACING = 1000, 0.05
_PATH_RATE = 400  # poses a second: the whole path is sent each time, so a long one is sent less often
_PATH_SIGMA = 0.7  # metres: less certain poses are left out of the path
_UNKNOWN = UNOBSERVED * np.eye(6)


class RobotOutputs:
    """The poses, `odometry`, `path` and TF of one robot. No message is built that nobody would hear."""

    def __init__(
        self, node: ReportingNode, namespace: str, link: MapLink, *, strict: bool, px4: bool
    ) -> None:
        self.link, self._frame, self._strict = link, link.settings.map_frame, strict
        self._poses = node.create_publisher(PoseWithCovarianceStamped, in_namespace(namespace, "pose"), 100)
        self._trusted = node.create_publisher(
            PoseWithCovarianceStamped, in_namespace(namespace, "trusted_pose"), 100
        )
        self._px4 = Px4Output(node, namespace) if px4 else None
        self._odometry = node.create_publisher(Odometry, in_namespace(namespace, "odometry"), 100)
        self._paths = node.create_publisher(Path, in_namespace(namespace, "path"), 1)
        self._transforms = node.create_publisher(TFMessage, "/tf", 100)
        self._pose_message = PoseWithCovarianceStamped()
        self._odometry_message = Odometry(child_frame_id=link.base_frame)
        self._tf_message = TFMessage(transforms=[TransformStamped()])
        self.restart()

    @property
    def has_pose_listeners(self) -> bool:
        """Whether anything subscribes to `pose`."""
        return bool(self._poses.get_subscription_count())

    def restart(self) -> None:
        """Let the stamps begin again, after the clock has jumped."""
        self._pose_time = self._odometry_time = self._path_due = -math.inf
        self._path: deque[Any] = deque(maxlen=_PATH_POSES)
        self._unsent: deque[tuple[float, Pose]] = deque(maxlen=_PATH_POSES)
        self._path_end = [math.inf] * 3
        self.link.restart()
        if self._px4:
            self._px4.restart()

    def publish_pose(self, estimate: Estimate) -> bool:
        """Publish on `pose`, unless one as late has gone out, and tell whether it did."""
        if estimate.time <= self._pose_time + 1e-6 or not self.has_pose_listeners:
            return False
        self._pose_time = estimate.time
        self._poses.publish(self._filled(self._pose_message, estimate))
        return True

    def publish_motion(self, estimate: Estimate, odom_frame: str | None) -> None:
        """Publish what is due at the end of a period, and extend the path."""
        if estimate.time <= self._odometry_time + 1e-6:
            return
        self._odometry_time = estimate.time
        trusted = estimate.status == "ok" and heading_known(estimate)
        if (trusted or not self._strict) and self._odometry.get_subscription_count():
            self._publish_odometry(estimate)
        if trusted and self._trusted.get_subscription_count():
            self._trusted.publish(self._filled(self._pose_message, estimate))
        if self._px4:
            self._px4.publish(estimate)
        if self.link.settings.publish and (found := self.link.transform(estimate, odom_frame)):
            (link,) = self._tf_message.transforms
            stamp, link.child_frame_id, pose = found
            set_header(link.header, stamp, self._frame)
            set_pose(link.transform, pose)
            self._transforms.publish(self._tf_message)
        position = estimate.pose.position.tolist()
        if spread(estimate) < _PATH_SIGMA and math.dist(position, self._path_end) > _PATH_SPACING:
            self._path_end = position
            self._unsent.append((estimate.time, estimate.pose))

    def publish_path(self) -> None:
        """Publish the recent path, if anyone is looking."""
        if time.monotonic() < self._path_due or not self._paths.get_subscription_count():
            return
        self._path += [encode.pose(stamp, self._frame, pose) for stamp, pose in self._unsent]
        self._unsent.clear()
        if self._path:
            path = encode.stamped("nav_msgs/msg/Path", self._odometry_time, self._frame)
            path.poses = list(self._path)
            self._paths.publish(path)
            self._path_due = time.monotonic() + len(self._path) / _PATH_RATE

    def _publish_odometry(self, estimate: Estimate) -> None:
        twist = self._odometry_message.twist
        speeds = [0.0] * 6 if estimate.twist is None else estimate.twist.tolist()
        set_vector(twist.twist.linear, speeds[:3])
        set_vector(twist.twist.angular, speeds[3:])
        twist.covariance[:] = (
            _UNKNOWN if estimate.twist_covariance is None else estimate.twist_covariance
        ).ravel()
        self._odometry.publish(self._filled(self._odometry_message, estimate))

    def _filled(self, message: Any, estimate: Estimate) -> Any:
        set_header(message.header, estimate.time, self._frame)
        set_pose(message.pose.pose, estimate.pose)
        message.pose.covariance[:] = estimate.covariance.ravel()
        return message
