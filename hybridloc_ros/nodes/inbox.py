"""A localizer's input topics, read in batches."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from hybridloc_ros.kinds import KINDS, ODOMETRY, kind_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.measurements import Calibration, Message, Odometry
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.nodes.listener import Gate, Listener
from hybridloc_ros.site.description import Landmark

_COUNT, _FIRST_PARENT = slice(4, 8), 20  # places in a serialized TFMessage


class Inbox:
    """Holds the messages until `collect`. Those that place a robot call `on_arrival`, while it `wakes`."""

    def __init__(
        self,
        node: ReportingNode,
        localizer: Estimator,
        namespaces: Mapping[str, str],
        map_frame: str,
        on_arrival: Callable[[], None],
    ) -> None:
        self._node, self._localizer, self._map_frame = node, localizer, map_frame
        self.odom_frames: dict[str, str] = {}  # by robot, as its odometry topic names it
        self._arrived: list[Message] = []
        self._placing = False
        self._waking, polled, first = Gate(on_arrival), Gate(), len(node.listeners)
        site = localizer.scene.site
        self.follow_site()
        calibrations = (topics.in_namespace(ns, "calibration") for ns in ("", *namespaces.values()))
        self._calibration_topics = set(map(node.resolve_topic_name, calibrations))

        for source in (topics.STATIC_INPUT, *map(topics.calibration_input, self._calibration_topics)):
            node.listen_to(source, self._arrived.append, gate=polled)
        by_topic: dict[tuple[str, str], Listener] = {}
        self._excusing: list[tuple[Listener, Listener]] = []  # a topic, and one that it stands in for
        for robot, namespace in namespaces.items():
            for kind in KINDS:
                take, gate = (
                    (self._on_placing, self._waking) if kind.observation else (self._arrived.append, polled)
                )
                for source in kind.inputs(robot, site.robots[robot]):
                    noting = (
                        replace(source, decode=partial(self._odometry, robot)) if kind is ODOMETRY else source
                    )
                    listener = by_topic[namespace, source.topic] = node.listen_to(
                        noting, take, namespace, gate
                    )
                    if source.excuses:
                        self._excusing.append((listener, by_topic[namespace, source.excuses]))
        node.listen(
            topics.TRANSFORMS, "/tf", self._on_tf, expected=False, gate=polled, wanted=self._may_matter
        )
        self._listeners = node.listeners[first:]

    @property
    def wakes(self) -> bool:
        """Whether a measurement that places a robot is handled on arrival."""
        return self._waking.open

    @wakes.setter
    def wakes(self, value: bool) -> None:
        self._waking.open = value

    @property
    def awaits_calibration(self) -> bool:
        """Whether the site's markers need a calibration that a node is working on."""
        if not self._visual or self._localizer.scene.mounts.calibrations:
            return False
        return self._node.diagnostics.starting or any(
            map(self._node.count_publishers, self._calibration_topics)
        )

    def follow_site(self) -> None:
        """Note which markers of the site now in use need a calibration."""
        markers = self._localizer.scene.site.markers
        self._visual = {Landmark("marker", name) for name, marker in markers.items() if marker.visual}

    def collect(self) -> tuple[list[Message], bool]:
        """Return what has arrived, in the order of its stamps, and whether any of it places a robot."""
        for listener in self._listeners:
            listener.drain()
        for heard, silent in self._excusing:
            if heard.count and not silent.count and silent.how.expected:
                heard.how, silent.how = replace(heard.how, expected=True), replace(silent.how, expected=False)
        messages = sorted(self._arrived, key=lambda message: getattr(message, "time", -math.inf))
        placing, self._placing = self._placing, False
        self._arrived.clear()
        if placing and self.awaits_calibration and not any(isinstance(m, Calibration) for m in messages):
            # Markers that await their calibration are expected, so they draw no warning.
            kept = (kind_of(m).keeping(m, lambda landmark: landmark not in self._visual) for m in messages)
            messages = [message for message in kept if message]
        return messages, placing

    def _on_placing(self, message: Message) -> None:
        self._arrived.append(message)
        self._placing = True

    def _odometry(self, robot: str, message: Any) -> list[Odometry]:
        frame = self.odom_frames[robot] = message.header.frame_id.lstrip("/") or "odom"
        self._localizer.odom_frames.add(frame)
        return decoding.odometry(message, robot)

    def _may_matter(self, data: bytes) -> bool:
        """Sift serialized TF, most of which is the robot's other joints, or this node's own link from the map."""
        if data[_COUNT] == b"\1\0\0\0" and data.startswith(f"{self._map_frame}\0".encode(), _FIRST_PARENT):
            return False
        return any(frame.encode() in data for frame in self._localizer.scene.mounts.tree.followed)

    def _on_tf(self, message: Any) -> None:
        """Decode only the links above the robots' bases and sensors: a robot's other joints may be many."""
        followed = self._localizer.scene.mounts.tree.followed
        message.transforms = [
            link
            for link in message.transforms
            if link.child_frame_id.lstrip("/") in followed and link.header.frame_id != self._map_frame
        ]
        self._arrived += decoding.stamped_transforms(message)
