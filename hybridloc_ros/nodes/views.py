"""Publishes a localizer's views for `monitor_node`."""

from collections.abc import Mapping

from std_msgs.msg import String

from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.page.viewer import Viewer

VIEW_TOPIC, VIEW_TYPE = "monitor_view", "std_msgs/msg/String"


class Views:
    """The `monitor_view` topic. There is a `viewer` only while something listens, so it costs nothing otherwise."""

    def __init__(self, node: ReportingNode, localizer: Estimator) -> None:
        self.viewer: Viewer | None = None
        self._localizer, self._publisher = localizer, node.create_publisher(String, VIEW_TOPIC, 1)

    def publish(self, now: float, latest: Mapping[str, Estimate], statuses: Mapping[str, str]) -> None:
        """Publish the present view, if anything listens."""
        if not self._publisher.get_subscription_count():
            self.viewer = None
            return
        if self.viewer is None:
            self.viewer = Viewer(self._localizer)
            for estimate in latest.values():
                self.viewer.note(estimate)
        self._publisher.publish(String(data=self.viewer.view(now, statuses).to_json()))
