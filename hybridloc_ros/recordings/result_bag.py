"""Writes what a replay found as a bag, to look at in RViz, Foxglove or PlotJuggler."""

import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from heapq import merge
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import (
    Estimate,
    MarkerFrame,
    Measurement,
    Message,
    Range,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.messages import topics
from hybridloc_ros.messages.drawing import draw
from hybridloc_ros.messages.encoding import Encoder, set_pose
from hybridloc_ros.recordings.bag_writer import (
    Entry,
    blank_message,
    entry,
    mount_links,
    truth_messages,
    write_in_order,
)
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.tracks import Tracks
from hybridloc_ros.site.transform_tree import TransformTree

_MAP = "map"
_DRAWING_PERIOD = 0.19  # seconds: every other pose, at the usual rate
_SITE_PERIOD = 2.0  # seconds between drawings of what stands still, and between paths
_SHOWN = 1.0  # seconds for which a measurement is drawn
_PATH_POSES = 600
_encode = Encoder(blank_message)


def write_result_bag(folder: Path, scene: Scene, estimates: Iterable[Estimate], recording: Recording) -> None:
    """Write the estimates in place of an earlier run's."""
    truths = (
        (entry(scene.site, *each) for each in truth_messages({name: rows}))
        for name, rows in recording.truth.items()
        if name in scene.robots
    )
    kept = estimates if isinstance(estimates, Tracks) else Tracks(estimates)  # which come in time order
    entries = merge(_entries(scene, kept, recording.messages), *truths, key=attrgetter("time"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{folder.name}.") as scratch:
            write_in_order(Path(scratch, folder.name), entries)
            for file in Path(scratch, folder.name).iterdir():
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another place") from error


def _entries(scene: Scene, estimates: Iterable[Estimate], messages: Iterable[Message]) -> Iterator[Entry]:
    site, measured = scene.site, _Measured(scene, messages)
    latest: dict[str, Estimate] = {}
    paths: dict[str, deque[Any]] = {robot: deque(maxlen=_PATH_POSES) for robot in scene.robots}
    drawn = site_drawn = -math.inf
    for estimate in estimates:
        time, robot = estimate.time, estimate.robot
        if not latest and (mounts := mount_links(site)):
            yield entry(site, time, "", "/tf_static", _encode.transforms(time, mounts))
        latest[robot] = estimate
        yield from (
            entry(site, time, robot, *each) for each in _outputs(estimate, site.robots[robot].base_frame)
        )
        paths[robot].append(_encode.pose(time, _MAP, estimate.pose))
        if time < drawn + _DRAWING_PERIOD:
            continue
        drawn, whole = time, time >= site_drawn + _SITE_PERIOD
        fixed = (site.beacons, scene.markers) if whole else ({}, {})
        drawing = draw(blank_message, *fixed, latest, measured.segments(time, latest), _MAP)
        yield entry(site, time, "", "visualization", drawing)
        if whole:
            site_drawn = time
            for name in latest:
                path = _encode.stamped("nav_msgs/msg/Path", time, _MAP)
                path.poses = list(paths[name])
                yield entry(site, time, name, "path", path)


def _outputs(estimate: Estimate, base_frame: str) -> Iterator[tuple[str, Any]]:
    pose, status = _encode.stamped(topics.POSE, estimate.time, _MAP), blank_message("std_msgs/msg/String")
    set_pose(pose.pose.pose, estimate.pose)
    pose.pose.covariance, status.data = estimate.covariance.ravel(), estimate.status
    yield "pose", pose
    yield "status", status
    yield "/tf", _encode.transforms(estimate.time, [(_MAP, base_frame, estimate.pose)])


class _Measured:
    """Follows the recording beside the estimates. Drawn as measured, a wrong range visibly misses its beacon."""

    def __init__(self, scene: Scene, messages: Iterable[Message]) -> None:
        self._site, self._messages = scene.site, iter(messages)
        self._next = next(self._messages, None)
        self._devices = {
            name: (owner, each) for owner in scene.robots for name, each in scene.site.robots[owner].devices
        }
        self._tree = TransformTree(each.frame for _, each in self._devices.values() if each.frame)
        self._recent: dict[tuple[str, str], Range | MarkerFrame] = {}

    def segments(self, time: float, latest: Mapping[str, Estimate]) -> dict[str, list[Array]]:
        """Return the ends of the last range to each beacon, and of each sighting in the last images."""
        self._read_until(time)
        segments: dict[str, list[Array]] = {"ranges": [], "bearings": []}
        for m in self._recent.values():
            if not (pose := self._pose(m.source, m.time, latest)):
                continue
            if isinstance(m, MarkerFrame):
                if latest[self._devices[m.camera][0]].oriented:
                    ends = (
                        pose.apply(seen.position) for seen in m.sightings if np.isfinite(seen.position).all()
                    )
                    segments["bearings"] += [point for end in ends for point in (pose.position, end)]
            elif target := self._site.beacons.get(m.beacon) or self._pose(m.beacon, m.time, latest):
                ray = target.position - pose.position
                if math.isfinite(m.distance) and ray.any():
                    segments["ranges"] += [
                        pose.position,
                        pose.position + ray * m.distance / np.linalg.norm(ray),
                    ]
        return segments

    def _read_until(self, time: float) -> None:
        while (m := self._next) and not (isinstance(m, Measurement) and m.time > time):
            if isinstance(m, Range | MarkerFrame):
                self._recent[m.source, m.beacon if isinstance(m, Range) else ""] = m
            elif isinstance(m, StaticTransform):
                self._tree.add(m)
            elif isinstance(m, StampedTransform):
                self._tree.add_stamped(m)
            self._next = next(self._messages, None)
        self._recent = {key: m for key, m in self._recent.items() if m.time > time - _SHOWN}

    def _pose(self, name: str, time: float, latest: Mapping[str, Estimate]) -> Pose | None:
        """Return a sensor's pose in the map, if it is known."""
        robot, device = self._devices.get(name, ("", None))
        if device is None or robot not in latest:
            return None
        mount = device.mount or self._tree.lookup(
            self._site.robots[robot].base_frame, device.frame or "", time
        )
        return latest[robot].pose @ mount if mount else None
