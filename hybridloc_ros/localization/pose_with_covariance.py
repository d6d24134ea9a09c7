"""A robot's centre in the map, and the estimate of its base that follows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import PRIORS
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import UNOBSERVED, Estimate, PoseHint

_TILT = PRIORS.upright**2  # the variance for a robot of unknown attitude
_WIDEST_HINT = np.array([4, 4, 0.25, _TILT, _TILT, UNOBSERVED])
_HELD = 1e-6  # the variance given for what a planar site fixes, since consumers invert covariances
_IDENTITY = np.eye(6)
_HELD_TWIST = _HELD * _IDENTITY


def _replacing(variances: list[float]) -> tuple[Array, Array]:
    """Return a factor and a summand that give the axes with a variance here that variance, and no correlation."""
    kept = np.array(variances) == 0
    return np.outer(kept, kept).astype(float), np.diag(variances)


_REPLACED = {  # by whether the site is planar, and whether the robot is oriented
    (False, True): _replacing([0.0] * 6),
    (False, False): _replacing([0.0] * 3 + [UNOBSERVED] * 3),
    (True, True): _replacing([0.0, 0.0, _HELD, _HELD, _HELD, 0.0]),
    (True, False): _replacing([0.0, 0.0, _HELD, _HELD, _HELD, UNOBSERVED]),
}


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
        n, tilt = (3, _TILT) if height is None else (2, 0.0)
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
        return cls(pose, np.diag(np.where(given > 0, np.minimum(given, _WIDEST_HINT), _TILT)))

    @property
    def oriented(self) -> bool:
        """Whether the heading is known at all."""
        return bool(self.covariance[5, 5] < PRIORS.heading_lost)

    def folded(self) -> "PoseWithCovariance":
        """Return it with its covariance widened to hold its rival."""
        if not self.rival:
            return self
        gap = self.rival.pose.minus(self.pose)
        return replace(self, covariance=self.covariance + np.outer(gap, gap) / 2, rival=None)

    @property
    def overturned(self) -> bool:
        """Whether the robot is on its side or back."""
        return bool(self.pose.rotation[2, 2] < math.cos(PRIORS.steepest))

    def agrees_with(self, other: "PoseWithCovariance", *, attitude: bool = True, sigmas: float = 2.0) -> bool:
        """Tell whether two poses are within some standard deviations of each other."""
        axes = 6 if attitude and self.oriented and other.oriented else 3
        gap = other.pose.minus(self.pose)[:axes]
        spread = (self.covariance + other.covariance)[:axes, :axes] + 1e-9 * np.eye(axes)
        return bool(gap @ np.linalg.solve(spread, gap) < sigmas * sigmas)

    def estimate(self, time: float, scene: Scene, robot: int) -> Estimate:
        """Move from the centre to the base."""
        covariance, pose, centre = self.folded().covariance, self.pose, scene.mounts.centre(robot)
        variance = max(covariance.item(5, 5), 1e-9)
        oriented, arm = self.covariance.item(5, 5) < PRIORS.heading_lost, None
        if any(centre.tolist()):
            arm = -pose.rotation.dot(centre)
            pose, covariance = _on_arc(pose, covariance, arm, variance)
        factor, summand = _REPLACED[scene.site.planar, oriented]
        known = time, scene.robots[robot], pose, covariance * factor + summand, self.status
        if self.twist is None or not oriented:
            return scene.on_its_floor(Estimate(*known), robot)
        to_base, back = np.zeros((6, 6)), pose.rotation.T
        to_base[:3, :3] = to_base[3:, 3:] = back
        if arm is not None:
            to_base[:3, 3:] = back.dot(skew(-arm))
        twist = to_base.dot(self.twist[0]), to_base.dot(self.twist[1]).dot(to_base.T) + _HELD_TWIST
        return scene.on_its_floor(Estimate(*known, *twist), robot)


def _on_arc(pose: Pose, covariance: Array, arm: Array, variance: float) -> tuple[Pose, Array]:
    """Move along an arm. With this variance of the heading its end lies on an arc, so take the arc's moments."""
    x, y, z = arm.tolist()
    shrink, sideways = math.exp(-variance / 2), -math.expm1(-2 * variance) / 2
    swing, inward = math.sqrt(sideways / variance), 1 - sideways - shrink * shrink
    jacobian = _IDENTITY.copy()
    jacobian[:3, 3:] = (0.0, z, -y * swing), (-z, 0.0, x * swing), (y, -x, 0.0)
    moved = jacobian.dot(covariance).dot(jacobian.T)
    if inward > 1e-9:
        moved[:2, :2] += inward * arm[:2, None] * arm[:2]
    return Pose(pose.position + np.array((x * shrink, y * shrink, z)), pose.rotation), moved
