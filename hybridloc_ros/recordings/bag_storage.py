"""Opens MCAP, sqlite3 and ROS 1 bags without ROS, whole or as a power loss left them."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from hybridloc_ros.errors import InputError
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_salvage import is_unfinished, salvage

_SUFFIXES = (".mcap", ".db3", ".bag", ".active", ".zstd")


@contextmanager
def open_bag(path: Path, problems: Problems) -> Iterator[AnyReader]:
    """Open a bag's folder, or one file. What had to be salvaged or left out is counted in `problems`."""
    with ExitStack() as stack:
        reader = None
        if (path / "metadata.yaml").is_file() and not any(map(is_unfinished, path.iterdir())):
            with suppress(Exception):  # on failure the files are tried one by one, which gives the reason
                reader = stack.enter_context(_reader([path]))
        if reader is None:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            files = _readable_files(path, scratch, problems)
            try:
                reader = stack.enter_context(_reader(files))
            except Exception as error:
                raise InputError(
                    f"{path}: its files are not of one bag ({error}); name one of them"
                ) from error
        yield reader


def _reader(paths: list[Path]) -> AnyReader:
    # Bags from Humble and before hold no message definitions.
    return AnyReader(paths, default_typestore=get_typestore(Stores.ROS2_HUMBLE))


def _readable_files(path: Path, scratch: Path, problems: Problems) -> list[Path]:
    """Return a bag's files, with a salvaged copy in `scratch` for each that was cut off."""
    files = [path] if path.is_file() else sorted(file for file in path.glob("*") if file.suffix in _SUFFIXES)
    if not files:
        raise InputError(
            f"{path}: holds no ranges.csv, markers.csv or bag; name a recording's folder or a bag"
        )
    if (path / "metadata.yaml").is_file():
        problems.add(f"{path}: does not match its metadata.yaml, so the files that are there are read")
    readable, refusals = [], []
    for number, file in enumerate(files):
        if file.suffix == ".zstd" and file.with_suffix("") in files:
            continue  # unpacked already
        copy = scratch / f"{number}{file.suffix}"
        try:
            readable.append(_readable(file, copy))
        except Exception as error:  # noqa: BLE001  # each storage and compression library has its own errors
            refusals.append(f"{file}: {_reason(file, error)}".replace(str(copy), file.name))
        else:
            if readable[-1] != file:
                problems.add(f"{file}: was cut off; what it still holds is used")
    if not readable:
        raise InputError(refusals[0])
    for refusal in refusals:
        problems.add(f"left out {refusal}")
    return readable


def _readable(file: Path, copy: Path) -> Path:
    """Return the file if it is whole, and else its salvaged copy."""
    try:
        if not is_unfinished(file):
            with _reader([file]):
                return file
    except Exception:
        if file.suffix not in (".mcap", ".db3"):
            raise
    salvage(file, copy)
    with _reader([copy]) as reader:
        if not reader.message_count:
            raise InputError("it ends before its first whole message")
    return copy


def _reason(file: Path, error: Exception) -> str:
    if file.suffix == ".zstd":
        return "is compressed, and was cut off or is without its folder's metadata.yaml; unpack it with `zstd -d`"
    if file.suffix in (".bag", ".active"):
        return f"cannot be read as a ROS 1 bag ({error}); if it was cut off, mend it with `rosbag reindex`"
    if file.suffix in (".mcap", ".db3"):
        return f"cannot be read as a bag ({error}); copy or record it again"
    return "is not a bag; name a .mcap, .db3 or .bag file, or for CSV files their folder"
