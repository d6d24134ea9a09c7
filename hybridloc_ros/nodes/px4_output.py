"""Feeds PX4 over its own ROS 2 link."""

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.messages import px4
from hybridloc_ros.messages.topics import in_namespace
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.nodes.listener import message_type
from hybridloc_ros.nodes.map_link import heading_known

_QOS = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)  # as PX4 subscribes
_JUMP = 5.0  # sigmas of a step that the robot's motion does not explain


class Px4Output:
    """Sends the position while the status is `ok`, and the attitude and velocity while the heading is known too."""

    def __init__(self, node: ReportingNode, namespace: str) -> None:
        try:
            kind = message_type(px4.VEHICLE_ODOMETRY)
        except InputError as error:
            raise InputError("parameter 'px4' needs px4_msgs; source the workspace that has it") from error
        if not hasattr(kind, "POSE_FRAME_NED"):
            raise InputError("parameter 'px4' needs the px4_msgs and the firmware of PX4 1.14 or later")
        self._message = kind()
        self._publisher = node.create_publisher(
            kind, in_namespace(namespace, "fmu/in/vehicle_visual_odometry"), _QOS
        )
        self._last: Estimate | None = None  # the previous estimate, if it was sent

    def restart(self) -> None:
        """Have the next message count as a reset."""
        self._last = None

    def publish(self, estimate: Estimate) -> None:
        """Send an estimate that can be trusted. After a gap or a jump, PX4 is told to reset its own to it."""
        last, self._last = self._last, estimate if estimate.status == "ok" else None
        if self._last is None:
            return
        if last is None or _jumped(last, estimate):
            self._message.reset_counter = (self._message.reset_counter + 1) % 256
        px4.set_odometry(self._message, estimate, heading_known=heading_known(estimate))
        self._publisher.publish(self._message)


def _jumped(last: Estimate, estimate: Estimate) -> bool:
    if last.twist is None or not (heading_known(last) and heading_known(estimate)):
        axes, moved = [0, 1, 2], np.zeros(6)
    else:
        axes = [0, 1, 2, 5]
        moved = (last.twist.reshape(2, 3) @ last.pose.rotation.T).ravel() * (estimate.time - last.time)
    step = (estimate.pose.minus(last.pose) - moved)[axes]
    variances = (last.covariance + estimate.covariance).diagonal()[axes]
    return bool((step**2 > _JUMP**2 * variances).any())
