"""Describes the robot of a bag: its sensors' topics, its base frame, and its mounts."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from hybridloc_ros.drafting.bag_radios import find_radios
from hybridloc_ros.drafting.bag_sample import BagSample
from hybridloc_ros.drafting.outline import GUESS, Node, flow, word
from hybridloc_ros.errors import InputError
from hybridloc_ros.messages import decoding, drivers, px4, topics
from hybridloc_ros.messages.field_paths import all_fields

_TRUTH = re.compile(r"truth|(^|[/_])gt([/_]|$)|vicon|mocap|vrpn|optitrack|vive|leica|qualisys", re.IGNORECASE)
_RADIO_FRAME = re.compile(r"uwb|radio|listener|rtls|pozyx|dwm|linktrack|hedge|(^|[/_])tag", re.IGNORECASE)
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


def unmounted_radio(node: Node) -> None:
    """Put a range sensor at the base's origin."""
    node.put("position", "[0, 0, 0]", f"{GUESS}on the robot's base; measure it, at least its height")


def unmounted_camera(node: Node) -> None:
    """Put a camera at the base's origin, looking forward."""
    node.put("position", "[0, 0, 0]", f"{GUESS}on the robot's base; measure it, at least its height")
    node.put("orientation", "[-0.5, 0.5, -0.5, 0.5]", f"{GUESS}it looks forward, and is upright")


def describe_robot(bag: BagSample, namespace: str) -> tuple[Node, list[str]]:
    """Return the robot's entry, and the namespaces of the other robots. Without a `namespace`, take the first."""
    odometries = [t for t in bag.of_kind(topics.ODOMETRY) if bag.messages[t] and _is_odometry(bag, t)]
    radios = find_radios(bag, _base_frame(bag, odometries))
    cameras = list(_cameras(bag))
    spaces = _robots([[radio.topic for radio in radios], odometries])
    if namespace and not any(topic.lstrip("/").startswith(f"{namespace}/") for topic in bag.kinds):
        raise InputError(f"--robot {namespace}: the bag has no topic under /{namespace}/")
    others = [space for space in spaces if space != (namespace or spaces[0])]

    def own(topic: str) -> bool:
        return topic.lstrip("/").partition("/")[0] not in others

    robot, odometries = Node(), list(filter(own, odometries))
    base = _base_frame(bag, odometries)
    robot.put(
        "base_frame",
        word(base),
        "" if odometries or base in {*bag.parents, *bag.parents.values()} else "not on TF",
    )
    if odometries:
        alternatives = f"{GUESS}there is also {', '.join(odometries[1:])}" if odometries[1:] else ""
        robot.put("odom_topic", word(odometries[0]), alternatives)
    radios = [radio for radio in radios if own(radio.topic)]
    on_robot = [frame for frame in bag.static if _RADIO_FRAME.search(frame) and _joined(bag, frame, base)]
    for radio in radios:
        if _joined(bag, radio.frame, base) and radio.frame != base:
            radio.node.put("frame", word(radio.frame), "its mount is on TF")
        elif len(radios) == len(on_robot) == 1:
            radio.node.put("frame", word(on_robot[0]), f"{GUESS}by its name, this frame on TF is the radio's")
        else:
            unmounted_radio(radio.node)
        _add(robot.at("range_sensors"), radio.name, radio.node)
    for topic, frame, node in cameras:
        if own(topic):
            _mount_camera(bag, node, frame, base, alone=len(cameras) == 1)
            _add(robot.at("cameras"), "camera", node)
    for topic in [t for t in bag.of_kind(topics.IMU, px4.SENSOR_COMBINED) if own(t) and bag.messages[t]][:1]:
        robot.at("imus", "imu").put("topic", word(topic))
        if _joined(bag, frame := bag.frames(topic)[0], base):
            robot.at("imus", "imu").put("frame", word(frame), "its mount is on TF")
    return robot, others


def _robots(groups: Sequence[Sequence[str]]) -> list[str]:
    """List the namespaces under which one and the same topic appears, as a team's do."""
    spaces: set[str] = set()
    for names in groups:
        parts = [topic.lstrip("/").partition("/") for topic in names]
        rests = Counter(rest for _, _, rest in parts if rest)
        spaces |= {space for space, _, rest in parts if rests[rest] > 1}
    # The radios of one robot may have a namespace each, and so may its sources of odometry.
    stems = Counter(re.sub(r"\d+", "", space) for space in spaces)
    return sorted(s for s in spaces if stems[re.sub(r"\d+", "", s)] > 1 and not _RADIO_FRAME.match(s))


def _is_odometry(bag: BagSample, topic: str) -> bool:
    """Tell it from the poses of a localizer or of motion capture, which would give the answer away."""
    return not _TRUTH.search(topic) and bag.frames(topic)[0].rpartition("/")[2] != "map"


def _base_frame(bag: BagSample, odometries: Sequence[str]) -> str:
    named = [bag.messages[topic][0].child_frame_id.lstrip("/") for topic in odometries[:1]]
    frames = sorted({*bag.parents, *bag.parents.values()}, key=lambda frame: (len(frame), frame))
    usual = [frame for frame in frames if frame.rpartition("/")[2] in ("base_link", "base_footprint")]
    return next(filter(None, [*named, *usual]), "base_link")


def _joined(bag: BagSample, frame: str, base: str) -> bool:
    """Tell whether TF gives a frame's place on the robot."""
    return bool(frame) and (
        base in bag.ancestors(frame) or bag.fixed_pose(frame)[0] == bag.fixed_pose(base)[0]
    )


def _add(section: Node, stem: str, node: Node) -> None:
    name = next(name for n in range(1, 1000) if (name := stem + (str(n) * (n > 1))) not in section.children)
    section.children[name] = node


def _mount_camera(bag: BagSample, node: Node, frame: str, base: str, *, alone: bool) -> None:
    if _joined(bag, frame, base) and frame != base:
        node.put("frame", word(frame), "its mount is on TF")
        return
    if frame and not alone:
        node.put("frame", word(frame), "tells it from the other cameras")
    unmounted_camera(node)


def _cameras(bag: BagSample) -> Iterator[tuple[str, str, Node]]:
    """Yield each camera's topic, optical frame and entry: by its detections, or else by its images."""
    found: dict[str, tuple[str, str, Node]] = {}
    for topic, kind in bag.kinds.items():
        frames, node = [], Node(children={"topic": Node(word(topic), kind)})
        if kind == topics.TRANSFORMS and not topic.endswith("_static"):
            links = (link for message in bag.messages[topic] for link in message.transforms)
            frames = [
                decoding.link_frames(link)[0] for link in links if decoding.is_marker(link.child_frame_id)
            ]
        elif bag.messages[topic] and not kind.startswith(("visualization_msgs", "geometry_msgs", "tf2_msgs")):
            fields = all_fields(kind, bag.fields_of)
            if drivers.recognised(kind, fields, markers=True):
                frames = bag.frames(topic)
            elif re.search("aruco|april|fiducial|marker", kind, re.IGNORECASE):
                with suppress(KeyError):
                    guess = drivers.proposed(kind, fields, markers=True)
                    stated = flow((key, word(guess[key])) for key in ("id", "pose"))
                    node.put("fields", stated, f"{GUESS}by the names of its fields")
                    frames = bag.frames(topic)
        for frame in dict.fromkeys(frames):
            if frame not in found or found[frame][0].endswith("/tf"):  # a detector may publish both
                found[frame] = topic, frame, Node(children=dict(node.children))
    if not found and bag.of_kind(*_IMAGES):
        for topic in bag.of_kind("sensor_msgs/msg/CameraInfo"):
            for frame in bag.frames(topic)[:1]:
                found.setdefault(
                    frame, (topic, frame, Node(comment=f"its markers are found in the images beside {topic}"))
                )
    yield from found.values()
