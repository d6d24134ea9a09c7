"""What a CSV folder may hold, and is still probably a mistake."""

import difflib
import math
from collections.abc import Iterator, Mapping
from itertools import permutations
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.kinds import KINDS
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.recordings.csv_folder import csv_files
from hybridloc_ros.recordings.recording import Stream

_ENOUGH = 20  # the fewest stamps from which to judge their rate
_FASTEST = 50.0  # m/s


def csv_warnings(folder: Path, stamps: Mapping[str, Array], odometry: Stream | None = None) -> Iterator[str]:
    """Yield a sentence for each, with the mend, given the times in each file."""
    yield from _unread_files(folder)
    times = {name: own for name, own in stamps.items() if len(own)}
    for (name, own), (other, theirs) in permutations(times.items(), 2):
        if (gap := own.min() - theirs.max()) > LATEST:
            yield f"{folder / name} starts {gap:.0f} s after {other} ends; give both the same clock"
    together = np.concatenate([[], *times.values()])
    steps = np.diff(np.unique(together))
    if len(steps) >= _ENOUGH and (step := np.median(steps)) > LATEST and not _shows_seconds(odometry):
        yield f"{folder}: the times are typically {step:.3g} s apart; if they are milliseconds, give seconds"
    elif not len(steps) and len(together) > 5 * _ENOUGH:
        yield f"{folder}: every row has the same 'time'; give the second at which each was measured"


def _shows_seconds(odometry: Stream | None) -> bool:
    """Tell whether a robot would be impossibly fast if the times were milliseconds."""
    last, speeds = dict[str, Odometry](), []
    for m in odometry.make(odometry.times.argsort()) if odometry else ():
        assert isinstance(m, Odometry)
        before, last[m.robot] = last.get(m.robot, m), m
        if m.time > before.time:
            speeds.append(math.dist(m.pose.position, before.pose.position) / (m.time - before.time))
    return bool(speeds and 1000 * np.median(speeds) > _FASTEST)


def _unread_files(folder: Path) -> Iterator[str]:
    files = sorted(path for path in folder.iterdir() if path.is_file())
    read = csv_files(folder)
    absent = [Path(kind.file).stem for kind in KINDS if kind.file not in read]
    for path in files:
        stem, suffix = path.stem.lower(), path.suffix.lower()
        close = difflib.get_close_matches(stem, absent, n=1, cutoff=0.8)
        close += [name for name in absent if len(stem) > 3 and name.startswith(stem)]
        if close and suffix in (".csv", ".tsv", ".txt", ".xlsx"):
            yield f"{path} is not read; did you mean to save it as {close[0]}.csv?"
        elif suffix == ".tum" and "truth" in stem and not (folder / "truth").is_dir():
            yield f"{path} is not read; to be scored against it, call it truth/<robot>.tum"
