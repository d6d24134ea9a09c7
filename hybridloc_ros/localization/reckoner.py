"""What the robots' odometry and IMUs say of their motion from knot to knot."""

import bisect
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.sources import IMU, ODOMETRY, Source
from hybridloc_ros.core.tuning import DRIVES
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import exp, log
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.estimator import FASTEST
from hybridloc_ros.localization.imu_log import ImuLog, ImuStep
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.odometry import odometry_inputs

_PATIENCE, _LONGEST_GAP = 1.0, 10.0  # seconds for which odometry is extrapolated: at least, and at most


class OdometryPoint(NamedTuple):
    """A robot's centre in its odometry's frame."""

    pose: Pose
    rate: Array  # (6,) its twist, in its own frame
    age: float  # seconds from the nearest reading
    overdue: float = 0.0  # and of those, how many are past the time when the next was due


class OdometryStep(NamedTuple):
    """A robot's odometry from one knot to the next."""

    inputs: list[float]  # as `Odometry` takes them
    end: OdometryPoint


class Reckoning(NamedTuple):
    """What one robot's own sensors say of the step that ends at a knot."""

    odometry: OdometryStep | None
    imus: tuple[ImuStep, ...] = ()  # in the site's order

    @property
    def imu(self) -> ImuStep | None:
        """The one that serves."""
        return self.imus[0] if self.imus else None

    def without(self, sources: Collection[Source], robot: str) -> "Reckoning":
        """Leave some sources out."""
        return Reckoning(
            None if Source(ODOMETRY, robot) in sources else self.odometry,
            tuple(step for step in self.imus if Source(IMU, step.name) not in sources),
        )


class Reckoner:
    """Without `hindsight`, a step depends only on readings stamped before its end, so later ones never undo it."""

    def __init__(self, scene: Scene, odometry: Sequence[PoseHistory], *, hindsight: bool = False) -> None:
        self._scene, self._odometry, self._hindsight = scene, odometry, hindsight
        self.imus = ImuLog(scene)
        self._knots: dict[int, tuple[list[OdometryPoint | None], list[Reckoning]]] = {}
        self._last = -math.inf  # no later knot is among those

    def at(self, knot: int) -> list[Reckoning]:
        """Return each robot's step from the knot before."""
        if knot not in self._knots:
            robots, start, end = range(len(self._odometry)), time_of(knot - 1), time_of(knot)
            known = self._knots.get(knot - 1)
            before = known[0] if known else [self.point(robot, start) for robot in robots]
            after = [self.point(robot, end) for robot in robots]
            steps = [
                Reckoning(self._step(before[r], after[r]), tuple(self.imus.steps(r, start, end)))
                for r in robots
            ]
            self._knots[knot], self._last = (after, steps), max(knot, self._last)
        return self._knots[knot][1]

    def reopen(self, first: int) -> None:
        """Forget the steps from this knot on, since a reading has come that changes them."""
        if first <= self._last:
            self._knots = {knot: steps for knot, steps in self._knots.items() if knot < first}
            self._last = first - 1

    def forget(self, knot: int) -> None:
        """Drop a step that is no longer needed."""
        self._knots.pop(knot, None)

    def motion(self, before: Pose, after: Pose) -> Array:
        """Return the step (6,) between two odometry poses, in the robot's frame at the first."""
        x, y, z = (after.position - before.position).dot(before.rotation).tolist()
        roll, pitch, yaw = log(before.rotation.T.dot(after.rotation)).tolist()
        return np.array(
            (x, y, 0.0, 0.0, 0.0, yaw) if self._scene.site.planar else (x, y, z, roll, pitch, yaw)
        )

    def mean_twist(self, knot: int, robot: int, seconds: float) -> Array | None:
        """Return the twist (6,) that takes a robot from a knot to where its odometry has it some seconds later."""
        step, later = self.at(knot)[robot].odometry, self.point(robot, time_of(knot) + seconds)
        return self.motion(step.end.pose, later.pose) / seconds if step and later else None

    def point(self, robot: int, time: float) -> OdometryPoint | None:
        """Interpolate or extrapolate a robot's odometry; None where it is silent, or has leapt."""
        times = self._odometry[robot].times
        if not (count := bisect.bisect_right(times, time + 1e-6)):
            return None
        start = first = last = times[count - 1]
        interval = STEP
        if self._hindsight and count < len(times) and times[count] - first <= _LONGEST_GAP:
            last, interval = times[count], _LONGEST_GAP
        else:
            if time - last > STEP:
                interval = max(np.diff(times[max(count - 8, 0) : count]), default=STEP)
                if time - last > max(min(3 * interval, _LONGEST_GAP), _PATIENCE):
                    return None
            # Two poses close in time give a wild speed, so reach back about a step.
            first = times[max(bisect.bisect_right(times, last - 0.77 * STEP) - 1, 0)]
        a, b = self._centre(robot, first), self._centre(robot, last)
        if a is None or b is None:
            return None
        rate = self.motion(a, b) / max(last - first, 1e-6)
        if math.hypot(*rate.tolist()[:3]) > FASTEST or self._has_leapt(robot, first, last - first, rate):
            return None
        pose = a if start == first else b
        if abs(time - start) > 1e-6:
            move = rate * (time - start)
            pose = Pose(pose.position + pose.rotation.dot(move[:3]), pose.rotation.dot(exp(move[3:])))
        age = min(time - start, abs(last - time))
        return OdometryPoint(pose, rate, age, max(age - 1.5 * interval, 0.0))

    def _has_leapt(self, robot: int, start: float, seconds: float, rate: Array) -> bool:
        """Tell whether a twist is far from that just before it, so that it must not be extrapolated."""
        times = self._odometry[robot].times
        if seconds > _PATIENCE or not _is_leap((rate * seconds).tolist(), [0.0] * 6):
            return False
        earlier = times[max(bisect.bisect_right(times, start - seconds) - 1, 0)]
        a, b = self._centre(robot, earlier), self._centre(robot, start)
        if a is None or b is None or earlier >= start:
            return False
        expected = self.motion(a, b) * (seconds / (start - earlier))
        return _is_leap((rate * seconds).tolist(), expected.tolist(), max(seconds / (2 * STEP), 1.0) ** 2)

    def _centre(self, robot: int, time: float) -> Pose | None:
        try:
            base, centre = self._odometry[robot].at(time), self._scene.mounts.centre(robot)
        except InputError:  # its mounts are not on TF yet, so it has no observations either
            return None
        return Pose(base.apply(centre), base.rotation) if base and any(centre.tolist()) else base

    def _step(self, before: OdometryPoint | None, after: OdometryPoint | None) -> OdometryStep | None:
        if before is None or after is None:
            return None
        step = self.motion(before.pose, after.pose).tolist()
        expected, lateness = (before.rate * STEP).tolist(), (1 + max(before.age - STEP, 0.0) / STEP) ** 2
        if _is_leap(step, expected, lateness):
            return None  # it was reset, or has closed a loop
        course = (after.pose.position - before.pose.position).tolist()[:2]
        return OdometryStep(odometry_inputs(step, course, after.overdue), after)


def _is_leap(step: list[float], expected: list[float], leeway: float = 1.0) -> bool:
    shift, turn = DRIVES.leap
    return (
        math.dist(step[:3], expected[:3]) > shift * leeway
        or math.dist(step[3:], expected[3:]) > turn * leeway
    )
