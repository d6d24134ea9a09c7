"""Reads what radios and cameras measure out of any driver's messages, by the paths to their fields."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import (
    Bearing,
    MarkerFrame,
    Message,
    Range,
    RangeDifference,
    Sighting,
    normal_id,
)
from hybridloc_ros.messages import decoding, drivers
from hybridloc_ros.messages.field_paths import FieldPath, FieldsOf, Indices, all_fields, entries, is_number
from hybridloc_ros.site.description import ANGLE_UNITS, UNITS, Camera

_TIME = "builtin_interfaces/Time"
_READINGS = ("range", "difference", "azimuth")  # a radio gives at least one
_PLAIN = "a number or text", lambda kind: "/" not in kind
_NUMBER = "a number", is_number
_WANTED: dict[str, tuple[str, Callable[[str], object]]] = {
    **dict.fromkeys(("id", "reference", "valid", "sender", "reversed", "frame"), _PLAIN),
    **dict.fromkeys((*_READINGS, "elevation"), _NUMBER),
    "pose": ("a pose, transform or point", drivers.PLACES.fullmatch),
    "stamp": (f"a {_TIME}", lambda kind: kind == _TIME),
}


class FieldMapping:
    """The site's `stated` fields, over those that are known for the type. Raises if they do not fit it."""

    def __init__(self, kind: str, fields_of: FieldsOf, stated: Mapping[str, str], *, markers: bool) -> None:
        fields = all_fields(kind, fields_of)
        mapping = drivers.recognised(kind, fields, markers=markers) | dict(stated)
        if "difference" in stated:
            mapping.pop("range", None)
        if "range" in stated:
            mapping.pop("difference", None)
            if "azimuth" not in stated:  # `fields` without an azimuth switches a known type's angles off
                mapping.pop("azimuth", None)
        if not ({"id", "pose"} <= mapping.keys() if markers else mapping.keys() & _READINGS):
            raise drivers.unknown_type(kind, fields, markers=markers)
        if "id" in stated:
            mapping.pop("reversed", None)
            mapping.pop("sender", None)
        if stamp := next((path for path in ("header.stamp", "stamp") if fields.get(path) == _TIME), None):
            mapping.setdefault("stamp", stamp)
        if "header.frame_id" in fields:
            mapping["frame"] = "header.frame_id"

        self._scale, self._axes = UNITS[mapping.pop("unit", "m")], mapping.pop("axes", "opencv")
        self._angle_scale = ANGLE_UNITS[mapping.pop("angle_unit", "rad")]
        self._repeats, self._held = bool(mapping.pop("held", "")), dict[str, float]()
        self._sender_field, self._sender = mapping.get("sender", "").replace("[]", ""), ""
        self._conditions = {}  # the value that each must have, or "" for any that is not zero
        for number, condition in enumerate(filter(None, mapping.pop("valid", "").split(" and "))):
            mapping[f"valid {number}"], _, value = map(str.strip, condition.partition("=="))
            value = value.strip("'\"").lower()
            self._conditions[f"valid {number}"] = {"true": "1", "false": "0"}.get(value, value)
        self._paths = {
            key: _checked_path(kind, fields, key.split()[0], text) for key, text in mapping.items()
        }
        # apriltag_ros gives a list of ids: the tags in a bundle.
        self._bundles = markers and mapping["id"].endswith("[].id[]")
        if self._bundles:
            *outer, (name, _) = self._paths["id"].steps
            self._paths["id"] = FieldPath((*outer, (name, None)), "")

    def ranges(self, message: Any, arrival: float, sensor: str, beacons: Sequence[str]) -> list[Message]:
        """Read ranges, their differences or angles. `beacons` are those that the topic stands for, if any."""
        found: list[Message] = []
        for at, time, entry in self._valid_entries(message, arrival):
            name = self._beacon(at, entry, beacons)
            if "difference" in entry:
                if math.isfinite(difference := float(entry["difference"]) * self._scale):
                    found.append(RangeDifference(time, sensor, name, _text(entry["reference"]), difference))
            elif "range" in entry:
                if not 0 < (distance := float(entry["range"]) * self._scale) < math.inf:
                    continue  # the slot is empty
                if self._held.get(name) != distance:
                    found.append(Range(time, sensor, name, distance))
                if self._repeats:
                    self._held[name] = distance
            if math.isfinite(azimuth := float(entry.get("azimuth", math.nan)) * self._angle_scale):
                elevation = float(entry.get("elevation", math.nan)) * self._angle_scale
                found.append(
                    Bearing(time, sensor, name, azimuth, elevation if math.isfinite(elevation) else None)
                )
        return found

    def markers(
        self, message: Any, arrival: float, cameras: Mapping[str, Camera], base: str
    ) -> list[Message]:
        """Read the markers of one image."""
        images: dict[tuple[float, str], list[Sighting]] = {}
        for _, time, entry in self._valid_entries(message, arrival):
            names = entry["id"] if self._bundles else [entry["id"]]
            if len(names) == 1:
                camera = decoding.detectors_camera(entry.get("frame", ""), cameras, base)
                seen = decoding.sighting(_text(names[0]), entry["pose"], self._axes, self._scale)
                images.setdefault((time, camera), []).append(seen)
        return [MarkerFrame(time, camera, tuple(seen)) for (time, camera), seen in images.items()]

    def _valid_entries(self, message: Any, arrival: float) -> Iterator[tuple[Indices, float, dict[str, Any]]]:
        for at, entry in entries(message, self._paths).items():
            if entry.get("reversed"):
                entry["id"], entry["sender"] = entry["sender"], entry["id"]
            if all(_holds(_text(entry[key]).lower(), value) for key, value in self._conditions.items()):
                if "sender" in entry:
                    self._check_sender(_text(entry["sender"]))
                yield at, (decoding.seconds(entry["stamp"]) if "stamp" in entry else 0) or arrival, entry

    def _check_sender(self, sender: str) -> None:
        self._sender = self._sender or sender
        if sender != self._sender:
            raise InputError(
                f"radios {self._sender} and {sender} share this topic; choose one in the site file, "
                f"as with `fields: {{valid: {self._sender_field} == {sender}}}`"
            )

    def _beacon(self, at: Indices, entry: Mapping[str, Any], beacons: Sequence[str]) -> str:
        if len(beacons) == 1:
            return beacons[0]
        if "id" in entry:
            return _text(entry["id"])
        if any(self._paths[key].depth for key in _READINGS if key in self._paths):
            if beacons and at[-1] >= len(beacons):
                raise InputError(
                    f"it has more slots than the {len(beacons)} under `beacon_topics`; list them all"
                )
            return beacons[at[-1]] if beacons else str(at[-1])
        if not entry.get("frame"):
            raise InputError("nothing names the beacon; give `id` under `fields`, or use `beacon_topics`")
        return _text(entry["frame"])


def _checked_path(kind: str, fields: Mapping[str, str], key: str, text: str) -> FieldPath:
    wanted, fits = _WANTED[key]
    try:
        path = FieldPath.parse(text, fields)
    except InputError as error:
        raise InputError(f"`fields.{key}` in the site file: {kind} {error}") from None
    if not fits(path.kind):
        raise InputError(f"`fields.{key}` in the site file: '{text}' is a {path.kind}; it must be {wanted}")
    return path


def _holds(flag: str, wanted: str) -> bool:
    return flag == wanted if wanted else flag not in ("0", "")


def _text(value: Any) -> str:
    """Spell an id or a flag as the site file does: numbers in decimal, and whole ones with no point."""
    if isinstance(value, str):
        return normal_id(value)
    number = value[0] if isinstance(value, bytes) else value  # rclpy gives an octet as bytes
    return str(int(number)) if float(number).is_integer() else str(number)
