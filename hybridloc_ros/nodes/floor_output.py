"""Publishes which floor a robot is on."""

from std_msgs.msg import String

from hybridloc_ros.messages.topics import in_namespace
from hybridloc_ros.nodes.base import LATCHED, ReportingNode
from hybridloc_ros.site.description import Site


class FloorOutput:
    """`floor` has the floor's name, or is empty between floors. `floor_map` has the path of the last floor's map."""

    def __init__(self, node: ReportingNode, namespace: str) -> None:
        self._publishers = {
            topic: node.create_publisher(String, in_namespace(namespace, topic), LATCHED)
            for topic in ("floor", "floor_map")
        }
        self._sent: dict[str, str] = {}

    def publish(self, floor: str | None, site: Site) -> None:
        """Publish what has changed."""
        texts = {"floor": floor or ""} | ({"floor_map": str(site.floors[floor].map or "")} if floor else {})
        for topic, text in texts.items():
            if self._sent.get(topic) != text:
                self._sent[topic] = text
                self._publishers[topic].publish(String(data=text))
