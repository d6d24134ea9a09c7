"""A first look at a bag that has no site file: some messages of each topic, and the tree of its frames."""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.field_paths import all_fields
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_storage import open_bag
from hybridloc_ros.recordings.bag_types import BagTypes

_MESSAGES = 300  # of each topic
_BURST = 20  # of those, that follow each other: a topic may carry its beacons in turn
_BULKY = ("Image", "PointCloud", "PointCloud2", "LaserScan", "OccupancyGrid", "CustomMsg", "Path")


class BagSample:
    """Each topic's type in `kinds`, its number of messages in `counts`, and some of them in `messages`."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self.messages = defaultdict[str, list[Any]](list)
        self.counts = defaultdict[str, int](int)
        with open_bag(path, Problems()) as reader:  # its damage is reported with its measurements
            connections = [each for each in reader.connections if each.msgcount]
            self.kinds = {
                each.topic: each.msgtype for each in sorted(connections, key=lambda each: each.topic)
            }
            self.fields_of = BagTypes(reader.typestore, [path if path.is_dir() else path.parent]).fields_of
            for each in connections:
                self.counts[each.topic] += each.msgcount
            wanted = [
                each
                for each in connections
                if not each.msgtype.endswith(_BULKY) and self._known(each.topic, problems)
            ]
            seen = defaultdict[str, int](int)
            with suppress(Exception):  # what comes before any damage is kept
                for connection, _, data in reader.messages(wanted) if wanted else ():
                    number, seen[connection.topic] = seen[connection.topic], seen[connection.topic] + 1
                    if number // _BURST % (1 + self.counts[connection.topic] // _MESSAGES) == 0:
                        with suppress(Exception):  # and so is what follows one bad message
                            self.messages[connection.topic].append(
                                reader.deserialize(data, connection.msgtype)
                            )
        self.parents: dict[str, str] = {}
        self.static: dict[str, Pose] = {}  # each fixed frame in its parent
        for topic in self.of_kind(topics.TRANSFORMS):
            for link in (link for message in self.messages[topic] for link in message.transforms):
                if topic.rpartition("/")[2] in ("tf", "tf_static"):
                    parent, child = decoding.link_frames(link)
                    self.parents[child] = parent
                    if topic.endswith("_static"):
                        with suppress(InputError):
                            self.static[child] = decoding.pose(link.transform)

    def of_kind(self, *kinds: str) -> list[str]:
        """List the topics of some types, the busiest first."""
        return sorted((t for t, kind in self.kinds.items() if kind in kinds), key=lambda t: -self.counts[t])

    def frames(self, topic: str) -> list[str]:
        """List the frames that a topic's headers name."""
        names = (getattr(getattr(each, "header", None), "frame_id", "") for each in self.messages[topic])
        return list(dict.fromkeys(name.strip().lstrip("/") for name in names))

    def ancestors(self, frame: str) -> list[str]:
        """Return a frame, and those above it on TF."""
        chain = [frame]
        while (parent := self.parents.get(chain[-1])) and parent not in chain:
            chain.append(parent)
        return chain

    def fixed_pose(self, frame: str) -> tuple[str, Pose]:
        """Return the topmost frame to which one is fixed, and its pose there."""
        pose = Pose()
        for each in self.ancestors(frame):
            if each not in self.static:
                break
            frame, pose = self.parents[each], self.static[each] @ pose
        return frame, pose

    def _known(self, topic: str, problems: Problems) -> bool:
        try:
            all_fields(self.kinds[topic], self.fields_of)
        except InputError as error:
            problems.add(f"{topic}: {error}")
            return False
        return True
