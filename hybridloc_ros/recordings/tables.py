"""CSV files, read as spreadsheets save them and written so that spreadsheets run nothing."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text, write_text

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_COMMENT = re.compile(r"#(?![A-Z/0]{3,}[!?]?$)")  # but not a spreadsheet's #VALUE! or #N/A
LATEST_TIME = 2**31  # seconds: the most that a ROS stamp holds
_TITLE_LINES = 20


class Table:
    """The columns of a CSV file, by name. Letter case, order, a title and further columns do not matter."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path = path
        lines = read_text(path).split("\n")
        start, self._delimiter, self._header = _find_header(path, lines, columns)
        body = (f"{line}\n" for line in lines[start + 1 :])
        reader = csv.reader(body, delimiter=self._delimiter, skipinitialspace=True)
        self._rows: list[list[str]] = []
        self._lines: list[int] = []
        try:
            for row in reader:
                if "".join(row).strip() and not _COMMENT.match(row[0]):
                    self._rows.append(row)
                    self._lines.append(start + 1 + reader.line_num)
                    if "".join(row[len(self._header) :]).strip():
                        raise self.error(
                            -1, "has more values than the header; with decimal commas, separate by ';'"
                        )
        except csv.Error as error:
            raise InputError(
                f"{path}:{start + 1 + reader.line_num}: {error}; look for an unclosed quote"
            ) from error

    def __contains__(self, column: str) -> bool:
        return column in self._header

    def error(self, row: int, complaint: str) -> InputError:
        """Make an error that names a row's line."""
        return InputError(f"{self.path}:{self._lines[row]}: {complaint}")

    def texts(self, column: str) -> list[str]:
        """Read a column of ids."""
        cells = self._cells(column)
        if "" in cells:
            raise self.error(cells.index(""), f"'{column}' is empty; fill it in or delete the row")
        if all(re.fullmatch(r"\d+[.,]0", cell) for cell in cells):  # whole numbers, saved as real ones
            return [cell[:-2] for cell in cells]
        return [cell[1:] if cell[0] == "'" and _FORMULA.match(cell) else cell for cell in cells]

    def numbers(self, *columns: str, optional: bool = False) -> Array:
        """Read columns of numbers as (rows, columns). Where `optional`, an empty cell is NaN."""
        values = np.empty((len(self._rows), len(columns)))
        for index, column in enumerate(columns):
            for row, cell in enumerate(self._cells(column)):
                try:
                    values[row, index] = math.nan if optional and not cell else parse_number(cell)
                except ValueError:
                    raise self.error(
                        row, f"'{column}' must be a plain number such as 1.25, not '{cell}'"
                    ) from None
        return values

    def times(self) -> list[float]:
        """Read the `time` column, in seconds."""
        times = self.numbers("time")[:, 0]
        wrong = np.flatnonzero(~(abs(times) < LATEST_TIME))
        if len(wrong):
            raise self.error(
                wrong[0],
                f"'time' is {times[wrong[0]]:.0f}; give a number of seconds, not milli- or nanoseconds",
            )
        return list(times.tolist())

    def _cells(self, column: str) -> list[str]:
        index = self._header.index(column)
        return [row[index].strip() if index < len(row) else "" for row in self._rows]


def parse_number(text: str) -> float:
    """Read a number with a decimal point or a decimal comma, or raise ValueError."""
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _find_header(path: Path, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """Return the header's line index, its delimiter and its names."""
    candidates = [
        (index, delimiter, [name.strip(' \t"#').lower() for name in line.split(delimiter)])
        for index, line in enumerate(lines[:_TITLE_LINES])
        for delimiter in ",;\t|"
    ]
    index, delimiter, header = max(candidates, key=lambda candidate: len(set(columns) & set(candidate[2])))
    for column in columns:
        if header.count(column) != 1:
            fault = "lacks" if column not in header else "repeats"
            raise InputError(
                f"{path}:{index + 1}: the header {fault} '{column}'; it must name {','.join(columns)}"
            )
    return index, delimiter, header


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row
        )
    write_text(path, text.getvalue())
