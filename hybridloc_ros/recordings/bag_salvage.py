"""Copies what is whole out of a bag's file that was cut off, as by a power loss."""

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

# An MCAP file is a run of records between two marks (mcap.dev/spec).
_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # its kind, and the length of the rest
_HEADER, _FOOTER, _MESSAGE, _CHUNK, _DATA_END = 0x01, 0x02, 0x05, 0x06, 0x0F
_CHUNK_START = 40  # bytes before the records of a chunk that is not compressed
_CODEC_LENGTH = slice(28, 32)  # in a chunk
_LOG_TIME = slice(6, 14)  # in a message
_PAGE_SIZE = slice(16, 18)  # in an SQLite file
_SMALLEST_PAGE = 512


def salvage(source: Path, target: Path) -> None:
    """Write a well-formed copy of an `.mcap` or `.db3` file."""
    if source.suffix == ".db3":
        _salvage_database(source, target)
        return
    with source.open("rb") as damaged, target.open("wb") as copy:
        copy.write(damaged.read(len(_MAGIC)))
        latest = 0
        for kind, content in _records(damaged, source.stat().st_size):
            if kind == _MESSAGE:  # with no index, a reader wants them in order; we go by the stamps inside
                latest = max(latest, int.from_bytes(content[_LOG_TIME], "little"))
                content[_LOG_TIME] = latest.to_bytes(8, "little")
            copy.write(_RECORD.pack(kind, len(content)) + content)
        copy.write(_RECORD.pack(_FOOTER, 20) + bytes(20) + _MAGIC)  # a footer that points at no index


def is_unfinished(file: Path) -> bool:
    """Tell a database that would open, and yet read wrongly: one that ends mid-page, or has rows in its log."""
    return file.suffix == ".db3" and (file.stat().st_size % _SMALLEST_PAGE > 0 or _has_log(file))


def _has_log(database: Path) -> bool:
    return _log_of(database).is_file() and _log_of(database).stat().st_size > 0


def _log_of(database: Path) -> Path:
    return database.with_name(f"{database.name}-wal")


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytearray]]:
    """Yield the whole records. A plain chunk is stepped into, so that half of one is not lost."""
    while len(start := file.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(start)
        if kind == _CHUNK:
            opening = file.read(_CHUNK_START)
            if not any(opening[_CODEC_LENGTH]):
                continue
            file.seek(-len(opening), 1)
        if not _HEADER <= kind < _DATA_END or file.tell() + length > size:
            return
        content = bytearray(file.read(length))
        following = file.read(1)
        file.seek(-len(following), 1)
        # Blocks that were never written read as zeros, perhaps from within this record.
        if following == b"\0":
            return
        yield kind, content


def _salvage_database(source: Path, target: Path) -> None:
    """Copy each table up to its first damaged page."""
    damaged = target.with_suffix(".damaged")  # opening a database may change it
    shutil.copyfile(source, damaged)
    if _has_log(source):
        shutil.copyfile(_log_of(source), _log_of(damaged))
    else:
        _drop_torn_page(damaged)
    with closing(sqlite3.connect(damaged)) as old, closing(sqlite3.connect(target)) as new:
        old.execute("PRAGMA writable_schema = ON")  # else a file that is shorter than it claims is refused
        tables = "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
        for name, definition in old.execute(tables).fetchall():
            new.execute(definition)
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f'SELECT * FROM "{name}"'):
                    new.execute(f'INSERT INTO "{name}" VALUES ({", ".join("?" * len(row))})', row)
        new.commit()


def _drop_torn_page(database: Path) -> None:
    """Cut a file back to its last whole page. SQLite would take the missing part of one for zeros in its rows."""
    with database.open("r+b") as file:
        size = int.from_bytes(file.read(18)[_PAGE_SIZE], "big")
        size = size if size >= _SMALLEST_PAGE else 65536  # SQLite writes the largest page size as 1
        end = database.stat().st_size // size * size
        while end > size:
            file.seek(end - size)
            page = file.read(size)
            if not page[-1]:
                end -= size
            if any(page):
                break
        file.truncate(end)
