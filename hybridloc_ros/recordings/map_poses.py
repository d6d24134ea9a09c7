"""The poses of a robot's base that SLAM or AMCL recorded: in a TUM file, on a topic, or on TF."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, listed, suggestion
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.csv_folder import csv_files
from hybridloc_ros.recordings.tum import read_tum

_POSES = (topics.POSE, topics.TRUTH, topics.ODOMETRY, "geometry_msgs/msg/TransformStamped")
_Tree = Mapping[str, Mapping[str, list[list[float]]]]  # the rows of each link, by child and by parent


def read_map_poses(source: str, recording: Path, robot: str, base_frame: str) -> Trajectory:
    """Read the file, or the bag's topic or TF frame, that `source` names."""
    if Path(source).is_file():
        return _checked(read_tum(Path(source)), source)
    if csv_files(recording) or Path(source).suffix:
        raise InputError(f"--poses {source}: no such file; name a TUM file, or a topic or TF frame of a bag")
    from hybridloc_ros.recordings.bag_storage import open_bag

    with open_bag(recording, Problems()) as reader:  # its damage is reported with its measurements
        kinds = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        posed = [topic for topic, kind in kinds.items() if kind in _POSES]
        if named := _own([t for t in posed if f"/{t}".endswith("/" + source.lstrip("/"))], robot, source):
            if len(named) > 1:
                raise InputError(f"--poses {source}: the bag has {listed(named)}; name one in full")
            return _checked([decoding.pose_row(*each) for each in _messages(reader, named)], source)
        tree = _tree(reader, _own([t for t in kinds if t.rpartition("/")[2] in ("tf", "tf_static")], robot))
    frame = source.lstrip("/")
    if chain := _chain(tree, frame, [base_frame]) or _chain(tree, frame, [base_frame.partition("/")[2]]):
        return _composed([_checked(rows, source, fewest=1) for rows in chain], source)
    if any(frame in parents for parents in tree.values()):
        raise InputError(
            f"--poses {source}: the bag's TF does not lead from there to '{base_frame}'; "
            "record /tf and /tf_static, and check the site's `base_frame`"
        )
    choices = {*posed, *(parent for parents in tree.values() for parent in parents if parent not in tree)}
    raise InputError(
        f"--poses {source}: is not a file, pose topic or TF frame; {suggestion(source, choices)}"
    )


def _own(candidates: list[str], robot: str, exact: str = "") -> list[str]:
    """Of some topics, keep the one that is named in full, or else those under the robot's name and under none."""
    if exact in candidates:
        return [exact]
    own = [topic for topic in candidates if f"/{topics.ros_name(robot)}/" in topic]
    return own + [topic for topic in candidates if topic.rfind("/") <= 0] if own else candidates


def _messages(reader: Any, names: list[str]) -> Iterator[tuple[Any, float]]:
    wanted = [connection for connection in reader.connections if connection.topic in names]
    with suppress(Exception):  # what comes before any damage is kept, as for the measurements
        for connection, recorded, data in reader.messages(wanted) if wanted else ():
            yield reader.deserialize(data, connection.msgtype), recorded / 1e9


def _tree(reader: Any, names: list[str]) -> _Tree:
    tree: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for message, arrival in _messages(reader, names):
        for link in getattr(message, "transforms", ()):
            parent, child = decoding.link_frames(link)
            tree[child][parent].append(decoding.pose_row(link, arrival))
    return tree


def _chain(tree: _Tree, top: str, below: list[str]) -> list[list[list[float]]]:
    """Return the links from `top` down to the first of the frames `below`; none if they are not joined."""
    for parent, rows in tree.get(below[-1], {}).items():
        if parent == top:
            return [rows]
        if parent not in below and (above := _chain(tree, top, [*below, parent])):
            return [*above, rows]
    return []


def _composed(links: list[Trajectory], source: str) -> Trajectory:
    """Sample at the stamps of the odometry's link. The top link is a correction, which holds until the next."""
    moving = [link for link in links[1:] if link.moves] or [link for link in links if link.moves]
    if not moving:
        raise InputError(f"--poses {source}: the robot never moves in that frame; record /tf as it drives")
    times = max(moving, key=lambda link: len(link.times)).times
    if len(links[0].times) > 1 and links[0].moves:
        # AMCL dates its correction ahead. Long after the last one, there is only odometry.
        patience = max(2.0, 3 * float(np.diff(links[0].times).max()))
        times = times[(links[0].times[0] <= times) & (times <= links[0].times[-1] + patience)]
    if len(times) < 2:
        raise InputError(f"--poses {source}: its links on TF do not overlap in time; give them one clock")
    whole = links[0].held(times)
    for link in links[1:]:
        whole = whole @ link.at(times)
    return whole


def _checked(rows: Array | list[list[float]], source: str, fewest: int = 2) -> Trajectory:
    table = np.reshape(rows, (-1, 8))
    table = table[np.isfinite(table).all(axis=1) & (abs(np.linalg.norm(table[:, 4:], axis=1) - 1) < 0.5)]
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    if len(table) < fewest:
        raise InputError(
            f"--poses {source}: has too few poses with a time of their own and a quaternion of length 1"
        )
    return Trajectory.of(table)
