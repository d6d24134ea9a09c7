"""Motion by odometry, corrected by its scale, its pivot and its drift."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, YAW, Body, Process, Transition
from hybridloc_ros.core.tuning import DRIVES, FAILURES, IMUS, MOTION
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.rotations import exps, logs, skews
from hybridloc_ros.models.constant_velocity import AXES

# The inputs of a step:
SHIFT, TURN = slice(0, 3), slice(3, 6)  # in the robot's frame at its start
COURSE = slice(6, 8)  # the level part of the shift, in the odometry's frame
SPIN_UP = 8  # by how much the gyroscope's rate of turn has changed
AMOUNTS = slice(9, 13)  # of what adds noise: metres, radians, seconds, and seconds cubed of extrapolation
DRIFTING = 13  # seconds for which the heading drifts: none while the wheels stand still

_WARMING = 2 * IMUS.gyroscope_bias**2 / IMUS.imu_bias_lifetime
_STILL = 1e-3  # m/s and rad/s

_NOISE = np.array([DRIVES.per_metre, DRIVES.per_radian, DRIVES.per_second, MOTION.acceleration])[:, AXES]
_IDENTITY = np.eye(6, 11)


def odometry_inputs(step: Sequence[float], course: Sequence[float], extrapolated: float) -> list[float]:
    """Lay out the inputs of a step (6,) that lies this many seconds past the odometry's next due reading."""
    metres, radians = math.hypot(*step[:3]), math.hypot(*step[3:])
    moving = STEP * (max(metres, radians) > _STILL * STEP)
    return [*step, *course, 0.0, metres, radians, STEP, extrapolated**2 * STEP, moving]


def with_gyroscope(inputs: Sequence[float], rate: float, spin_up: float) -> list[float]:
    """Put a gyroscope's mean rate of turn in place of the wheels'."""
    changed = list(inputs)
    changed[YAW], changed[SPIN_UP], changed[DRIFTING] = rate * STEP, spin_up, STEP
    return changed


def wheel_travel(body: Body) -> Variable:
    """Declare the wheels' scale and pivot."""
    return Variable(
        "wheels", body.pose.name, (DRIVES.odometry_scale, DRIVES.pivot), faulty=(FAILURES.scale, 0.0)
    )


def wheel_turn(body: Body) -> Variable:
    """Declare the drift and the scale of the wheels' turn."""
    return Variable(
        "wheel turn",
        body.pose.name,
        (DRIVES.heading_drift, DRIVES.odometry_scale, 0.0),
        faulty=(0.0, FAILURES.scale, 0.0),
    )


def gyroscope_turn(body: Body) -> Variable:
    """Declare the bias, the scale and the delay of a gyroscope that turns in the wheels' place."""
    sigmas = IMUS.gyroscope_bias, IMUS.imu_scale, IMUS.imu_delay
    return Variable("gyroscope turn", body.pose.name, sigmas, walk=_WARMING)


class Odometry(Process):
    """Follows the wheels; or with `gyroscope`, their distance and the gyroscope's turn."""

    groups: ClassVar[tuple[int, ...]] = AXES
    limits = (DRIVES.odometry_limits,) * 4

    def __init__(self, *, gyroscope: bool) -> None:
        self.gyroscope = gyroscope

    def states(self, body: Body) -> Sequence[Variable]:
        """Return the pose."""
        return (body.pose,)

    def parameters(self, body: Body) -> Sequence[Variable]:
        """Return the biases of the travel, and those of the turn."""
        return wheel_travel(body), gyroscope_turn(body) if self.gyroscope else wheel_turn(body)

    def advance(self, values: Array, inputs: Array) -> Transition:
        """Step."""
        count, rotations = len(values), exps(values[:, 3:6])
        steps = (inputs[:, :6].reshape(-1, 2, 3) @ rotations.swapaxes(1, 2)).reshape(-1, 6)
        jacobians = np.repeat(_IDENTITY[None], count, axis=0)
        by_bias, turns = jacobians[:, :, 6:], steps[:, YAW]
        by_bias[:, :3, 0], by_bias[:, :3, 1] = steps[:, :3], turns[:, None] * rotations[:, :, 1]
        by_bias[:, YAW, 2:] = np.array([inputs[:, DRIFTING], turns, inputs[:, SPIN_UP]]).T
        steps = steps + (by_bias @ values[:, 6:, None])[:, :, 0]
        jacobians[:, :3, 3:6] = skews(-steps[:, :3])
        moved = values[:, :6] + steps
        if values[:, 3:5].any() or steps[:, 3:5].any():  # about z alone, angles simply add
            moved[:, 3:] = logs(exps(steps[:, 3:]) @ rotations)
        noises = inputs[:, AMOUNTS] @ _NOISE
        noises[:, YAW] *= np.maximum(inputs[:, DRIFTING] > 0, 1e-3)
        return Transition(moved, jacobians, noises[:, :, None] * _IDENTITY[:, :6])


def heading_offset(body: Body) -> Variable:
    """Declare the cosine and the sine of the odometry frame's heading, as two free numbers."""
    return Variable("heading offset", body.pose.name, (math.sqrt(0.5),) * 2)


class HeadingSearch(Odometry):
    """Odometry while the heading is unknown. Motion is linear in the `heading_offset`, so any start converges."""

    groups = (*AXES, AXES[YAW], AXES[YAW])

    def states(self, body: Body) -> Sequence[Variable]:
        """Return the pose and the heading offset."""
        return body.pose, heading_offset(body)

    def advance(self, values: Array, inputs: Array) -> Transition:
        """Step."""
        others = np.r_[:6, 8:13]
        known = super().advance(values[:, others], inputs)
        moved = np.hstack([known.states, values[:, 6:8]])
        jacobians = np.tile(np.eye(8, 13), (len(values), 1, 1))
        jacobians[:, 2:6, others] = known.jacobians[:, 2:]
        course = inputs[:, COURSE]
        jacobians[:, :2, 6], jacobians[:, :2, 7] = course, course[:, ::-1] * [-1, 1]
        moved[:, :2] = (jacobians[:, :2] @ values[:, :, None])[:, :, 0]
        noises = known.noises[:, YAW, YAW, None, None] * np.eye(8)
        noises[:, :6, :6] = known.noises
        return Transition(moved, jacobians, noises)


WHEELS, WHEELS_AND_GYROSCOPE = Odometry(gyroscope=False), Odometry(gyroscope=True)
HEADING_SEARCH = HeadingSearch(gyroscope=False)
