"""Trajectories in the TUM format: a line of `time x y z qx qy qz qw` per pose."""

import math
import re
from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text
from hybridloc_ros.recordings.tables import LATEST_TIME, lines_of, parse_number

_NAMES = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_TIME = re.compile(r"(?:header)?(?:time(?:stamp)?|stamp|ts?|secs?|seconds)(?:s|secs?|seconds)?")
_POSITION = re.compile(r"(?:pose)*(?:[tp]|pos|position|translation)?(?:rsr)?([xyz])(?:m|metres|meters)?")
_QUATERNION = re.compile(r"(?:pose)*(?:[qr]|quat|quaternion|orientation|rot|rotation)(?:rs)?([xyzw])")


def read_tum(path: Path) -> Array:
    """Read rows (n, 8), sorted by time. A header that names all eight columns gives their order."""
    values, order = array("d"), list(range(8))
    for number, line in enumerate(lines_of(read_text(path)), start=1):
        try:
            row = list(map(float, line.split()))
        except ValueError:
            row = _loose_row(line, first=not values)
            if not (values or row):
                order = _named_order(line, f"{path}:{number}") or order
        if row and (len(row) != 8 or not math.isfinite(sum(row)) or abs(row[order[0]]) > LATEST_TIME):
            raise InputError(f"{path}:{number}: expected 8 numbers: time (in seconds) x y z qx qy qz qw")
        values.fromlist(row)
    rows = np.reshape(values, (-1, 8))[:, order]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _named_order(line: str, where: str) -> list[int] | None:
    """Return where each column is; None for a title. A header that cannot be understood is refused."""
    plain = re.sub(r"[\[(] *(?:m|s|sec)? *[\])]", "", line.lower()).strip("#% \t\n")
    cells = re.split("[,;\t]", plain) if re.search("[,;\t]", plain) else plain.rpartition(":")[2].split()
    names = [_column(word) for cell in cells if (word := re.sub("[^a-z0-9]", "", cell))]
    if sorted(names) == sorted(_NAMES):
        return [names.index(name) for name in _NAMES]
    if sum(name in _NAMES for name in names) >= 3 or (len(names) == 8 and len(cells) != len(plain.split())):
        strange = [name for name in names if name not in _NAMES]
        fault = f"names '{strange[0]}', which is not understood" if strange else "lacks or repeats a column"
        raise InputError(f"{where}: the header {fault}; it must name {' '.join(_NAMES)}, in any order")
    return None


def _column(word: str) -> str:
    """Return the usual name of a column, or else the word itself."""
    if found := _QUATERNION.fullmatch(word):
        return f"q{found[1]}"
    if found := _POSITION.fullmatch(word):
        return found[1]
    return "time" if _TIME.fullmatch(word) else word


def _loose_row(line: str, *, first: bool) -> list[float]:
    """Read a line as a spreadsheet saves it. A comment, title or header is empty, and anything else NaN."""
    words = line.split("#")[0].replace('"', "").replace(";", " ").replace(", ", " ").split()
    if len(words) != 8:
        words = " ".join(words).replace(",", " ").split()
    numbers = []
    for word in words:
        with suppress(ValueError):
            numbers.append(parse_number(word))
    if len(numbers) == len(words):
        return numbers
    # A line that is mostly numbers is a damaged row, even if it is the first.
    return [] if first and (len(numbers) < 6 or 2 * len(numbers) <= len(words)) else [math.nan]


def write_tum(path: Path, rows: Array) -> None:
    """Write rows (n, 8)."""
    with atomic(path) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")
