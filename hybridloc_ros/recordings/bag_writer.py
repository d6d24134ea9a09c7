"""Writes MCAP bags, without ROS."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import (
    Nodetype,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import ODOMETRY, kind_of
from hybridloc_ros.measurements import (
    Calibration,
    Measurement,
    Odometry,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.messages import topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.places import Places

_TYPES = get_typestore(Stores.ROS2_JAZZY)
_FOREVER = QosTime(9223372036, 854775807)
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    100,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    _FOREVER,
    _FOREVER,
    QosLiveliness.AUTOMATIC,
    _FOREVER,
    avoid_ros_namespace_conventions=False,
)


class Entry(NamedTuple):
    """One serialized message."""

    time: float
    topic: str
    kind: str
    data: bytes


def write_entries(folder: Path, entries: list[Entry]) -> None:
    """Write a new bag."""
    write_in_order(folder, sorted(entries, key=lambda entry: entry.time))


def write_in_order(folder: Path, entries: Iterable[Entry]) -> None:
    """Write a new bag of entries that come in time order, and need not all be held."""
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {}
        for time, topic, kind, data in entries:
            if topic not in connections:
                profiles = [_LATCHED] if topic.endswith(("/tf_static", "/calibration")) else []
                connections[topic] = writer.add_connection(
                    topic, kind, typestore=_TYPES, offered_qos_profiles=profiles
                )
            writer.write(connections[topic], max(round(time * 1e9), 0), data)


def write_bag(folder: Path, recording: Recording, site: Site) -> None:
    """Write a recording on the topics that the nodes listen to; with several robots, in their namespaces."""
    write_entries(folder, [entry(site, *each) for each in _messages(recording, site)])


def entry(site: Site, time: float, robot: str, topic: str, message: Any) -> Entry:
    """Serialize a message, for a topic that is relative to its robot's namespace."""
    namespace = topics.ros_name(robot) if len(site.robots) > 1 else ""
    topic, kind = "/" + topics.in_namespace(namespace, topic).lstrip("/"), message.__msgtype__
    return Entry(time, topic, kind, bytes(_TYPES.serialize_cdr(message, kind)))


def mount_links(site: Site) -> list[tuple[str, str, Pose]]:
    """List the mounts that the site states, as links of the static TF tree."""
    return [
        (robot.base_frame, device.frame or name, device.mount)
        for robot in site.robots.values()
        for name, device in robot.devices
        if device.mount and (device.frame or name) != robot.base_frame
    ]


def _messages(recording: Recording, site: Site) -> Iterator[tuple[float, str, str, Any]]:
    """Yield the time, robot, topic and ROS message of everything in a recording."""
    encode, places = Encoder(blank_message), Places(site)
    cameras = {name: owner for owner, robot in site.robots.items() for name in robot.cameras}
    time = next((m.time for m in recording.messages if isinstance(m, Measurement)), 0.0)
    on_tf = {m.child for m in recording.messages if isinstance(m, StaticTransform | StampedTransform)}
    if mounts := [link for link in mount_links(site) if link[1] not in on_tf]:
        yield time, "", "/tf_static", encode.transforms(time, mounts)
    for m in recording.messages:
        time = m.time if isinstance(m, Measurement) else time
        if isinstance(m, Odometry):
            robot = places.bodies[ODOMETRY.owner(m, places)]
            parent = "odom" if len(site.robots) == 1 else f"{m.robot}/odom"
            child = m.frame or robot.base_frame
            yield time, m.robot, robot.odom_topic, encode.odometry(time, parent, child, m.pose, m.twist)
            if child not in on_tf:
                yield time, "", "/tf", encode.transforms(time, [(parent, child, m.pose)])
        elif isinstance(m, Calibration):
            yield time, cameras.get(m.camera, ""), "calibration", encode.calibration(time, m)
        elif isinstance(m, StaticTransform | StampedTransform):
            topic = "/tf_static" if isinstance(m, StaticTransform) else "/tf"
            yield time, "", topic, encode.transforms(time, [(m.parent, m.child, m.parent_from_child)])
        elif isinstance(m, Measurement):
            owner = kind_of(m).owner(m, places)
            yield time, places.robots[owner], *kind_of(m).encode(m, places.bodies[owner], encode)
    yield from truth_messages(recording.truth)


def truth_messages(truth: Mapping[str, Array]) -> Iterator[tuple[float, str, str, Any]]:
    """Yield the time, robot, topic and ROS message of each true pose."""
    encode = Encoder(blank_message)
    for name, rows in truth.items():
        for row in rows:
            pose = Pose.of(row[1:4], row[4:] if row[4:].any() else (0, 0, 0, 1))
            yield row[0], name, "truth", encode.pose(row[0], "map", pose)


def blank_message(kind: str) -> Any:
    """Return a message of zeros, as rclpy's constructors do."""
    return _TYPES.types[kind](*(_zero(*description) for _, description in _TYPES.fielddefs[kind][1]))


def _zero(node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.NAME:
        return blank_message(detail)
    if node == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    if node == Nodetype.ARRAY:
        return np.zeros(detail[1])
    return np.zeros(0, np.uint8) if detail[0] == (Nodetype.BASE, ("uint8", 0)) else []
