"""Describes the robots of a folder of CSV files or images, which name their sensors but give no mounts."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from hybridloc_ros.drafting.bag_robot import unmounted_camera, unmounted_radio
from hybridloc_ros.drafting.outline import GUESS, Node, in_order
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.measurements import Measurement, Range
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.csv_folder import read_streams
from hybridloc_ros.recordings.footage import find_footage

_AT_REST = 0.15  # m by which the middle half of a link's ranges differ, if both its ends stand still
_ROWS = 20_000  # of each file


def describe_robots(recording: Path | None) -> dict[str, Node]:
    """Return each robot's entry. Without a recording, there is one with a radio and a camera."""
    devices = defaultdict[str, set[str]](set)
    links = defaultdict[tuple[str, str], list[float]](list)
    folder = recording and (recording if recording.is_dir() else recording.parent)
    for stream in read_streams(folder, None, Problems()).values() if folder else ():
        for m in stream.make(np.random.default_rng(0).permutation(len(stream.times))[:_ROWS]):
            assert isinstance(m, Measurement)
            devices[kind_of(m).section].add(m.source)
            if isinstance(m, Range):
                links[m.sensor, m.beacon].append(m.distance)
    if not recording or (find_footage(recording) and not devices["cameras"]):
        devices["cameras"].add("camera")
    if not recording:
        devices["range_sensors"].add("radio")

    # A radio that others range to is a beacon if all its links are at rest, and else on a robot of its own.
    answering = devices["range_sensors"] & {beacon for _, beacon in links}
    moving = {
        sensor for (sensor, _), own in links.items() if np.ptp(np.nanquantile(own, [0.25, 0.75])) > _AT_REST
    }
    fixed = {sensor for sensor, _ in links} - moving if answering - moving else set()
    devices["range_sensors"] -= fixed
    names = in_order(devices.pop("robots", ()))
    if not names and folder and len(scored := list(folder.glob("truth/*.tum"))) == 1:
        names = [scored[0].stem]  # so that `replay` finds the file to score it by
    robots = {name: Node() for name in names}
    for section, own in devices.items():
        for device in in_order(own):
            owners = [name for name in names if name in device] or names[:1] or ["robot"]
            owner = (
                f"robot_{device}".replace("/", "_")
                if device in answering and len(names) < 2
                else max(owners, key=len)
            )
            node = robots.setdefault(owner, Node()).at(section, device)
            if len(names) > 1 and owner not in device:
                node.comment = f"{GUESS}it is on this robot"
            if section in ("range_sensors", "cameras"):
                (unmounted_camera if section == "cameras" else unmounted_radio)(node)
    if not any(devices.values()):  # only the beacons measured, each other
        unmounted_radio(robots.setdefault("robot", Node()).at("range_sensors", "radio"))
    return robots
