"""Finds a bag's radios: in a known driver's messages, in an unknown one's, or as `sensor_msgs/Range`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hybridloc_ros.drafting.bag_sample import BagSample
from hybridloc_ros.drafting.outline import GUESS, Node, flow, in_order, word
from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import Message, Range, normal_id
from hybridloc_ros.messages import drivers, topics
from hybridloc_ros.messages.field_paths import all_fields
from hybridloc_ros.messages.mapping import FieldMapping

_RADIO_WORDS = re.compile(r"uwb|tof|twr|tdoa|aoa|rtls|anchor|beacon|rang|dist|bearing|rtt|ftm", re.IGNORECASE)
_NOT_RADIOS = re.compile(
    r"sonar|cliff|altim|height|lidar|laser|prox|rangefinder|(^|[/_])ir([/_\d]|$)|sensor_distance",
    re.IGNORECASE,
)
_STANDARD = re.compile(
    r"(sensor|geometry|nav|tf2|visualization|diagnostic|rosgraph|mavros|px4|vision)_msgs/|rcl_"
)
_ID = re.compile(r"([A-Za-z]*\d[A-Za-z\d]*)")  # a word with a digit in it
_FARTHEST = (100.0, 1500.0)  # a median range above these is in centimetres, and in millimetres


class Radio(NamedTuple):
    """One range sensor."""

    topic: str  # any of its own
    node: Node
    frame: str = ""  # that its messages name
    name: str = "radio"


def find_radios(bag: BagSample, base: str) -> list[Radio]:
    """Return the radios, of whichever robots."""
    found, single = [], []
    for topic in bag.of_kind(topics.RANGE):
        frames = bag.frames(topic)
        if len(frames) > 1:
            found.append(
                Radio(topic, Node(children={"topic": Node(word(topic), "each message names its beacon")}))
            )
        elif (
            frames
            and not _NOT_RADIOS.search(topic)
            and (base not in bag.ancestors(frames[0]) or _RADIO_WORDS.search(topic))
        ):
            single.append(topic)  # and not a range finder that is mounted on the robot
    for topic in bag.of_kind(topics.BEARING):
        if re.search("bearing|aoa", topic) and not found:
            found.append(Radio(topic, Node(children={"topic": Node(word(topic), "angles of arrival")})))
    patterns = defaultdict(list)
    for topic in bag.kinds:
        if topic in single or _gives_one_beacon(bag, topic):
            patterns[_ID.sub("#", topic), bag.kinds[topic]].append(topic)
        elif fields := _fields(bag, topic):
            found.append(
                Radio(
                    topic,
                    Node(children={"topic": Node(word(topic), bag.kinds[topic]), **fields[1]}),
                    "".join(bag.frames(topic)[:1]),
                )
            )
    for own in patterns.values():
        found += _by_beacon(bag, own) if len(own) > 1 else ()
    return found


def _fields(bag: BagSample, topic: str) -> tuple[dict[str, str], dict[str, Node]] | None:
    """Return the mapping that reads ranges from a topic, and what the site must say of it; None if there is none."""
    kind = bag.kinds[topic]
    if _STANDARD.match(kind) or not bag.messages[topic]:
        return None
    fields = all_fields(kind, bag.fields_of)
    if known := drivers.recognised(kind, fields, markers=False):
        senders = _senders(bag, topic, known)
        stated = {"valid": f"{known['sender'].replace('[]', '')} == {senders[0]}"} if len(senders) > 1 else {}
        remark = f"{GUESS}the radios {', '.join(senders)} share this topic"
    elif _RADIO_WORDS.search(f"{topic} {kind}") and not _NOT_RADIOS.search(topic):
        known = stated = drivers.proposed(kind, fields, markers=False)
        remark = f"{GUESS}by the names of its fields"
    else:
        return None
    if not known or not (readings := _readings(bag, topic, stated)):
        return None
    distances = [each.distance for each in readings if isinstance(each, Range)]
    if stated.get("unit") == "m" and distances and (median := np.median(distances)) > _FARTHEST[0]:
        stated["unit"] = "mm" if median > _FARTHEST[1] else "cm"
    elif stated.get("unit") == "mm" and distances and np.median(distances) < _FARTHEST[1] / 1000:
        stated["unit"] = "cm"
    return known, {
        "fields": Node(flow((key, word(path)) for key, path in stated.items()), remark)
    } if stated else {}


def _senders(bag: BagSample, topic: str, known: Mapping[str, str]) -> list[str]:
    """List the radios of a driver that puts them all on one topic."""
    if "sender" not in known or "reversed" in known:
        return []
    mapping = {"id": known["sender"], "range": known["range"]}
    return in_order({each.beacon for each in _readings(bag, topic, mapping) if isinstance(each, Range)})


def _readings(bag: BagSample, topic: str, stated: Mapping[str, str]) -> list[Message]:
    found: list[Message] = []
    with suppress(InputError):
        mapping = FieldMapping(bag.kinds[topic], bag.fields_of, stated, markers=False)
        named = "id" in stated or not stated or "[]" in stated.get("range", "") or len(bag.frames(topic)) > 1
        for message in bag.messages[topic]:
            with suppress(InputError):
                found += mapping.ranges(message, 0.0, "", [] if named else ["its beacon"])
    return found


def _gives_one_beacon(bag: BagSample, topic: str) -> bool:
    """Tell whether a topic of a driver's own type stands for one beacon, as `/uwb/anchor3` may."""
    if not (_ID.search(topic) and (fields := _fields(bag, topic))):
        return False
    stated = fields[0] if fields[1] else {}
    return len({getattr(each, "beacon", "") for each in _readings(bag, topic, stated)}) == 1


def _by_beacon(bag: BagSample, names: Sequence[str]) -> Iterator[Radio]:
    """Make radios of topics that differ only in the ids of a beacon, or of a pair."""
    ids = np.array([_ID.findall(topic) for topic in names])
    varying = [column.tolist() for column in ids.T if len(set(column)) > 1]
    radios, beacons = varying[-2:] if len(varying) > 1 else (["radio"] * len(names), varying[0])
    if len(set(radios)) > len(set(beacons)):
        radios, beacons = beacons, radios
    frames = ["".join(bag.frames(topic)[:1]) for topic in names]
    if len(varying) == 1 and len(set(frames)) == len(names):
        beacons = frames
    chosen, remark = in_order(set(radios)), ""
    if set(radios) & set(beacons):  # all range to all, so take the one whose ranges change most
        spreads = np.array(
            [np.std([getattr(m, "range", 0.0) for m in bag.messages[topic]]) for topic in names]
        )
        chosen = [
            max(chosen, key=lambda radio: float(np.nan_to_num(np.median(spreads[np.array(radios) == radio]))))
        ]
        remark = (
            f"{GUESS}radio {chosen[0]} moves most, so it is taken for the robot's, and the others for beacons"
        )
    for radio in chosen:
        own = {normal_id(b): topic for r, b, topic in zip(radios, beacons, names, strict=True) if r == radio}
        listed = Node(comment=remark, children={beacon: Node(word(own[beacon])) for beacon in in_order(own)})
        fields = _fields(bag, names[0])
        node = Node(children={"beacon_topics": listed, **(fields[1] if fields else {})})
        name = radio if radio == "radio" else f"radio_{radio}"
        yield Radio(next(iter(own.values())), node, frames[0] if len(set(frames)) == 1 else "", name)
