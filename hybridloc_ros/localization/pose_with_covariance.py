"""A robot's centre in the map, and the estimate of its base that follows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import UNOBSERVED, Estimate, PoseHint

UPRIGHT_SIGMA = 0.3  # how far a robot of unknown attitude is taken to tilt
HEADING_LOST = 1.0  # a variance above which a heading means nothing
_PLANAR_AXES, _ALL_AXES = np.array([0, 1, 5]), np.arange(6)
_WIDEST_HINT = np.array([4, 4, 0.25, UPRIGHT_SIGMA**2, UPRIGHT_SIGMA**2, UNOBSERVED])
_HELD = 1e-6  # the variance given for what a planar site fixes, since consumers invert covariances


def free_axes(*, planar: bool) -> Array:
    """Return which of x, y, z, roll, pitch and yaw are estimated."""
    return _PLANAR_AXES if planar else _ALL_AXES


@dataclass(frozen=True, eq=False)
class PoseWithCovariance:
    """The pose of a robot's centre."""

    pose: Pose
    covariance: Array  # (6, 6), of a `Pose.plus` step
    status: str = "ok"
    rival: "PoseWithCovariance | None" = None  # another that fits as well; `covariance` leaves it out
    twist: tuple[Array, Array] | None = None  # (6,) along the map's axes, and its covariance

    @classmethod
    def of_position(cls, position: Array, covariance: Array, height: float | None) -> "PoseWithCovariance":
        """Place a robot whose attitude is unknown. On a planar site, give its `height`: x and y are then enough."""
        n, tilt = (3, UPRIGHT_SIGMA**2) if height is None else (2, 0.0)
        full = np.diag([0, 0, 0, tilt, tilt, UNOBSERVED])
        full[:n, :n] = covariance[:n, :n]
        return cls(Pose(position if height is None else np.append(position[:2], height)), full)

    @classmethod
    def of_hint(cls, hint: PoseHint, scene: Scene, robot: int) -> "PoseWithCovariance":
        """Place a robot where the user says. RViz gives no variance for height and tilt, which it sets to zero."""
        pose, height = hint.pose @ Pose(scene.mounts.centre(robot)), scene.height(robot)
        if height is not None:
            pose = pose.levelled(height)
        # "Unknown" is often given as 1e6, which no linearization survives.
        given = hint.covariance.diagonal()
        return cls(pose, np.diag(np.where(given > 0, np.minimum(given, _WIDEST_HINT), UPRIGHT_SIGMA**2)))

    @property
    def oriented(self) -> bool:
        """Whether the heading is known at all."""
        return bool(self.covariance[5, 5] < HEADING_LOST)

    def folded(self) -> "PoseWithCovariance":
        """Return the placement with its covariance widened to hold its rival."""
        if not self.rival:
            return self
        gap = self.rival.pose.minus(self.pose)
        return replace(self, covariance=self.covariance + np.outer(gap, gap) / 2, rival=None)

    def agrees_with(self, other: "PoseWithCovariance", *, attitude: bool = True) -> bool:
        """Tell whether two placements are within two standard deviations of each other."""
        axes = 6 if attitude and self.oriented and other.oriented else 3
        gap = other.pose.minus(self.pose)[:axes]
        spread = (self.covariance + other.covariance)[:axes, :axes] + 1e-9 * np.eye(axes)
        return bool(gap @ np.linalg.solve(spread, gap) < 4)

    def estimate(self, time: float, scene: Scene, robot: int) -> Estimate:
        """Move from the centre to the base."""
        covariance = self.folded().covariance

        # With a loose heading the base lies somewhere on an arc. Take the arc's mean and spread.
        arm = -self.pose.rotation @ scene.mounts.centre(robot)
        variance = max(float(covariance[5, 5]), 1e-9)
        shrink, sideways = math.exp(-variance / 2), -math.expm1(-2 * variance) / 2
        jacobian = np.eye(6)
        jacobian[:3, 3:] = -skew(arm) * [1, 1, math.sqrt(sideways / variance)]
        covariance = jacobian @ covariance @ jacobian.T
        covariance[:2, :2] += (1 - sideways - shrink**2) * np.outer(arm[:2], arm[:2])

        if not self.oriented:
            covariance[3:], covariance[:, 3:] = 0, 0
            covariance[3:, 3:] = UNOBSERVED * np.eye(3)
        if scene.site.planar:
            covariance[2:5], covariance[:, 2:5] = 0, 0
            covariance[2:5, 2:5] = _HELD * np.eye(3)
        pose = Pose(self.pose.position + arm * [shrink, shrink, 1], self.pose.rotation)
        estimate = Estimate(time, scene.robots[robot], pose, covariance, self.status)
        if self.twist is None or not self.oriented:
            return estimate
        to_base = np.zeros((6, 6))
        to_base[:3, :3] = to_base[3:, 3:] = pose.rotation.T
        to_base[:3, 3:] = -pose.rotation.T @ skew(arm)
        spread = to_base @ self.twist[1] @ to_base.T + _HELD * np.eye(6)
        return replace(estimate, twist=to_base @ self.twist[0], twist_covariance=spread)
