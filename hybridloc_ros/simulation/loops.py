"""Random closed paths, and stops and reversals along any path."""

import bisect
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.simulation.paths import Path

EASING = 2.0  # seconds that a change of pace takes
_LOBES = 0.12  # the most that each harmonic adds to the radius, which then never makes a cusp


def paced(path: Path, changes: Sequence[tuple[float, float]]) -> Path:
    """Follow a path at a pace that changes: 1 at first, 0 to stand, and negative to back up.

    `changes` gives the time at which each change begins and the new pace, at least `EASING` apart.
    """
    times, stages = (
        [-math.inf],
        [(0.0, 0.0, 1.0, 1.0)],
    )  # each with its start, the path's time then, and two paces

    def progress(time: float) -> float:
        start, reached, before, after = stages[bisect.bisect(times, time) - 1]
        eased = min(max(time - start, 0.0), EASING)
        lag = eased / 2 + EASING / math.tau * math.sin(math.pi * eased / EASING)
        return reached + after * (time - start) + (before - after) * lag

    for time, pace in changes:
        stages.append((time, progress(time), stages[-1][3], pace))
        times.append(time)
    return lambda time: path(progress(time))


def random_loop(
    rng: np.random.Generator,
    centre: ArrayLike,
    reach: ArrayLike,
    speed: float,
    heading: Literal["ahead", "free"] = "ahead",
) -> Path:
    """Return a level robot's laps of a lobed oval on the floor, within `reach` (2,) of `centre` (2,)."""
    (x, y), (width, depth) = np.asarray(centre).tolist(), (np.asarray(reach) / (1 + 2 * _LOBES)).tolist()
    lobes = [(count, rng.uniform(0, _LOBES), rng.uniform(0, math.tau)) for count in (3, 4)]
    start, rate = rng.uniform(0, math.tau), float(rng.choice([-2, 2])) * speed / (width + depth)

    def pose(time: float) -> Pose:
        angle = start + rate * time
        radius = 1 + sum(size * math.cos(count * angle + phase) for count, size, phase in lobes)
        slope = -sum(count * size * math.sin(count * angle + phase) for count, size, phase in lobes)
        outward = complex(math.cos(angle), math.sin(angle))
        place, way = radius * outward, rate * complex(slope, radius) * outward
        yaw = math.atan2(depth * way.imag, width * way.real)
        if heading == "free":
            yaw = start + 2 * math.sin(0.2 * time)
        return Pose(np.array([x + width * place.real, y + depth * place.imag, 0.0]), about_z(yaw))

    return pose
