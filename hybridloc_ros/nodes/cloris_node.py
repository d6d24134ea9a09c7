"""`cloris_node`: localizes a team, either centrally or as one of its peers."""

from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import String

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.peer import PeerLocalizer
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.localization.team.tracking_peer import TrackingPeer
from hybridloc_ros.messages.topics import ros_name
from hybridloc_ros.nodes.base import run
from hybridloc_ros.nodes.localizer_node import LocalizerNode

# The next report replaces a lost one.
_UNRELIABLE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class ClorisNode(LocalizerNode):
    """Localizes every robot of the site, or with `robot` only that one, together with its neighbours' nodes."""

    def __init__(self) -> None:
        super().__init__("cloris_node")
        scene = Scene(self.site, problems=self.problems)
        robot = self.parameter(
            "robot", "", "The one robot to localize, in a distributed team. By default, all of them."
        )
        self._peer: TrackingPeer | PeerLocalizer | None = None
        if not robot:
            self.start(self.localizer_by_mode(scene), {name: ros_name(name) for name in scene.robots})
            return
        robot = self.site.robot_named(robot)
        if self.mode_parameter() == "snapshot":
            self._peer = PeerLocalizer(scene, robot, self.window)
        else:
            self._peer = TrackingPeer(scene, robot, self.window, frugal=True)
        # The node may run in the team's namespace, or in its robot's.
        self._team = self.get_namespace().removesuffix(f"/{ros_name(robot)}").rstrip("/")
        self._inboxes: dict[str, Any] = {}
        self.listen(
            "std_msgs/msg/String",
            f"{self._team}/{ros_name(robot)}/peer_reports",
            self._on_report,
            expected=False,
        )
        self.start(self._peer, {robot: f"{self._team}/{ros_name(robot)}"})

    def on_period(self) -> None:
        """Take a round, and send each neighbour its report."""
        super().on_period()
        if self._peer is None:
            return
        for neighbour, report in self._peer.reports().items():
            if neighbour not in self._inboxes:
                topic = f"{self._team}/{ros_name(neighbour)}/peer_reports"
                self._inboxes[neighbour] = self.create_publisher(String, topic, _UNRELIABLE)
            self._inboxes[neighbour].publish(String(data=report.to_json()))

    def _on_report(self, message: Any) -> None:
        assert self._peer
        self._peer.hear(Report.from_json(message.data), self.measurement_time())


def main() -> None:
    """Run the node."""
    run(ClorisNode)


if __name__ == "__main__":
    main()
