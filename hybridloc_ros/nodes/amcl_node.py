"""`amcl_node`: what Nav2's tools expect of AMCL, on behalf of the localizer."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.lifecycle import LifecycleNodeMixin

from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import LATCHED, ReportingNode, run
from hybridloc_ros.nodes.diagnostics import Health
from hybridloc_ros.nodes.map_link import HEADING_SIGMA


class AmclNode(LifecycleNodeMixin, ReportingNode):
    """A lifecycle node that, while active, latches `pose` as `amcl_pose` once the heading is known."""

    def __init__(self) -> None:
        ReportingNode.__init__(self, "amcl_node")
        LifecycleNodeMixin.__init__(self)
        self._publisher = self.create_lifecycle_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        self._oriented = False
        self.listen(topics.POSE, "pose", self._on_pose, expected=False, depth=1)

    def health(self) -> Health:
        """Say what Nav2 is waiting for."""
        if not self._publisher.is_activated:
            return Health(summary="inactive")
        if not self._oriented:
            return Health(False, "waiting for a pose with a heading: drive a metre, or give an initial pose")
        return Health(summary="active")

    def leave(self) -> None:
        """Free the state machine too, which rclpy does not: it would keep DDS running while Python exits."""
        super().leave()
        self._state_machine.destroy_when_not_in_use()

    def _on_pose(self, message: Any) -> None:
        self._oriented = bool(message.pose.covariance[35] < HEADING_SIGMA**2)
        if self._oriented:
            self._publisher.publish(message)


def main() -> None:
    """Run the node."""
    run(AmclNode)


if __name__ == "__main__":
    main()
