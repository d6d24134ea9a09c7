"""What the tracking peers are given and we are not: where each robot starts, and how fast."""

from collections.abc import Iterable

import numpy as np

from benchmarks.datasets import Dataset
from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import Odometry


def true_start(data: Dataset, robot: str, time: float) -> tuple[Pose, Array]:
    """Return the true pose and velocity at a time."""
    rows = data.truth[robot]
    first = min(int(np.searchsorted(rows[:, 0], time)), len(rows) - 2)
    later = min(int(np.searchsorted(rows[:, 0], rows[first, 0] + 0.3)), len(rows) - 1)
    pose = Pose.of(rows[first, 1:4], rows[first, 4:])
    velocity = (rows[later, 1:4] - pose.position) / (rows[later, 0] - rows[first, 0])
    wheels = (m for m in data.messages if isinstance(m, Odometry) and m.robot == robot and m.time >= time)
    if _faces_backward(pose, rows, wheels):
        pose = pose @ Pose(rotation=about_z(np.pi))
    return pose.levelled(data.site.robots[robot].height) if data.site.planar else pose, velocity


def _faces_backward(start: Pose, rows: Array, wheels: Iterable[Odometry]) -> bool:
    """Tell whether the first metre of odometry goes against the truth's heading, as it does in Plaza."""
    origin = None
    for m in wheels:
        origin = origin or m.pose.inverse()
        if np.linalg.norm(driven := origin.apply(m.pose.position)) > 1:
            reached = rows[min(np.searchsorted(rows[:, 0], m.time), len(rows) - 1), 1:4]
            return bool(start.inverse().apply(reached) @ driven < 0)
    return False
