"""Recordings as a folder of CSV files. docs/recordings.md gives the columns."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import MarkerFrame, Message, Odometry, Range, Sighting, normal_id
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.tables import Table, write_table
from hybridloc_ros.recordings.tum import read_tum, write_tum

FILES = {Range: "ranges.csv", MarkerFrame: "markers.csv", Odometry: "odometry.csv"}
_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_RANGES = ("time", "sensor", "beacon", "range")
_MARKERS = ("time", "camera", "marker", *_POSITION)
_ODOMETRY = ("time", "robot", *_POSITION, *_QUATERNION)


def csv_files(folder: Path) -> dict[str, Path]:
    """Find the folder's measurement files, by their names in lower case."""
    paths = {path.name.lower(): path for path in folder.glob("*")}
    return {name: paths[name] for name in FILES.values() if name in paths}


def read_csv_folder(folder: Path) -> Recording:
    """Read the measurements, and the truth where there is any."""
    readers = {"ranges.csv": _ranges, "markers.csv": _markers, "odometry.csv": _odometry}
    messages = [message for name, path in csv_files(folder).items() for message in readers[name](path)]
    return Recording(messages, {path.stem: read_tum(path) for path in sorted(folder.glob("truth/*.tum"))})


def write_csv_folder(folder: Path, recording: Recording) -> None:
    """Write the measurements and the truth."""
    ranges, markers, odometry = [], [], []
    for m in recording.messages:
        if isinstance(m, Range):
            ranges.append([m.time, m.sensor, m.beacon, round(m.distance, 6)])
        elif isinstance(m, MarkerFrame):
            markers += [[m.time, m.camera, s.marker, *_cells(s.position, s.rotation)] for s in m.sightings]
        elif isinstance(m, Odometry):
            odometry.append([m.time, m.robot, *_cells(m.pose.position, m.pose.rotation)])
    tables = {
        "ranges": (_RANGES, ranges),
        "markers": (_MARKERS + _QUATERNION, markers),
        "odometry": (_ODOMETRY, odometry),
    }
    for name, (header, rows) in tables.items():
        if rows:
            write_table(folder / f"{name}.csv", header, rows)
    for robot, truth in recording.truth.items():
        write_tum(folder / "truth" / f"{robot}.tum", truth)


def _cells(position: Array, rotation: Array | None) -> list[object]:
    quaternion = [None] * 4 if rotation is None else Pose(position, rotation).quaternion.round(9).tolist()
    return [*position.round(9).tolist(), *quaternion]


def _ranges(path: Path) -> Iterator[Message]:
    table = Table(path, _RANGES)
    beacons = map(normal_id, table.texts("beacon"))
    return map(Range, table.times(), table.texts("sensor"), beacons, table.numbers("range")[:, 0].tolist())


def _markers(path: Path) -> Iterator[Message]:
    table = Table(path, _MARKERS)
    if any(column in table for column in _QUATERNION):
        table = Table(path, _MARKERS + _QUATERNION)
    names = table.texts("marker")
    rotations = _rotations(table, optional=True) if "qw" in table else [None] * len(names)
    sightings = map(Sighting, names, table.numbers(*_POSITION), rotations)
    rows = sorted(zip(table.times(), table.texts("camera"), sightings, strict=True), key=lambda row: row[:2])
    for (time, camera), image in groupby(rows, key=lambda row: row[:2]):
        yield MarkerFrame(time, camera, tuple(sighting for _, _, sighting in image))


def _odometry(path: Path) -> Iterator[Message]:
    table = Table(path, _ODOMETRY)
    poses = (
        Pose(p, r) for p, r in zip(table.numbers(*_POSITION), _rotations(table), strict=True) if r is not None
    )
    return map(Odometry, table.times(), table.texts("robot"), poses)


def _rotations(table: Table, *, optional: bool = False) -> list[Array | None]:
    """Read the quaternions. Where `optional`, a row may leave all four cells empty."""
    quaternions = table.numbers(*_QUATERNION, optional=optional)
    absent: Any = np.isnan(quaternions).all(axis=1) & optional
    quaternions[absent] = 0, 0, 0, 1
    wrong = np.flatnonzero(~(abs(np.linalg.norm(quaternions.clip(-9, 9), axis=1) - 1) < 0.05))
    if len(wrong):
        raise table.error(wrong[0], "qx, qy, qz, qw must be a quaternion of length 1")
    matrices = Rotation.from_quat(quaternions).as_matrix() if len(quaternions) else []
    return [None if skip else matrix for matrix, skip in zip(matrices, absent, strict=True)]
