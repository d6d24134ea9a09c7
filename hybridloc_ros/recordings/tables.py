"""CSV files, read as spreadsheets save them and written so that spreadsheets run nothing."""

import csv
import io
import math
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_COMMENT = re.compile(r"#(?![A-Z/0]{3,}[!?]?$)")  # but not a spreadsheet's #VALUE! or #N/A
LATEST_TIME = 2**31  # seconds: the most that a ROS stamp holds
_TITLE_LINES = 20
_BATCH = 512  # rows that are held as text at one time


class Table:
    """The columns of a CSV file, by name. Letter case, order, a title and further columns do not matter.

    `ids` are the columns of text. The `optional` numbers may be absent all together, and their cells empty.
    """

    def __init__(
        self, path: Path, columns: Sequence[str], ids: Collection[str], optional: Sequence[str] = ()
    ) -> None:
        self.path, self._optional = path, optional
        lines = lines_of(read_text(path))
        top = list(islice(lines, _TITLE_LINES))
        start, delimiter, self._header = _find_header(path, top, columns)
        if set(optional) & set(self._header):
            columns = [*columns, *optional]
            _find_header(path, top, columns)
        self._lines = array("q")
        self._codes: dict[str, dict[str, int]] = {column: {} for column in ids}  # each distinct cell's number
        self._values = {column: array("d") for column in columns}
        rows = self._rows(chain(top[start + 1 :], lines), start + 1, delimiter)
        while batch := list(islice(rows, _BATCH)):
            cells = list(zip(*batch, strict=False))
            for column, values in self._values.items():
                values.extend(self._parse(column, cells[self._header.index(column)], len(values)))

    def __len__(self) -> int:
        return len(self._lines)

    def error(self, row: int, complaint: str) -> InputError:
        """Make an error that names a row's line."""
        return InputError(f"{self.path}:{self._lines[row]}: {complaint}")

    def texts(self, column: str, spell: Callable[[str], str] = str) -> Array:
        """Return a column of ids, as objects (rows,). `spell` gives each id its one spelling."""
        names, codes = [cell.strip() for cell in self._codes[column]], np.array(self._values[column], int)
        if all(re.fullmatch(r"\d+[.,]0", name) for name in names):  # whole numbers, saved as real ones
            names = [name[:-2] for name in names]
        names = [name[1:] if name[0] == "'" and _FORMULA.match(name) else name for name in names]
        return np.asarray(np.array([spell(name) for name in names], object)[codes])

    def numbers(self, *columns: str) -> Array:
        """Return columns of numbers as (rows, columns). What is optional and not given is NaN."""
        return np.column_stack([self._values.get(column, np.full(len(self), np.nan)) for column in columns])

    def times(self) -> Array:
        """Return the `time` column, in seconds."""
        times = self.numbers("time")[:, 0]
        wrong = np.flatnonzero(~(abs(times) < LATEST_TIME))
        if len(wrong):
            time = times[wrong[0]]
            unit = ", not milli- or nanoseconds" if math.isfinite(time) else ""
            raise self.error(wrong[0], f"'time' is {time:.0f}; give a number of seconds{unit}")
        return times

    def _rows(self, lines: Iterable[str], skipped: int, delimiter: str) -> Iterator[list[str]]:
        """Yield the rows that hold data, at least as wide as the header, and note their lines."""
        reader, width = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), len(self._header)
        try:
            for row in reader:
                if not "".join(row).strip() or (row[0][:1] == "#" and _COMMENT.match(row[0])):
                    continue
                self._lines.append(skipped + reader.line_num)
                if len(row) != width and "".join(row[width:]).strip():
                    raise self.error(
                        -1, "has more values than the header; with decimal commas, separate by ';'"
                    )
                yield row if len(row) >= width else row + [""] * width
        except csv.Error as error:
            raise InputError(
                f"{self.path}:{skipped + reader.line_num}: {error}; look for an unclosed quote"
            ) from error

    def _parse(self, column: str, cells: Sequence[str], first_row: int) -> list[float]:
        if column in self._codes:
            codes = self._codes[column]
            if blanks := [cell for cell in set(cells) if not cell.strip()]:
                row = first_row + min(map(cells.index, blanks))
                raise self.error(row, f"'{column}' is empty; fill it in or delete the row")
            return [codes.setdefault(cell, len(codes)) for cell in cells]
        try:
            return list(map(float, cells))
        except ValueError:
            return [self._number(column, cell.strip(), row) for row, cell in enumerate(cells, first_row)]

    def _number(self, column: str, cell: str, row: int) -> float:
        try:
            return math.nan if not cell and column in self._optional else parse_number(cell)
        except ValueError:
            raise self.error(row, f"'{column}' must be a plain number such as 1.25, not '{cell}'") from None


def lines_of(text: str) -> Iterator[str]:
    """Yield a text's lines with their ends, without a second copy of the whole."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + (1 << 16)) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def parse_number(text: str) -> float:
    """Read a number with a decimal point or a decimal comma, or raise ValueError."""
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def _find_header(path: Path, lines: list[str], columns: Sequence[str]) -> tuple[int, str, list[str]]:
    """Return the header's line index, its delimiter and its names."""
    candidates = [
        (index, delimiter, [name.strip(' \t\n"#').lower() for name in line.split(delimiter)])
        for index, line in enumerate(lines or [""])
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
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(
            [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
            for row in rows
        )
