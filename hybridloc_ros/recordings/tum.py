"""Trajectories in the TUM format: a line of `time x y z qx qy qz qw` per pose."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import read_text, write_text
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.tables import LATEST_TIME, parse_number


def read_tum(path: Path) -> Array:
    """Read rows (n, 8), sorted by time."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = line.split("#")[0].replace(";", " ").replace(", ", " ").split()
        if len(words) != 8:
            words = " ".join(words).replace(",", " ").split()
        if not words or (not rows and words[0][0].isalpha()):  # a blank line, a title or a header
            continue
        try:
            row = [parse_number(word) for word in words]
        except ValueError:
            row = []
        if len(row) != 8 or not math.isfinite(sum(row)) or abs(row[0]) > LATEST_TIME:
            raise InputError(f"{path}:{number}: expected 8 numbers: time (in seconds) x y z qx qy qz qw")
        rows.append(row)
    return np.reshape(sorted(rows), (-1, 8))


def write_tum(path: Path, rows: Array) -> None:
    """Write rows (n, 8)."""
    write_text(path, "".join(" ".join(f"{value:.6f}" for value in row) + "\n" for row in rows.tolist()))


def tum_rows(estimates: Sequence[Estimate]) -> Array:
    """Lay estimates out as rows (n, 8)."""
    if not estimates:
        return np.empty((0, 8))
    quaternions = Rotation.from_matrix(np.array([e.pose.rotation for e in estimates])).as_quat()
    return np.column_stack([[e.time for e in estimates], [e.pose.position for e in estimates], quaternions])
