"""Reads the positions that people already have, each with its own axes and units. docs/init.md lists the formats."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, exp
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.recordings.tables import Table, parse_number
from hybridloc_ros.site.description import MARKER_AXES, UNITS, Marker
from hybridloc_ros.site.yaml_entry import SIZE_LIMIT, Entry

# Our axes of a marker in WPILib's, whose x points out of the face and z up. OpenCV draws an AprilTag upside down.
_IN_WPILIB = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
_FIELD_TAG = 0.1651  # m: the 6.5 inches of the 36h11 tags that FRC has used since 2024
_ID_COLUMN = re.compile(r"((anchor|beacon|marker|tag)[ _]?)?(id|name|address)|anchor|beacon|marker|tag")
_AXIS_COLUMN = re.compile(r"([xyz])[ _]*[(\[]?\s*([a-z]*)\s*[)\]]?")
_SPELLINGS = {"feet": "ft", "foot": "ft", "inch": "in", "inches": "in", "metres": "m", "meters": "m"}


class Layout(NamedTuple):
    """What one file gives."""

    places: dict[str, Marker]
    source: str  # the format, in words
    markers: bool  # whether they are known to be markers; a spreadsheet's may be beacons


def read_layout(path: Path, unit: str | None = None) -> Layout:
    """Tell a file's format by its content, and read it. `unit` is that of a spreadsheet whose header names none."""
    text = read_text(path, SIZE_LIMIT)
    rows = [line.split() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if not rows:
        raise InputError(f"{path}: the file is empty")
    if rows[0][0].startswith("{") or '"tags":' in text.lower():
        entries, source = _wpilib(path, text), "a WPILib field layout"
    elif re.search(r"^\W*bodies\W*:", text, re.MULTILINE | re.IGNORECASE):
        entries, source = _tagslam(Entry.parse(path, text)), "TagSLAM's poses"
    elif len(rows[0]) >= 9 and rows[0][0].isdigit() and not re.search("[;|]", text):
        entries, source = _fiducial_slam(path, text), "a fiducial_slam map"
    else:
        entries, source = _spreadsheet(path, text, unit), "a spreadsheet"
    if unit and source != "a spreadsheet":
        raise InputError(f"{path}: {source} is always in metres; leave --unit out")
    places: dict[str, Marker] = {}
    for name, place in entries:
        if places.setdefault(name, place) is not place:
            raise InputError(f"{path}: lists '{name}' twice; remove one")
    if not places:
        raise InputError(f"{path}: holds no position, as {source}")
    return Layout(places, source, source != "a spreadsheet")


def _spreadsheet(path: Path, text: str, unit: str | None) -> Iterator[tuple[str, Marker]]:
    for line in text.splitlines()[:20]:
        cells = [cell.strip(' \t"#').lower() for cell in re.split("[,;\t|]", line)]
        axes = {found[1]: (cell, found[2]) for cell in cells if (found := _AXIS_COLUMN.fullmatch(cell))}
        if (ids := sorted(filter(_ID_COLUMN.fullmatch, cells), key=lambda cell: "id" not in cell)) and len(
            axes
        ) == 3:
            break
    else:
        raise InputError(
            f"{path}: has no header that names id, x, y and z; add that line above the positions. A WPILib field "
            "layout, TagSLAM's poses and a fiducial_slam map are read too"
        )
    columns, named = zip(*(axes[axis] for axis in "xyz"), strict=True)
    units = {_SPELLINGS.get(each, each) for each in (*named, unit) if each} or {"m"}
    if len(units) > 1 or not units <= UNITS.keys():
        raise InputError(f"{path}: its unit is {' and '.join(sorted(units))}; give one of {', '.join(UNITS)}")
    metres, table = UNITS[units.pop()], Table(path, [ids[0], *columns], ids[:1])
    if metres < 0.01 and (
        found := re.search(
            r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,])",
            text.replace(",", " ") if ";" not in text and '"' not in text else text,
        )
    ):
        raise InputError(
            f"{path}: '{found[0]}' may have a separator of thousands; write millimetres without one"
        )
    positions = table.numbers(*columns)
    for row in np.flatnonzero(~(abs(positions) < 1e9).all(axis=1)).tolist():
        raise table.error(row, "a coordinate is not a finite number")
    names = table.texts(ids[0], normal_id)
    for row in (row for row, name in enumerate(names) if name.lower() in ("total", "sum", "mean", "average")):
        raise table.error(row, f"'{names[row]}' is a spreadsheet's summary and no position; delete the row")
    yield from zip(names, map(Marker, metres * positions), strict=True)


def _wpilib(path: Path, text: str) -> Iterator[tuple[str, Marker]]:
    try:
        root = Entry.parse(path, json.dumps(json.loads(text)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error})") from error
    for tag in _key(root, "tags").elements():
        pose = _key(tag, "pose")
        quaternion = _coordinates(_key(_key(pose, "rotation"), "quaternion"), "xyzw")
        if abs(np.linalg.norm(quaternion) - 1) > 0.01:
            raise InputError(f"{path}: the quaternion of tag {_tag_id(tag)} must have the length 1")
        position = _coordinates(_key(pose, "translation"))
        rotation = Pose.of(np.zeros(3), quaternion).rotation
        yield _tag_id(tag), Marker(position, rotation @ _IN_WPILIB, _FIELD_TAG)


def _tagslam(root: Entry) -> Iterator[tuple[str, Marker]]:
    """Read the tags of the static bodies, whose poses are in the body's frame, with the axes of apriltag_ros."""
    for body in (body for each in _key(root, "bodies").elements() for body in each.items().values()):
        keys = body.items(str.lower)
        if "tags" not in keys or ("is_static" in keys and not keys["is_static"].flag()):
            continue
        for tag in keys["tags"].elements():
            if "pose" in (own := tag.items(str.lower)):
                pose = _tagslam_pose(_key(body, "pose")) @ _tagslam_pose(own["pose"])
                size = own.get("size") or keys.get("default_tag_size")
                marker = Marker(
                    pose.position,
                    pose.rotation * MARKER_AXES["apriltag_ros"],
                    size.number(positive=True) if size else None,
                )
                yield _tag_id(tag), marker


def _tagslam_pose(entry: Entry) -> Pose:
    return Pose(
        _coordinates(_key(entry, "position", "center")), exp(_coordinates(_key(entry, "rotation", "rotvec")))
    )


def _fiducial_slam(path: Path, text: str) -> Iterator[tuple[str, Marker]]:
    """Read lines of id, x, y, z, and roll, pitch and yaw in degrees. The variance, count and links follow."""
    for number, line in enumerate(text.splitlines(), start=1):
        if words := line.partition("#")[0].split():
            try:
                values = np.array([parse_number(each) for each in words[1:9]])
            except ValueError:
                values = np.zeros(0)
            if len(values) < 8 or not words[0].isdigit() or not np.isfinite(values[:6]).all():
                raise InputError(
                    f"{path}:{number}: expected id, x, y, z, roll, pitch, yaw, variance and count"
                )
            roll, pitch, yaw = map(exp, IDENTITY * np.radians(values[3:6]))
            yield words[0], Marker(values[:3], yaw @ pitch @ roll)


def _tag_id(tag: Entry) -> str:
    number = (entry := _key(tag, "id")).number()
    if not number.is_integer():
        raise entry.error("must be a whole number")
    return str(int(number))


def _key(entry: Entry, *names: str) -> Entry:
    """Return the value of a key that has one of some spellings."""
    items = entry.items(str.lower)
    if found := [items[name] for name in names if name in items]:
        return found[0]
    raise entry.error(f"needs a '{names[0]}'")


def _coordinates(entry: Entry, axes: str = "xyz") -> Array:
    return np.array([_key(entry, axis).number() for axis in axes])
