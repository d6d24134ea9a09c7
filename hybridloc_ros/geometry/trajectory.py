"""A whole recording's poses of one frame, as arrays."""

from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.quaternions import to_matrices
from hybridloc_ros.geometry.rotations import exps, logs


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses at rising times. Before the first and after the last, it stands still."""

    times: Array  # (n,)
    positions: Array  # (n, 3)
    rotations: Array  # (n, 3, 3)

    @classmethod
    def of(cls, rows: Array) -> "Trajectory":
        """Read rows of time, x, y, z, qx, qy, qz, qw."""
        return cls(rows[:, 0], rows[:, 1:4], to_matrices(rows[:, 4:]))

    @property
    def moves(self) -> bool:
        """Whether its poses differ."""
        return bool(np.ptp(self.positions, axis=0).any() or np.ptp(self.rotations, axis=0).any())

    def __matmul__(self, other: "Trajectory") -> "Trajectory":
        positions = self.positions + turned(self.rotations, other.positions)
        return Trajectory(self.times, positions, self.rotations @ other.rotations)

    def inverse(self) -> "Trajectory":
        """Invert each pose."""
        back = self.rotations.swapaxes(1, 2)
        return Trajectory(self.times, -turned(back, self.positions), back)

    def latest(self, times: Array) -> Array:
        """Return the index of the last pose at or before each time."""
        return np.asarray((np.searchsorted(self.times, times, side="right") - 1).clip(0))

    def held(self, times: Array) -> "Trajectory":
        """Sample it, with each pose holding until the next."""
        rows = self.latest(times)
        return Trajectory(times, self.positions[rows], self.rotations[rows])

    def at(self, times: Array) -> "Trajectory":
        """Sample it by interpolation."""
        a = self.latest(times)
        b = np.minimum(a + 1, len(self.times) - 1)
        shares = (np.interp(times, self.times, np.arange(len(self.times))) - a)[:, None]
        turns = logs(self.rotations[b] @ self.rotations[a].swapaxes(1, 2))
        positions = self.positions[a] + shares * (self.positions[b] - self.positions[a])
        return Trajectory(times, positions, exps(shares * turns) @ self.rotations[a])
