"""Recordings as a folder of CSV files. docs/recordings.md gives the columns."""

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import listed
from hybridloc_ros.geometry import quaternions
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import (
    ImuSample,
    MarkerFrame,
    Message,
    Odometry,
    Range,
    RangeDifference,
    Sighting,
    normal_id,
)
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.recording import Messages, Recording, Stream, unlisted_imu
from hybridloc_ros.recordings.tables import Table, write_table
from hybridloc_ros.recordings.tum import read_tum, write_tum

_POSITION, _QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
_ACCELERATION, _RATE = ("ax", "ay", "az"), ("wx", "wy", "wz")
_RANGES = ("time", "sensor", "beacon", "range")
_DIFFERENCES = ("time", "sensor", "beacon", "reference", "difference")
_MARKERS = ("time", "camera", "marker", *_POSITION)
_ODOMETRY = ("time", "robot", *_POSITION, *_QUATERNION)
_IMU = ("time", "imu", *_ACCELERATION, *_RATE)
FILES = {
    "ranges.csv": (Range, _RANGES),
    "range_differences.csv": (RangeDifference, _DIFFERENCES),
    "markers.csv": (MarkerFrame, _MARKERS + _QUATERNION),
    "odometry.csv": (Odometry, _ODOMETRY),
    "imu.csv": (ImuSample, _IMU),
}


def csv_files(folder: Path) -> dict[str, Path]:
    """Find the folder's measurement files, by their names in lower case."""
    paths = {path.name.lower(): path for path in folder.glob("*")}
    return {name: paths[name] for name in FILES if name in paths}


def read_csv_folder(folder: Path) -> Recording:
    """Read the measurements, and the truth where there is any."""
    return Recording(Messages(list(read_streams(folder, None, Problems()).values())), read_truth(folder))


def read_streams(folder: Path, imus: Collection[str] | None, problems: Problems) -> dict[str, Stream]:
    """Read each measurement file. Given the site's `imus`, any other is left out with a note."""
    readers: dict[str, Callable[[Path], Stream]] = {
        "ranges.csv": _ranges,
        "range_differences.csv": _differences,
        "markers.csv": _markers,
        "odometry.csv": _odometry,
        "imu.csv": lambda path: _imu(path, imus, problems),
    }
    return {name: readers[name](path) for name, path in csv_files(folder).items()}


def read_truth(folder: Path) -> dict[str, Array]:
    """Read each robot's true poses."""
    return {path.stem: read_tum(path) for path in sorted(folder.glob("truth/*.tum"))}


def write_csv_folder(folder: Path, recording: Recording) -> None:
    """Write the measurements and the truth."""
    kinds = set(map(type, recording.messages))
    for name, (kind, header) in FILES.items():
        if kind in kinds:
            rows = (
                row for message in recording.messages if isinstance(message, kind) for row in _rows(message)
            )
            if first := next(rows, None):  # images may all be without a marker
                write_table(folder / name, header, chain([first], rows))
    for robot, truth in recording.truth.items():
        write_tum(folder / "truth" / f"{robot}.tum", truth)


def _rows(m: object) -> Iterator[list[object]]:
    if isinstance(m, Range):
        yield [m.time, m.sensor, m.beacon, round(m.distance, 6)]
    elif isinstance(m, RangeDifference):
        yield [m.time, m.sensor, m.beacon, m.reference, round(m.difference, 6)]
    elif isinstance(m, MarkerFrame):
        yield from ([m.time, m.camera, s.marker, *_cells(s.position, s.rotation)] for s in m.sightings)
    elif isinstance(m, Odometry):
        yield [m.time, m.robot, *_cells(m.pose.position, m.pose.rotation)]
    elif isinstance(m, ImuSample):
        yield [m.time, m.imu, *m.acceleration.round(9).tolist(), *m.angular_velocity.round(9).tolist()]


def _cells(position: Array, rotation: Array | None) -> list[object]:
    quaternion = [None] * 4 if rotation is None else Pose(position, rotation).quaternion.round(9).tolist()
    return [*position.round(9).tolist(), *quaternion]


def _ranges(path: Path) -> Stream:
    table = Table(path, _RANGES, ids=("sensor", "beacon"))
    ids = table.texts("sensor"), table.texts("beacon", normal_id)
    columns = table.times(), *ids, table.numbers("range")[:, 0]
    return Stream(columns[0], lambda rows: map(Range, *(column[rows].tolist() for column in columns)))


def _differences(path: Path) -> Stream:
    table = Table(path, _DIFFERENCES, ids=("sensor", "beacon", "reference"))
    ids = table.texts("sensor"), table.texts("beacon", normal_id), table.texts("reference", normal_id)
    columns = table.times(), *ids, table.numbers("difference")[:, 0]
    return Stream(
        columns[0], lambda rows: map(RangeDifference, *(column[rows].tolist() for column in columns))
    )


def _markers(path: Path) -> Stream:
    table = Table(path, _MARKERS, ids=("camera", "marker"), optional=_QUATERNION)
    times, cameras, names = table.times(), table.texts("camera"), table.texts("marker")
    positions, turns = table.numbers(*_POSITION), _quaternions(table, optional=True)
    # The rows of one image share a time and a camera, but need not be together in the file.
    order = np.lexsort([cameras, times])
    times, cameras = times[order], cameras[order]
    same = (times[1:] == times[:-1]) & (cameras[1:] == cameras[:-1])
    starts = np.flatnonzero(np.append(True, ~same)[: len(times)])
    ends = np.append(starts[1:], len(times))

    def sighting(row: int) -> Sighting:
        rotation = None if np.isnan(turns[row, 3]) else quaternions.to_matrices(turns[row])
        return Sighting(names[row], positions[row].copy(), rotation)

    def frames(images: Array) -> Iterator[Message]:
        for start, end in zip(starts[images].tolist(), ends[images].tolist(), strict=True):
            sightings = tuple(map(sighting, order[start:end].tolist()))
            yield MarkerFrame(float(times[start]), cameras[start], sightings)

    return Stream(times[starts], frames)


def _odometry(path: Path) -> Stream:
    table = Table(path, _ODOMETRY, ids=("robot",))
    times, robots = table.times(), table.texts("robot")
    positions, turns = table.numbers(*_POSITION), _quaternions(table)

    def poses(rows: Array) -> Iterable[Message]:
        each = map(Pose, positions[rows], quaternions.to_matrices(turns[rows]))
        return map(Odometry, times[rows].tolist(), robots[rows], each)

    return Stream(times, poses)


def _imu(path: Path, imus: Collection[str] | None, problems: Problems) -> Stream:
    table = Table(path, _IMU, ids=("imu",))
    names = table.texts("imu")
    unlisted = sorted(set(names) - set(imus)) if imus is not None else []
    if unlisted:
        problems.add(unlisted_imu(f"{listed(unlisted)} in {path}"))
    kept = ~np.isin(names, unlisted)
    times, names = table.times()[kept], names[kept]
    forces, rates = table.numbers(*_ACCELERATION)[kept], table.numbers(*_RATE)[kept]
    return Stream(
        times, lambda rows: map(ImuSample, times[rows].tolist(), names[rows], forces[rows], rates[rows])
    )


def _quaternions(table: Table, *, optional: bool = False) -> Array:
    """Read (rows, 4). Where `optional`, a row may leave all four cells empty, which gives NaN."""
    turns = table.numbers(*_QUATERNION)
    with np.errstate(over="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", turns, turns))
    wrong = np.flatnonzero(~((abs(lengths - 1) < 0.05) | (np.isnan(turns).all(axis=1) & optional)))
    if len(wrong):
        raise table.error(wrong[0], "qx, qy, qz, qw must be a quaternion of length 1")
    return turns
