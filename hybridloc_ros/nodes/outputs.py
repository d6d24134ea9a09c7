"""Publishes one robot's estimates."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from tf2_msgs.msg import TFMessage

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.transform_tree import TransformTree
from hybridloc_ros.measurements import UNOBSERVED, Estimate
from hybridloc_ros.messages.encoding import set_header, set_pose, set_vector
from hybridloc_ros.messages.topics import in_namespace
from hybridloc_ros.nodes.base import ReportingNode, encode

_PATH_POSES, _PATH_SPACING = 1000, 0.05
_PATH_SIGMA = 0.7  # metres: the guesses of a search would only scribble over the path
_UNKNOWN = UNOBSERVED * np.eye(6)


@dataclass(frozen=True)
class TfSettings:
    """How the estimates enter TF."""

    map_frame: str
    publish: bool
    tolerance: float


class RobotOutputs:
    """The `pose`, `odometry`, `path` and TF of one robot."""

    def __init__(
        self, node: ReportingNode, namespace: str, base_frame: str, tree: TransformTree, tf: TfSettings
    ) -> None:
        self.base_frame, self.tree, self._tf = base_frame, tree, tf
        self.odom_frame: str | None = None  # the base's parent, once known; empty if it is another robot's
        self._poses = node.create_publisher(PoseWithCovarianceStamped, in_namespace(namespace, "pose"), 100)
        self._odometry = node.create_publisher(Odometry, in_namespace(namespace, "odometry"), 100)
        self._paths = node.create_publisher(Path, in_namespace(namespace, "path"), 1)
        self._transforms = node.create_publisher(TFMessage, "/tf", 100)
        self._pose_message = PoseWithCovarianceStamped()
        self._odometry_message = Odometry(child_frame_id=base_frame)
        self.restart()

    def restart(self) -> None:
        """Let the stamps begin again, after the clock has jumped."""
        self._pose_time = self._odometry_time = -math.inf
        self._path: deque[Any] = deque(maxlen=_PATH_POSES)
        self._map_from_odom: Pose | None = None
        self._path_end = np.full(3, np.inf)

    def publish_pose(self, estimate: Estimate) -> None:
        """Publish on `pose`, unless a later one has gone out."""
        if estimate.time > self._pose_time + 1e-6:
            self._pose_time = estimate.time
            self._poses.publish(self._filled(self._pose_message, estimate))

    def publish_motion(self, estimate: Estimate, odom_from_base: Pose | None) -> None:
        """Publish on `odometry` and TF, and extend the path."""
        if estimate.time <= self._odometry_time + 1e-6:
            return
        self._odometry_time = estimate.time
        self._publish_odometry(estimate)
        if self._tf.publish:
            self._publish_transform(estimate, odom_from_base)
        settled = estimate.covariance[0, 0] + estimate.covariance[1, 1] < _PATH_SIGMA**2
        if settled and np.linalg.norm(estimate.pose.position - self._path_end) > _PATH_SPACING:
            self._path_end = estimate.pose.position
            self._path.append(encode.pose(estimate.time, self._tf.map_frame, estimate.pose))

    def publish_path(self) -> None:
        """Publish the recent path, if anyone is looking."""
        if self._path and self._paths.get_subscription_count():
            path = encode.stamped("nav_msgs/msg/Path", self._odometry_time, self._tf.map_frame)
            path.poses = list(self._path)
            self._paths.publish(path)

    def _publish_odometry(self, estimate: Estimate) -> None:
        twist = self._odometry_message.twist
        speeds = np.zeros(6) if estimate.twist is None else estimate.twist
        set_vector(twist.twist.linear, speeds[:3])
        set_vector(twist.twist.angular, speeds[3:])
        spread = _UNKNOWN if estimate.twist_covariance is None else estimate.twist_covariance
        twist.covariance = spread.ravel()
        self._odometry.publish(self._filled(self._odometry_message, estimate))

    def _publish_transform(self, estimate: Estimate, odom_from_base: Pose | None) -> None:
        if self.odom_frame is None:
            top, top_from_base = self.tree.root(self.base_frame)  # a base may hang under base_footprint
            link = self._tf.map_frame, top, estimate.pose @ top_from_base.inverse()
            self._transforms.publish(encode.transforms(estimate.time, [link]))
            return
        if odom_from_base:  # if the odometry's topic stops, the last correction is the best that we have
            self._map_from_odom = estimate.pose @ odom_from_base.inverse()
        if self.odom_frame and self._map_from_odom:
            link = self._tf.map_frame, self.odom_frame, self._map_from_odom
            self._transforms.publish(encode.transforms(estimate.time + self._tf.tolerance, [link]))

    def _filled(self, message: Any, estimate: Estimate) -> Any:
        set_header(message.header, estimate.time, self._tf.map_frame)
        set_pose(message.pose.pose, estimate.pose)
        message.pose.covariance = estimate.covariance.ravel()
        return message
