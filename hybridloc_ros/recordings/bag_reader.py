"""Reads a site's measurements out of a bag."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags.highlevel import AnyReader, AnyReaderError
from tqdm import tqdm

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.measurements import Measurement, Message
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_clocks import ClockWatch
from hybridloc_ros.recordings.bag_routes import MakeDetector, Routes
from hybridloc_ros.recordings.bag_storage import open_bag
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.site.description import Site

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
    skipped = Problems()
    with open_bag(path, problems) as reader:
        kinds = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        routes = Routes(kinds, site, detector)
        try:
            for message in _decoded(reader, routes, skipped):
                messages.append(message)  # noqa: PERF402  # those before any damage are kept
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # noqa: BLE001  # each storage and compression library has its own errors
            skipped.add(f"{path}: damaged after {len(messages)} messages ({error}); the rest is left out")
    if not messages and not skipped.counts:
        raise InputError(
            f"{path}: has no ranges or markers on the site's topics; set `topic` in the site file. "
            f"It has: {listed(sorted(kinds), 20)}"
        )
    problems.counts.update(routes.problems.counts + skipped.counts)
    return Recording(messages, {robot: np.array(sorted(rows)) for robot, rows in routes.truth.items()})


def _decoded(reader: AnyReader, routes: Routes, problems: Problems) -> Iterator[Message]:
    wanted = [connection for connection in reader.connections if connection.topic in routes.decoders]
    stream = reader.messages(wanted) if wanted else ()  # to rosbags, none means all
    total, clocks = sum(connection.msgcount for connection in wanted), ClockWatch(problems)
    for connection, recorded, data in tqdm(stream, "reading", total, leave=False, disable=None):
        if reader.is2 and data[:4] == _ZSTD_MAGIC:
            raise InputError(
                "its messages are compressed, so it is read only as a whole folder with its metadata.yaml; "
                "if it was cut off, mend it with `mcap recover` and `ros2 bag reindex`, and see that the "
                "metadata has `compression_format: zstd` and `compression_mode: message`"
            )
        try:
            raw = reader.deserialize(data, connection.msgtype)
            decoders = routes.decoders[connection.topic]
            for message in (message for decode in decoders for message in decode(raw)):
                if isinstance(message, Measurement):
                    clocks.note(connection.topic, recorded / 1e9, message.time)
                yield message
        except (InputError, AnyReaderError) as error:
            problems.add(f"{connection.topic}: {error}")
