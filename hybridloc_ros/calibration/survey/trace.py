"""The robot's path by its odometry, or by the poses of SLAM, from which the steps between keyframes are read."""

from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.smoother.collector import Collector

# The variances that odometry adds along x, y and z, and about them. A survey learns a factor on each.
_PER_METRE = np.array([4e-4, 4e-4, 1e-4, 1e-5, 1e-5, 1e-4])
_PER_RADIAN = np.array([4e-4, 4e-4, 1e-5, 1e-5, 1e-5, 3e-4])
_PER_KNOT = np.array([1e-6, 1e-6, 1e-6, 1e-7, 1e-7, 1e-6])


@dataclass(frozen=True, eq=False)
class Trace:
    """The robot's centre at n instants. Where its source is silent, it stands still."""

    path: Trajectory
    variances: Array  # (n, 6) that the step to each instant adds
    known: Array  # (n,) whether that step was measured

    @classmethod
    def of_odometry(cls, collector: Collector) -> "Trace":
        """Chain the odometry's steps, without those in which it leaps."""
        times = np.array([time_of(knot) for knot in collector.knots] or [0.0])
        steps, known = np.zeros((len(times), 6)), np.full(len(times), False)
        for row, knot in enumerate(collector.knots if collector.odometry[0].times else ()):
            if odometry := collector.reckoner.at(knot)[0].odometry:
                steps[row], known[row] = odometry.inputs[:6], True
        rotations = [IDENTITY]
        for turn in exps(steps[:, 3:]):
            rotations.append(rotations[-1] @ turn)
        positions = np.cumsum(turned(np.array(rotations[:-1]), steps[:, :3]), axis=0)
        metres, radians = np.linalg.norm(steps.reshape(-1, 2, 3), axis=2).T[:, :, None]
        variances = metres * _PER_METRE + radians * _PER_RADIAN + _PER_KNOT
        return cls(Trajectory(times, positions, np.array(rotations[1:])), variances, known)

    def between(self, starts: Array, ends: Array) -> Trajectory:
        """Return the pose at each end, in the robot's frame at its start."""
        return self.path.at(starts).inverse() @ self.path.at(ends)

    def variances_between(self, starts: Array, ends: Array) -> Array:
        """Return the variances (n, 6) of those steps."""
        return np.column_stack([self._summed(column, starts, ends) for column in self.variances.T])

    def covers(self, starts: Array, ends: Array) -> Array:
        """Tell which of those steps were measured throughout."""
        return np.asarray((self._summed(~self.known, starts, ends) < 0.6) & self.known.any())

    def _summed(self, values: Array, starts: Array, ends: Array) -> Array:
        before, after = np.interp([starts, ends], self.path.times, np.cumsum(values))
        return np.asarray(after - before)
