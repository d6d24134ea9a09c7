"""Trajectories in the TUM format: a line of `time x y z qx qy qz qw` per pose."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text
from hybridloc_ros.recordings.tables import LATEST_TIME, lines_of, parse_number

_COLUMNS = ("time(?:stamp)?|stamp|t", *(f"[tp]?{axis}" for axis in "xyz"), *(f"q{axis}" for axis in "xyzw"))


def read_tum(path: Path) -> Array:
    """Read rows (n, 8), sorted by time. A header that names all eight columns gives their order."""
    values, order = array("d"), list(range(8))
    for number, line in enumerate(lines_of(read_text(path)), start=1):
        try:
            row = list(map(float, line.split()))
        except ValueError:
            row = _loose_row(line, first=not values)
            if not (values or row):
                order = _named_order(line) or order
        if row and (len(row) != 8 or not math.isfinite(sum(row)) or abs(row[order[0]]) > LATEST_TIME):
            raise InputError(f"{path}:{number}: expected 8 numbers: time (in seconds) x y z qx qy qz qw")
        values.fromlist(row)
    rows = np.reshape(values, (-1, 8))[:, order]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _named_order(header: str) -> list[int] | None:
    """Return where each column is, if a line names each once."""
    words = re.findall("[a-z]+", header.lower().replace("_", ""))
    columns = [n for word in words for n, names in enumerate(_COLUMNS) if re.fullmatch(names, word)]
    return [columns.index(n) for n in range(8)] if sorted(columns) == list(range(8)) else None


def _loose_row(line: str, *, first: bool) -> list[float]:
    """Read a line as a spreadsheet saves it. A comment, title or header is empty, and anything else NaN."""
    words = line.split("#")[0].replace('"', "").replace(";", " ").replace(", ", " ").split()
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
