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
from hybridloc_ros.recordings.tables import LATEST_TIME, Table, lines_of, parse_number

_NAMES = ("time", "x", "y", "z", "qx", "qy", "qz", "qw")
_UNIT = re.compile(r"[\[(] *(?:m|s|sec)? *[\])]")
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
            if not (values or row) and (header := _header(line, f"{path}:{number}")):
                if len(header) > 8:
                    return _read_wide(path, header, f"{path}:{number}")
                order = [[name for name, _ in header].index(name) for name in _NAMES]
        if row and (len(row) != 8 or not math.isfinite(sum(row)) or abs(row[order[0]]) > LATEST_TIME):
            raise InputError(f"{path}:{number}: expected 8 numbers: time (in seconds) x y z qx qy qz qw")
        values.fromlist(row)
    rows = np.reshape(values, (-1, 8))[:, order]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def _read_wide(path: Path, header: list[tuple[str, str]], where: str) -> Array:
    """Read a CSV file that has further columns."""
    columns = [dict(header)[name] for name in _NAMES]
    table = Table(path, columns, ())
    rows = table.numbers(*columns)
    if not (abs(rows) < LATEST_TIME).all():
        raise InputError(f"{where}: the rows below must hold finite numbers, with the time in seconds")
    return np.asarray(rows[np.argsort(rows[:, 0], kind="stable")])


def _header(line: str, where: str) -> list[tuple[str, str]]:
    """Return each column's usual name and its own; nothing for a title. Refuse a header that is not understood."""
    plain = line.lower().strip("#% \t\n")
    separated = re.search("[,;\t]", plain)
    cells = re.split("[,;\t]", plain) if separated else _UNIT.sub("", plain.rpartition(":")[2]).split()
    words = ((re.sub("[^a-z0-9]", "", _UNIT.sub("", cell)), cell.strip(' "')) for cell in cells)
    header = [(_column(word), cell) for word, cell in words if word]
    known = [name for name, _ in header if name in _NAMES]
    if sorted(known) == sorted(_NAMES):
        return header if separated else [pair for pair in header if pair[0] in _NAMES]
    if len(known) >= 3 or (separated and len(header) == 8):
        strange = [cell for name, cell in header if name not in _NAMES]
        fault = f"names '{strange[0]}', which is not understood" if strange else "lacks or repeats a column"
        raise InputError(f"{where}: the header {fault}; it must name {' '.join(_NAMES)}, in any order")
    return []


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
    # A line that starts with a digit, or that is mostly numbers, is a damaged row even if it is the first.
    return [] if first and len(numbers) < 6 and not words[0][0].isdigit() else [math.nan]


def write_tum(path: Path, rows: Array) -> None:
    """Write rows (n, 8)."""
    with atomic(path) as scratch:
        np.savetxt(scratch, rows, fmt="%.6f")
