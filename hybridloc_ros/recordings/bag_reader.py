"""Reads a site's measurements out of a bag."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader, AnyReaderError
from tqdm import tqdm

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.kinds import KINDS, kind_of
from hybridloc_ros.measurements import (
    Measurement,
    Message,
    StampedTransform,
)
from hybridloc_ros.messages.decoding import seconds
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_clocks import ClockWatch
from hybridloc_ros.recordings.bag_routes import MakeDetector, Routes
from hybridloc_ros.recordings.bag_storage import open_bag
from hybridloc_ros.recordings.bag_types import BagTypes
from hybridloc_ros.recordings.recording import Recording, Topic
from hybridloc_ros.site.description import Site

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def list_topics(path: Path) -> list[Topic]:
    """List all that a bag holds, whether or not a site has a use for it."""
    with open_bag(path, Problems()) as reader:
        return [
            Topic(name, topic.msgtype or "several types", topic.msgcount, reader.duration / 1e9)
            for name, topic in sorted(reader.topics.items())
        ]


def read_bag(path: Path, site: Site, problems: Problems, detector: MakeDetector, *folders: Path) -> Recording:
    """Read a site's topics. `detector` is called only if markers have to be found in images.

    A type that the bag does not define is looked for beside it, and in the `folders`.
    """
    messages: list[Message] = []
    skipped = Problems()
    with open_bag(path, problems) as reader:
        kinds = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        types = BagTypes(reader.typestore, [path if path.is_dir() else path.parent, *folders])
        routes = Routes(kinds, site, detector, types.fields_of)
        try:
            for message in _decoded(reader, routes, skipped):
                messages.append(message)  # noqa: PERF402  # those before any damage are kept
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except Exception as error:  # noqa: BLE001  # each storage and compression library has its own errors
            skipped.add(f"{path}: damaged after {len(messages)} messages ({error}); the rest is left out")
    heard = set(map(kind_of, messages))
    if routes.refusals and not any(kind.observation for kind in heard):
        raise InputError(f"{path}: {routes.refusals[0]}")
    if all(kind.optional or kind not in KINDS for kind in heard) and not skipped.counts:
        readable = f", perhaps to {listed(sorted(routes.readable))}" if routes.readable else ""
        raise InputError(
            f"{path}: has no ranges or markers on the site's topics; set `topic` in the site file{readable}. "
            f"`hybridloc init` drafts one that fits. It has: {listed(sorted(kinds), 20)}"
        )
    problems.counts.update(routes.problems.counts + skipped.counts)
    problems.counts.update(routes.refusals)  # whole, though they are long
    return Recording(messages, {robot: np.array(sorted(rows)) for robot, rows in routes.truth.items()})


def _decoded(reader: AnyReader, routes: Routes, problems: Problems) -> Iterator[Message]:
    wanted = [connection for connection in reader.connections if connection.topic in routes.decoders]
    stream = reader.messages(wanted) if wanted else ()  # rosbags takes an empty list to mean every topic
    total, clocks = sum(connection.msgcount for connection in wanted), ClockWatch(problems)
    for connection, recorded, data in tqdm(stream, "reading", total, leave=False, disable=None):
        if reader.is2 and data[:4] == _ZSTD_MAGIC:
            raise InputError(
                "its messages are compressed, so it is read only as a whole folder with its metadata.yaml; "
                "if it was cut off, mend it with `mcap recover` and `ros2 bag reindex`, and see that the "
                "metadata has `compression_format: zstd` and `compression_mode: message`"
            )
        topic, arrival = connection.topic, recorded / 1e9
        try:
            raw = reader.deserialize(data, connection.msgtype)
        except AnyReaderError as error:
            problems.add(f"{topic}: {error}")
            continue
        for decode in routes.decoders[topic]:
            try:
                messages = decode(raw, arrival)
            except InputError as error:
                problems.add(f"{topic}: {error}")
                continue
            for message in messages:
                if isinstance(message, Measurement) and not isinstance(message, StampedTransform):
                    clocks.note(topic, arrival, message.time, stamped=not _has_zero_stamp(raw))
                yield message


def _has_zero_stamp(message: Any) -> bool:
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return hasattr(stamp, "nanosec") and seconds(stamp) == 0
