"""Recordings as a folder of CSV files. docs/recordings.md gives the columns."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import listed
from hybridloc_ros.kinds import KINDS, Kind, kind_of
from hybridloc_ros.kinds.columns import Column
from hybridloc_ros.measurements import Message, normal_id
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.recording import Messages, Recording, Stream, unlisted
from hybridloc_ros.recordings.tables import Table, write_table
from hybridloc_ros.recordings.tum import read_tum, write_tum
from hybridloc_ros.site.description import Site


def csv_files(folder: Path) -> dict[str, Path]:
    """Find the folder's measurement files, by their names in lower case."""
    paths = {path.name.lower(): path for path in folder.glob("*")}
    return {kind.file: paths[kind.file] for kind in KINDS if kind.file in paths}


def read_csv_folder(folder: Path) -> Recording:
    """Read the measurements, and the truth where there is any."""
    return Recording(Messages(list(read_streams(folder, None, Problems()).values())), read_truth(folder))


def read_streams(folder: Path, site: Site | None, problems: Problems) -> dict[str, Stream]:
    """Read each measurement file. Given the site, an optional device that it does not list is left out with a note."""
    paths, streams = csv_files(folder), {}
    for kind in (kind for kind in KINDS if kind.file in paths):
        times, cells = _read(paths[kind.file], kind.columns)
        if site and kind.optional and (others := _unlisted(cells[0], kind.section, site)):
            problems.add(unlisted(kind, f"{listed(others)} in {paths[kind.file]}"))
            kept = ~np.isin(cells[0], others)
            times, cells = times[kept], [own[kept] for own in cells]
        streams[kind.file] = _stream(kind, times, cells)
    return streams


def read_truth(folder: Path) -> dict[str, Array]:
    """Read each robot's true poses."""
    return {path.stem: read_tum(path) for path in sorted(folder.glob("truth/*.tum"))}


def write_csv_folder(folder: Path, recording: Recording) -> None:
    """Write the measurements and the truth."""
    present = set(map(kind_of, recording.messages))
    for kind in (kind for kind in KINDS if kind in present):
        rows = _rows(kind, recording.messages)
        if first := next(rows, None):  # images may all be without a marker
            write_table(folder / kind.file, ["time", *_headers(kind.columns)], chain([first], rows))
    for robot, truth in recording.truth.items():
        write_tum(folder / "truth" / f"{robot}.tum", truth)


def _headers(columns: Iterable[Column]) -> list[str]:
    return [header for column in columns for header in column.headers]


def _rows(kind: Kind[Any, Any], messages: Iterable[Any]) -> Iterator[list[object]]:
    for message in messages:
        for values in kind.rows(message) if kind_of(message) is kind else ():
            row = [message.time]
            for column, value in zip(kind.columns, values, strict=True):
                row += [None] * len(column.headers) if value is None else column.cells(value)
            yield row


def _read(path: Path, columns: Collection[Column]) -> tuple[Array, list[Array]]:
    """Return the times, and each column's cells."""
    table = Table(
        path,
        ["time", *_headers(column for column in columns if not column.optional)],
        ids=_headers(column for column in columns if column.is_text),
        optional=_headers(column for column in columns if column.optional),
    )
    times = table.times()
    cells = [
        table.texts(c.headers[0], normal_id) if c.is_text else table.numbers(*c.headers) for c in columns
    ]
    for column, own in zip(columns, cells, strict=True):
        if len(wrong := np.flatnonzero(column.wrong(own))):
            raise table.error(wrong[0], column.rule)
    return times, cells


def _unlisted(devices: Array, section: str, site: Site) -> list[str]:
    return sorted(
        set(devices).difference(*(robot.sections.get(section, ()) for robot in site.robots.values()))
    )


def _stream(kind: Kind[Any, Any], times: Array, cells: list[Array]) -> Stream:
    def of_rows(rows: Array) -> Iterator[Message]:
        values = (column.values(own[rows]) for column, own in zip(kind.columns, cells, strict=True))
        return map(kind.of_row, times[rows].tolist(), *values)

    if not kind.batched or not len(times):
        return Stream(times, of_rows)
    order = np.lexsort([cells[0], times])  # the rows of one batch need not be together in the file
    stamps, devices = times[order], cells[0][order]
    starts = np.flatnonzero(np.append(True, (stamps[1:] != stamps[:-1]) | (devices[1:] != devices[:-1])))
    ends = np.append(starts[1:], len(times))

    def of_batches(batches: Array) -> list[Message]:
        rows = [order[start:end] for start, end in zip(starts[batches], ends[batches], strict=True)]
        made = of_rows(np.concatenate([order[:0], *rows]))
        return [kind.joined(list(islice(made, len(own)))) for own in rows]

    return Stream(stamps[starts], of_batches)
