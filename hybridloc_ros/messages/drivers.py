"""Where other projects' drivers keep their ids, ranges and poses. docs/drivers.md names the sources.

Each row is what a user would write as `fields` in the site file. A type is known by its name and its fields,
and not by its package, which forks and ports to ROS 2 rename.
"""

import re
from collections.abc import Iterable, Mapping

from hybridloc_ros.errors import InputError
from hybridloc_ros.messages.field_paths import FieldPath, is_number

_LINKTRACK = {"id": "nodes[].id", "range": "nodes[].dis"}
_MARVELMIND = {"id": "address_beacon", "range": "distance_m", "sender": "address_hedge"}
_MM = {"range": "range", "unit": "mm"}
# Three keys are not the site's. `sender` tells apart the radios of a driver that puts them all on one topic.
# `reversed` marks a range that the beacon asked for, so that `id` and `sender` have changed places. `held`
# marks a driver that sends each distance again until it has a new one.
RANGE_TYPES = [
    ("LinktrackNodeframe2", _LINKTRACK),
    ("LinktrackNodeframe3", _LINKTRACK),
    ("LinktrackNodeframe5", _LINKTRACK),
    ("LinktrackAoaNodeframe0", _LINKTRACK | {"azimuth": "nodes[].angle", "angle_unit": "deg"}),
    ("LinktrackAoaNodeframe0", _LINKTRACK),
    ("LinktrackTagframe0", {"range": "dis_arr[]"}),
    ("LinktrackAnchorframe0", {"range": "nodes[].dis_arr[]", "sender": "nodes[].id"}),
    (
        "LinktrackNodeframe4",
        {"id": "tags[].anchors[].id", "range": "tags[].anchors[].dis", "sender": "tags[].id"},
    ),
    ("UWBMeas", {"id": "measurements[].id", "range": "measurements[].dist"}),
    ("BeaconDistance", _MARVELMIND),
    ("beacon_distance", _MARVELMIND),
    ("RtlsTrackerFrame", {"id": "anchors[].id", "range": "anchors[].distance"}),
    ("LogDataGeneric", {"range": "values[]", "held": "yes"}),
    ("PozyxRanging", _MM | {"id": "destination_id", "sender": "origin_id", "reversed": "origin_type"}),
    ("PozyxRanging", _MM | {"id": "destinationId", "sender": "originId", "reversed": "originType"}),
    ("ESP32S2FTMRanging", {"id": "anchor_id", "range": "dist_est"}),
    ("ESP32S2FTMRanging", {"id": "anchorId", "range": "dist_est"}),
    ("Tdoa", {"id": "idB", "reference": "idA", "difference": "data"}),
    ("RTLSStick", {"id": "ranges[].id", "range": "ranges[].range", "valid": "ranges[].ra"}),
]
MARKER_TYPES = [
    ("ArucoDetection", {"id": "markers[].marker_id", "pose": "markers[].pose"}),
    ("ArucoMarkers", {"id": "marker_ids[]", "pose": "poses[]"}),
    ("MarkerArray", {"id": "markers[].id", "pose": "markers[].pose.pose"}),
    ("FiducialTransformArray", {"id": "transforms[].fiducial_id", "pose": "transforms[].transform"}),
    # ROS 1's apriltag_ros lists the ids of a bundle, whose pose is not that of any one tag. It must come first,
    # since Isaac's type differs from it only in that.
    (
        "AprilTagDetectionArray",
        {"id": "detections[].id[]", "pose": "detections[].pose", "axes": "apriltag_ros"},
    ),
    ("AprilTagDetectionArray", {"id": "detections[].id", "pose": "detections[].pose", "axes": "apriltag"}),
]

PLACES = re.compile(
    r"geometry_msgs/(Pose|PoseWithCovariance|Transform)(Stamped)?|geometry_msgs/(Point|Point32|Vector3)"
)
_SETTINGS = ("held", "unit", "angle_unit", "axes")


def recognised(kind: str, fields: Mapping[str, str], *, markers: bool) -> dict[str, str]:
    """Return the mapping for a driver's type, or an empty one."""
    for name, mapping in MARKER_TYPES if markers else RANGE_TYPES:
        if kind.rpartition("/")[2] == name and _fits(mapping, fields):
            return mapping
    return {}


def _fits(mapping: Mapping[str, str], fields: Mapping[str, str]) -> bool:
    try:
        for key, path in mapping.items():
            if key not in _SETTINGS:
                FieldPath.parse(path, fields)
    except InputError:
        return False
    return True


def proposed(kind: str, fields: Mapping[str, str], *, markers: bool) -> dict[str, str]:
    """Return the mapping that the names of an unknown type's fields suggest, or an empty one."""
    return _guess_markers(_shown(fields)) if markers else _guess_ranges(kind, fields, _shown(fields))


def _shown(fields: Mapping[str, str]) -> dict[str, str]:
    common = ("std_msgs/Header", "builtin_interfaces/", "geometry_msgs/")  # whose insides everyone knows
    closed = tuple(f"{path}." for path, inner in fields.items() if inner.startswith(common))
    return {
        path: inner
        for path, inner in fields.items()
        if not path.startswith(closed) and ("/" not in inner or inner.startswith(common))
    }


def unknown_type(kind: str, fields: Mapping[str, str], *, markers: bool) -> InputError:
    """Make the error that lists a type's fields, and proposes a mapping by their names."""
    shown, guess = _shown(fields), proposed(kind, fields, markers=markers)
    if guess:
        pairs = ", ".join(
            f'{key}: "{value}"' if "[" in value else f"{key}: {value}" for key, value in guess.items()
        )
        mend = f"in the site file, try `fields: {{{pairs}}}` beside its `topic`"
        if "difference" in guess:
            mend += " (swap `id` and `reference` unless the value grows with the distance to `id`)"
    elif markers:
        mend = "it has no pose; if its detector publishes transforms, set the camera's `topic` to /tf"
    else:
        mend = "say where the `id` and the `range` or `azimuth` are, under the sensor's `fields` in the site file"
    listing = ", ".join(f"{path} ({inner.rpartition('/')[2]})" for path, inner in list(shown.items())[:40])
    return InputError(f"{kind} is not a known type; {mend}. Its fields are: {listing}")


def _guess_ranges(message_type: str, fields: Mapping[str, str], shown: Mapping[str, str]) -> dict[str, str]:
    numbers = [path for path, kind in shown.items() if is_number(kind) and not kind.endswith("int8")]
    difference = _named(numbers, "tdoa|diff")
    value = difference or _named(
        numbers, r"^(range|dist|distance|dis)s?(_?[cm]?m)?$", r"^(?!m(in|ax)).*(range|dis)", "^(data|values)$"
    )
    if "tdoa" in message_type.rpartition("/")[2].lower():
        difference = value
    angles = {"azimuth": _named(numbers, "^azim|^aoa|^bearing"), "elevation": _named(numbers, "^elev")}
    if not (value or angles["azimuth"]):
        return {}
    value = value or angles["azimuth"]
    # The id is in the same array as the value, or in one beside it.
    depth = value.count("[]")
    others = [p for p, kind in fields.items() if "/" not in kind and p != value and p.count("[]") == depth]
    others.sort(key=lambda path: path.partition("[]")[0] != value.partition("[]")[0])
    names = ("anchor|beacon|responder|dest|target|remote|^to_", r"(^|_)u?id(s|_?[ab12])?$|addr|mac")
    ids = [
        path for path in others if path != "header.frame_id" and not re.search("float|double", fields[path])
    ]
    guess = {"id": (name := _named(ids, *names))}
    if difference:
        guess |= {
            "reference": _named([path for path in ids if path != name], "ref", *names),
            "difference": value,
        }
    elif value != angles["azimuth"]:
        guess["range"] = value
    if value != angles["azimuth"]:
        stated = re.search(r"_(mm|cm|m)$", value)
        guess["unit"] = stated[1] if stated else "mm" if "int" in fields[value] else "m"
    if azimuth := angles["azimuth"]:
        guess |= angles | {"angle_unit": "deg" if "deg" in azimuth or "int" in fields[azimuth] else "rad"}
    guess["valid"] = _named(others, "valid|success")
    return {key: path for key, path in guess.items() if path}


def _guess_markers(shown: Mapping[str, str]) -> dict[str, str]:
    places = [path for path, kind in shown.items() if PLACES.fullmatch(kind)]
    pose = _named(places, "pose|transform", "")
    ids = [path for path, kind in shown.items() if "/" not in kind and ("[]" in path) == ("[]" in pose)]
    name = _named(ids, r"(^|_)ids?$", "id|name")
    return {"id": name, "pose": pose} if name and pose else {}


def _named(paths: Iterable[str], *patterns: str) -> str:
    """Return the first path whose last word fits the earliest pattern, or an empty one."""
    words = {path: path.rpartition(".")[2].removesuffix("[]").lower() for path in paths}
    return next(
        (path for pattern in patterns for path, word in words.items() if re.search(pattern, word)), ""
    )
