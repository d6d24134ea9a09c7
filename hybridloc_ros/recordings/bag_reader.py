"""Reads a site's measurements out of a bag."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader, AnyReaderError
from tqdm import tqdm

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import Measurement, Message
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_routes import MakeDetector, Routes
from hybridloc_ros.recordings.bag_storage import open_bag
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.site import Site

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Topic(NamedTuple):
    """One topic of a recording."""

    name: str
    kind: str
    messages: int
    duration: float  # of the whole recording, in seconds


def list_topics(path: Path) -> list[Topic]:
    """List all that a bag holds, whether or not a site has a use for it."""
    with open_bag(path, Problems()) as reader:
        return [
            Topic(name, topic.msgtype or "several types", topic.msgcount, reader.duration / 1e9)
            for name, topic in sorted(reader.topics.items())
        ]


def read_bag(path: Path, site: Site, problems: Problems, detector: MakeDetector) -> Recording:
    """Read a site's topics. `detector` is called only if markers have to be found in images."""
    messages: list[Message] = []
    lags: dict[str, float] = {}  # by topic: how long after its stamp the latest measurement was recorded
    with open_bag(path, problems) as reader:
        kinds = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        routes = Routes(kinds, site, detector)
        if not routes.decoders:
            raise InputError(
                f"{path}: has no ranges or markers on the site's topics; set `topic` in the site file. "
                f"It has: {listed(sorted(kinds))}"
            )
        try:
            for topic, recorded, message in _decoded(reader, routes, problems):
                messages.append(message)
                if isinstance(message, Measurement):
                    lags[topic] = recorded - message.time
        except InputError:
            raise
        except Exception as error:  # noqa: BLE001  # each storage and compression library has its own errors
            problems.add(f"{path}: damaged after {len(messages)} messages ({error}); the rest is left out")
    problems.counts.update(routes.problems.counts)
    _compare_clocks(lags, problems)
    return Recording(messages, {robot: np.array(sorted(rows)) for robot, rows in routes.truth.items()})


def _decoded(reader: AnyReader, routes: Routes, problems: Problems) -> Iterator[tuple[str, float, Message]]:
    """Yield each message with its topic, and the time at which it was recorded."""
    wanted = [connection for connection in reader.connections if connection.topic in routes.decoders]
    total = sum(connection.msgcount for connection in wanted)
    for connection, nanoseconds, data in tqdm(reader.messages(wanted), "reading", total, False, disable=None):
        topic, recorded = connection.topic, nanoseconds / 1e9
        if reader.is2 and data[:4] == _ZSTD_MAGIC:
            raise InputError(
                f"{reader.paths[0]}: its messages are compressed, and are read only through a metadata.yaml "
                "with `compression_format: zstd` and `compression_mode: message`; `ros2 bag reindex` starts one"
            )
        try:
            raw = reader.deserialize(data, connection.msgtype)
            for message in (message for decode in routes.decoders[topic] for message in decode(raw)):
                if isinstance(message, Measurement) and message.time == 0 and recorded > LATEST:
                    raise InputError("the stamp is zero; have its publisher fill in header.stamp")
                yield topic, recorded, message
        except (InputError, AnyReaderError) as error:
            problems.add(f"{topic}: {error}")


def _compare_clocks(lags: dict[str, float], problems: Problems) -> None:
    if lags and (skew := max(lags.values()) - min(lags.values())) > LATEST:
        ahead, behind = min(lags, key=lags.__getitem__), max(lags, key=lags.__getitem__)
        problems.add(
            f"the stamps on {ahead} are {skew:.1f} s ahead of those on {behind}, so the two cannot be fused; "
            "synchronize the machines' clocks"
        )
