"""Motion with no odometry and no IMU: the twist persists and fades, under white acceleration."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, Body, Process, Transition
from hybridloc_ros.core.tuning import MOTION
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.rotations import exps, logs, skews

AXES = (0, 0, 1, 2, 2, 3)  # the group of each axis of a pose: level motion, climbing, tilting and turning
_USUAL_HEIGHT = 12


def _white_acceleration(densities: Sequence[float]) -> Array:
    """Return what it adds in a step to the covariance (12, 12) of the pose and the twist."""
    integrals = [[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]]
    return np.kron(integrals, np.diag(np.take(densities, AXES)))


def _constant_parts() -> tuple[Array, Array]:
    """Return the linear part of the transition, and the noise."""
    decay = np.exp(-STEP / np.take(MOTION.persistence, AXES))
    linear, noise = np.eye(13), np.zeros((13, 13))
    linear[:6, 6:12], linear[6:12, 6:12] = np.diag(STEP * (1 + decay) / 2), np.diag(decay)
    linear[8, 2], linear[8, _USUAL_HEIGHT] = -MOTION.height_spring * STEP, MOTION.height_spring * STEP
    noise[:12, :12] = _white_acceleration(MOTION.acceleration)
    noise[_USUAL_HEIGHT, _USUAL_HEIGHT] = MOTION.height_wander * STEP
    return linear, noise


_LINEAR, _NOISE = _constant_parts()
MANOEUVRE = np.pad(
    _white_acceleration((2.0, 2.0, 20.0, 20.0)), (0, 1)
)  # as of a camera that is swung by hand
_RIGHTING = (
    MOTION.tilt_spring * STEP * np.array([[0.0, 1, 0], [-1, 0, 0]])
)  # from the robot's z axis to its rates


def usual_height(body: Body) -> Variable:
    """Declare the height that a robot tends back to."""
    return Variable("usual height", body.pose.name, (body.pose.sigmas[2],))


class ConstantVelocity(Process):
    """The level velocity turns with the heading, as most robots' does. Height and tilt tend back to the usual."""

    groups = (*AXES, *AXES, 4)
    limits = tuple(zip(MOTION.least_acceleration, MOTION.most_acceleration, strict=True))
    lengths = np.array([0, 1, 2, 6, 7, 8, _USUAL_HEIGHT])  # the states whose unit holds a metre

    def states(self, body: Body) -> Sequence[Variable]:
        """Return the pose, the twist and the usual height."""
        return body.pose, body.velocity, body.angular_velocity, usual_height(body)

    def advance(self, values: Array, inputs: Array) -> Transition:
        """Step. There are no inputs."""
        del inputs
        moved, jacobians = values @ _LINEAR.T, np.repeat(_LINEAR[None], len(values), axis=0)
        turns = values[:, 9:12] @ _LINEAR[3:6, 9:12]
        jacobians[:, 3:6, 3:6] = exps(turns)
        rotations = exps(values[:, 3:6])
        moved[:, 3:6] = logs(jacobians[:, 3:6, 3:6] @ rotations)
        moved[:, 9:11] += rotations[:, :, 2] @ _RIGHTING.T
        jacobians[:, 9:11, 3:6] = -_RIGHTING @ skews(rotations[:, :, 2])
        turns[:, :2] = 0
        veer = exps(turns)[:, :2, :2]
        moved[:, 6:8] = (veer @ moved[:, 6:8, None])[:, :, 0]
        jacobians[:, 6:8, 6:8] = veer * _LINEAR[6, 6]
        jacobians[:, 6, 11], jacobians[:, 7, 11] = moved[:, 7] * -_LINEAR[5, 11], moved[:, 6] * _LINEAR[5, 11]
        return Transition(moved, jacobians, np.repeat(_NOISE[None], len(values), axis=0))


CONSTANT_VELOCITY = ConstantVelocity()
