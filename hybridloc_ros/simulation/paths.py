"""Paths to simulate sensors along: a drone's flight, or a recorded trajectory."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.measurements import Measurement

Path: TypeAlias = Callable[[float], Pose]  # a robot's base in the map, at any time

GRAVITY = np.array([0.0, 0.0, -9.81])
_HARMONICS = np.array([1.0, 2.0, 0.7])  # cycles per lap along x, y and z: no two laps climb alike


class Flight:
    """A multirotor's figure of eight, which climbs and sinks. It is in motion from the start.

    Its thrust is along its z axis, so it tilts into its acceleration. The defaults fit the simulated room.

    Args:
        centre: (3,) the middle of the figure.
        reach: (3,) how far it goes from there along each axis.
        lap: Seconds for one figure.
        heading: Radians at time 0. The nose swings about a radian to either side of it.
    """

    def __init__(
        self,
        centre: ArrayLike = (3.0, 2.0, 1.1),
        reach: ArrayLike = (2.2, 1.2, 0.6),
        lap: float = 14.0,
        heading: float = 0.0,
    ) -> None:
        self._centre, self._reach = np.array(centre, dtype=float), np.array(reach, dtype=float)
        self._frequencies, self._heading = 2 * np.pi / lap * _HARMONICS, heading

    def pose(self, time: float) -> Pose:
        """Return the base in the map."""
        swing = self._reach * np.sin(self._frequencies * time)
        thrust = -(self._frequencies**2) * swing - GRAVITY
        up = thrust / math.hypot(*thrust)
        heading = self._heading + math.sin(0.8 * self._frequencies[0] * time)
        left = skew(up) @ [math.cos(heading), math.sin(heading), 0.0]
        left /= math.hypot(*left)
        return Pose(self._centre + swing, np.array([skew(left) @ up, left, up]).T)


def recorded_path(rows: Array) -> Path:
    """Return a smooth path through TUM rows (n, 8), on their clock. It stands still beyond their ends."""
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    # q and -q are one rotation, and a spline between them would pass through zero.
    flips = np.where((rows[1:, 4:] * rows[:-1, 4:]).sum(axis=1) < 0, -1, 1).cumprod()
    rows[1:, 4:] *= flips[:, None]
    spline = CubicSpline(rows[:, 0], rows[:, 1:], bc_type="clamped")

    def pose(time: float) -> Pose:
        row = spline(min(max(time, rows[0, 0]), rows[-1, 0]))
        return Pose.of(row[:3], row[3:])

    return pose


def truth_rows(path: Path, end: float, start: float = 0.0, rate: float = 20.0) -> Array:
    """Sample a path as TUM rows (n, 8)."""
    poses = ((time, path(time)) for time in np.arange(start, end, 1 / rate).tolist())
    return np.array([[time, *pose.position, *pose.quaternion] for time, pose in poses])


def until(end: float, *streams: Iterator[Measurement]) -> Iterator[Measurement]:
    """Merge endless streams in time order, and stop at the time `end`."""
    return itertools.takewhile(lambda m: m.time < end, heapq.merge(*streams, key=lambda m: m.time))
