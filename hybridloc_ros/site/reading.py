"""Reads site files."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.site.description import (
    Beacon,
    Camera,
    Device,
    Floor,
    Imu,
    Marker,
    RangeSensor,
    Robot,
    Site,
)
from hybridloc_ros.site.error_map import KEY, read_error_maps
from hybridloc_ros.site.message_fields import marker_fields, range_fields
from hybridloc_ros.site.yaml_entry import Entry

VERSION = 1
_LOWEST_STOREY = 1.0  # metres

_T = TypeVar("_T")
_Device = TypeVar("_Device", bound=Device)
_Fields = dict[str, Entry]


def load_site(path: Path) -> Site:
    """Read and check a site file."""
    return site_of(Entry.load(path))


def site_of(root: Entry) -> Site:
    """Check a parsed site file. The files that it names are looked for beside its path."""
    root.check_version(VERSION)
    fields = root.fields(
        "version", "planar", "bounds", "beacons", "markers", "floors", KEY, required=("robots",)
    )
    beacons, markers = _each(fields, "beacons", _beacon), _each(fields, "markers", _fixed_marker)
    site = Site(
        beacons={name: beacon for name, beacon in beacons.items() if beacon},
        markers={name: marker for name, marker in markers.items() if isinstance(marker, Marker)},
        unplaced_beacons=tuple(name for name, beacon in beacons.items() if not beacon),
        unplaced_markers={name: size for name, size in markers.items() if not isinstance(size, Marker)},
        robots=_each(fields, "robots", _robot),
        planar="planar" in fields and fields["planar"].flag(),
        bounds=_bounds(fields["bounds"]) if "bounds" in fields else None,
        floors=_floors(fields["floors"]) if "floors" in fields else {},
    )
    if site.floors and not site.planar:
        raise fields["floors"].error("needs `planar: true`; a robot that is free in height has no floor")
    if site.floors and any(marker.visual for marker in site.markers.values()):
        raise fields["floors"].error(
            "needs every marker in the map's frame; `hybridloc calibrate` moves them there"
        )
    if not site.robots:
        raise fields["robots"].error("is empty; describe at least one robot")
    _check_names(fields)
    _check_shared_topics(site, fields["robots"])
    for name, robot in site.robots.items():
        default = "base_link" if len(site.robots) == 1 else f"{name}/base_link"
        site.robots[name] = replace(robot, base_frame=robot.base_frame or default)
    return _with_error_maps(site, fields[KEY]) if KEY in fields and not fields[KEY].is_null else site


def _with_error_maps(site: Site, entry: Entry) -> Site:
    try:
        maps = {name: each for name, each in read_error_maps(entry.file()).items() if name in site.beacons}
    except InputError as error:
        raise entry.error(f"cannot be used: {error}") from error
    outdated = tuple(name for name, each in maps.items() if not each.is_for(site.beacons[name].position))
    mapped = {name: replace(site.beacons[name], errors=maps[name]) for name in maps if name not in outdated}
    return replace(site, beacons=site.beacons | mapped, outdated_maps=outdated)


def _each(fields: _Fields, key: str, read: Callable[[Entry], _T]) -> dict[str, _T]:
    entries = fields[key].items(normal_id) if key in fields else {}
    return {name: read(entry) for name, entry in entries.items()}


def _positive(fields: _Fields, *keys: str) -> dict[str, Any]:
    return {key: fields[key].number(positive=True) for key in keys if key in fields}


def _words(fields: _Fields, *keys: str) -> dict[str, Any]:
    return {key: (_topic if key == "topic" else _frame)(fields[key]) for key in keys if key in fields}


def _frame(entry: Entry) -> str:
    """Drop the leading slash of ROS 1's habit, as tf2 and the decoders of messages do."""
    return entry.text().lstrip("/")


def _topic(entry: Entry) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", entry.text(), re.ASCII):
        raise entry.error(
            "is not a ROS topic: use letters, digits and underscores, with no digit first after a slash"
        )
    return entry.text()


def _bounds(entry: Entry) -> Array:
    fields = entry.fields(required=("min", "max"))
    bounds = np.array([fields["min"].vector(3), fields["max"].vector(3)])
    if (bounds[0] > bounds[1]).any():
        raise entry.error("has a 'min' above its 'max'; swap them")
    return bounds


def _floors(entry: Entry) -> dict[str, Floor]:
    floors: dict[str, Floor] = {}
    for name, each in entry.items(normal_id).items():
        fields = each.fields("map", required=("height",))
        height = fields["height"].number()
        for other, floor in floors.items():
            if abs(floor.height - height) < _LOWEST_STOREY:
                raise fields["height"].error(
                    f"is within {_LOWEST_STOREY:g} m of that of floor '{other}'; "
                    "give each floor's own height above z = 0, in metres"
                )
        floors[name] = Floor(height, fields["map"].file() if "map" in fields else None)
    return floors


def _beacon(entry: Entry) -> Beacon | None:
    fields = entry.fields("position", "position_sigma", "orientation", "offset", "scale")
    if "position" not in fields:
        return None
    offset = fields["offset"].number() if "offset" in fields else 0.0
    rotation = fields["orientation"].rotation() if "orientation" in fields else None
    return Beacon(fields["position"].vector(3), offset, rotation=rotation, **_positive(fields, "scale"))


def _marker(fields: _Fields, *, visual: bool = False) -> Marker:
    rotation = fields["orientation"].rotation() if "orientation" in fields else None
    return Marker(fields["position"].vector(3), rotation, visual=visual, **_positive(fields, "size"))


def _fixed_marker(entry: Entry) -> Marker | float | None:
    """Read a marker, or only its size if it has no position yet."""
    fields = entry.fields("position", "position_sigma", "orientation", "size", "frame")
    if "position" not in fields:
        return fields["size"].number(positive=True) if "size" in fields else None
    frame = fields["frame"].text().lower() if "frame" in fields else "map"
    if frame not in ("map", "visual"):
        raise fields["frame"].error(f"must be 'map' or 'visual', not '{frame}'")
    return _marker(fields, visual=frame == "visual")


def _worn_marker(entry: Entry) -> Marker:
    return _marker(entry.fields("orientation", "size", required=("position",)))


def _mount(fields: _Fields) -> Pose | None:
    """Read a mount; None where only a TF frame is named."""
    if "frame" in fields and not {"position", "orientation"} & fields.keys():
        return None
    return Pose(
        fields["position"].vector(3) if "position" in fields else np.zeros(3),
        fields["orientation"].rotation() if "orientation" in fields else IDENTITY,
    )


def _range_sensor(entry: Entry) -> RangeSensor:
    sigmas = ("sigma", "bearing_sigma")
    fields = entry.fields("position", "orientation", "frame", "topic", "beacon_topics", "fields", *sigmas)
    return RangeSensor(
        _mount(fields),
        beacon_topics=_each(fields, "beacon_topics", _topic),
        fields=range_fields(fields["fields"]) if "fields" in fields else {},
        **_words(fields, "frame", "topic"),
        **_positive(fields, *sigmas),
    )


def _camera(entry: Entry) -> Camera:
    sigmas = ("bearing_sigma", "distance_sigma_ratio", "orientation_sigma")
    fields = entry.fields(
        "position", "orientation", "position_sigma", "frame", "topic", "time_offset", "fields", *sigmas
    )
    mount = _mount(fields)
    if mount is not None and "orientation" not in fields:
        raise entry.error(
            "needs an 'orientation' (looking forward is [-0.5, 0.5, -0.5, 0.5]), or a 'frame' alone"
        )
    time_offset = fields["time_offset"].number() if "time_offset" in fields else 0.0
    if abs(time_offset) > 1:
        raise fields["time_offset"].error("must be within a second either way; it is in seconds")
    return Camera(
        mount,
        time_offset=time_offset,
        noise_stated=any(name in fields for name in sigmas),
        fields=marker_fields(fields["fields"]) if "fields" in fields else {},
        **_words(fields, "frame", "topic"),
        **_positive(fields, *sigmas),
    )


def device_reader(kind: type[_Device], *positive: str) -> Callable[[Entry], _Device]:
    """Return what reads a device that has a mount, a topic, and some optional numbers above zero."""

    def read(entry: Entry) -> _Device:
        fields = entry.fields("position", "orientation", "frame", "topic", *positive)
        return kind(_mount(fields), **_words(fields, "frame", "topic"), **_positive(fields, *positive))

    return read


# How to read each device that a robot lists under a key. Registering a kind may add one.
SECTIONS: dict[str, Callable[[Entry], Any]] = {
    "range_sensors": _range_sensor,
    "cameras": _camera,
    "imus": device_reader(Imu, "accelerometer_noise_density", "gyroscope_noise_density"),
}


def _robot(entry: Entry) -> Robot:
    if any(character in entry.name for character in "/\\"):
        raise entry.error(
            "is used as a file name and a namespace, so it must hold no slash; rename the robot"
        )
    fields = entry.fields(*SECTIONS, "markers", "height", "base_frame", "odom_topic")
    devices = {key: _each(fields, key, read) for key, read in SECTIONS.items()}
    return Robot(
        devices.pop("range_sensors"),
        devices.pop("cameras"),
        _each(fields, "markers", _worn_marker),
        fields["height"].number() if "height" in fields else 0.0,
        _frame(fields["base_frame"]) if "base_frame" in fields else "",
        _topic(fields["odom_topic"]) if "odom_topic" in fields else "odom",
        devices.pop("imus"),
        devices,
    )


def _check_shared_topics(site: Site, robots: Entry) -> None:
    cameras = {name: camera for robot in site.robots.values() for name, camera in robot.cameras.items()}
    users = Counter(camera.topic for camera in cameras.values() if (camera.topic or "").startswith("/"))
    for name, camera in cameras.items():
        if users[camera.topic] > 1 and not camera.frame:
            raise robots.error(
                f"has several cameras on {camera.topic}; give '{name}' its `frame`, to tell them apart"
            )


def _check_names(fields: _Fields) -> None:
    """Measurements name a device or marker without its robot, so no two of a section may share a name."""
    groups = [fields, *(robot.items(str.lower) for robot in fields["robots"].items().values())]
    for kind in [("beacons", "range_sensors"), ("markers",), *((key,) for key in SECTIONS)]:
        first: dict[str, Entry] = {}
        for section in (group[key] for group in groups for key in kind if key in group):
            for name, entry in section.items(normal_id).items():
                if first.setdefault(name, entry) is not entry:
                    raise entry.error(f"has the same name as {first[name].name}; rename one")
