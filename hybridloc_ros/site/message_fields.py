"""Reads a sensor's `fields`. The paths are checked later, against the type that is found on its topic."""

from collections.abc import Collection

from hybridloc_ros.errors import suggestion
from hybridloc_ros.site.description import ANGLE_UNITS, MARKER_AXES, UNITS
from hybridloc_ros.site.yaml_entry import Entry

_COMMON = ("id", "valid", "stamp", "unit")
_CHOICES: dict[str, Collection[str]] = {"unit": UNITS, "angle_unit": ANGLE_UNITS, "axes": MARKER_AXES}


def range_fields(entry: Entry) -> dict[str, str]:
    """Read those of a range sensor."""
    fields = _texts(entry, "range", "difference", "reference", "azimuth", "elevation", "angle_unit")
    if "elevation" in fields and "azimuth" not in fields:
        raise entry.error("has an 'elevation' but no 'azimuth'; give both, or the azimuth alone")
    if {"range", "difference"} <= fields.keys():
        raise entry.error("has both a 'range' and a 'difference'; keep the one that the driver measures")
    if {"difference", "reference"} & fields.keys() and not {"id", "difference", "reference"} <= fields.keys():
        raise entry.error("needs all of 'id', 'reference' and 'difference' for range differences")
    return fields


def marker_fields(entry: Entry) -> dict[str, str]:
    """Read those of a camera."""
    return _texts(entry, "pose", "axes")


def _texts(entry: Entry, *keys: str) -> dict[str, str]:
    texts = {}
    for key, value in entry.fields(*_COMMON, *keys).items():
        texts[key] = value.text().lower() if key in _CHOICES else value.text()
        if key in _CHOICES and texts[key] not in _CHOICES[key]:
            mend = "for angles, the key is `angle_unit`" if texts[key] in ANGLE_UNITS else ""
            raise value.error(f"cannot be '{value.text()}'; {mend or suggestion(texts[key], _CHOICES[key])}")
    return texts
