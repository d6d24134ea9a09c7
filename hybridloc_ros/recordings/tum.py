"""Trajectories in the TUM format: a line of `time x y z qx qy qz qw` per pose."""

import math
from array import array
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text
from hybridloc_ros.recordings.tables import LATEST_TIME, lines_of, parse_number


def read_tum(path: Path) -> Array:
    """Read rows (n, 8), sorted by time."""
    values = array("d")
    for number, line in enumerate(lines_of(read_text(path)), start=1):
        try:
            row = list(map(float, line.split()))
        except ValueError:
            row = _loose_row(line, first=not values)
        if row and (len(row) != 8 or not math.isfinite(sum(row)) or abs(row[0]) > LATEST_TIME):
            raise InputError(f"{path}:{number}: expected 8 numbers: time (in seconds) x y z qx qy qz qw")
        values.fromlist(row)
    rows = np.reshape(values, (-1, 8))
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _loose_row(line: str, *, first: bool) -> list[float]:
    """Read a line as a spreadsheet saves it. A comment, title or header is empty, and anything else NaN."""
    words = line.split("#")[0].replace(";", " ").replace(", ", " ").split()
    if len(words) != 8:
        words = " ".join(words).replace(",", " ").split()
    if first and words and words[0][0].isalpha():
        return []
    try:
        return [parse_number(word) for word in words]
    except ValueError:
        return [math.nan]


def write_tum(path: Path, rows: Array) -> None:
    """Write rows (n, 8)."""
    with atomic(path) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")
