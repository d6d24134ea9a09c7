"""Rigid transforms."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry import quaternions, rotations


@dataclass(frozen=True, eq=False)
class Pose:
    """A transform `a_from_b`, which is also the pose of frame b in frame a."""

    position: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: rotations.IDENTITY)

    @classmethod
    def of(cls, position: ArrayLike, quaternion: ArrayLike = (0, 0, 0, 1)) -> "Pose":
        """Make a pose from a position and a quaternion x, y, z, w."""
        return cls(np.array(position, dtype=float), quaternions.to_matrices(quaternion))

    @property
    def quaternion(self) -> Array:
        """The rotation as x, y, z, w."""
        # Several times faster than SciPy, and this is on every message's path.
        turn = rotations.log(self.rotation)
        angle = math.hypot(*turn)
        return np.append(turn * (math.sin(angle / 2) / angle if angle else 0.5), math.cos(angle / 2))

    def __matmul__(self, other: "Pose") -> "Pose":
        return Pose(self.position + self.rotation @ other.position, self.rotation @ other.rotation)

    def inverse(self) -> "Pose":
        """Return `b_from_a`."""
        return Pose(-self.position @ self.rotation, self.rotation.T)

    def apply(self, points: Array) -> Array:
        """Take points (..., 3) from frame b to frame a."""
        return np.asarray(np.dot(points, self.rotation.T) + self.position)

    def levelled(self, height: float) -> "Pose":
        """Keep only x, y and the heading, as on a planar site."""
        return Pose(np.append(self.position[:2], height), rotations.about_z(rotations.heading(self.rotation)))

    def plus(self, step: Array) -> "Pose":
        """Shift by `step[:3]` and turn on the spot by `step[3:6]`, both along frame a's axes."""
        return Pose(self.position + step[:3], rotations.exp(step[3:6]) @ self.rotation)

    def minus(self, other: "Pose") -> Array:
        """Return the step (6,) for which `other.plus(step)` is this pose."""
        turn = rotations.log(self.rotation @ other.rotation.T)
        return np.concatenate([self.position - other.position, turn])

    def toward(self, other: "Pose", share: float) -> "Pose":
        """Interpolate, or extrapolate where `share` is outside 0 to 1."""
        return self.plus(share * other.minus(self))
