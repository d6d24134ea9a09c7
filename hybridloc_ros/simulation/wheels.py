"""What a ground robot's wheels measure along a path."""

import itertools
from collections.abc import Iterator

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.simulation.paths import Path


def wheel_odometry(
    path: Path, robot: str, rate: float = 20.0, *, seed: int = 0, start: float = 0.0
) -> Iterator[Odometry]:
    """Yield odometry for ever: 1% long, slowly turning, and noisy."""
    rng = np.random.default_rng([seed, 2])
    pose, before = Pose(), path(start)
    for tick in itertools.count():
        yield Odometry(start + tick / rate, robot, pose)
        after = path(start + (tick + 1) / rate)
        step, before = (before.inverse() @ after).minus(Pose()), after
        moved = np.linalg.norm(step[:3])
        if moved < 0.5:  # wheels do not feel a robot being carried
            step[:2] = 1.01 * step[:2] + rng.normal(0, 0.01 * np.sqrt(moved), 2)
            step[5] += 0.005 * moved + rng.normal(0, 0.01 * np.sqrt(moved + abs(step[5])))
            pose = pose @ Pose().plus(step)
