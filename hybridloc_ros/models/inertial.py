"""Motion by an IMU, whose samples are preintegrated between knots (Forster et al., IEEE T-RO 33(1), 2017).

The velocity is the IMU's own, and the pose is the centre's, so the lever arm needs no angular acceleration.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, Body, Process, Transition
from hybridloc_ros.core.tuning import FAILURES, IMUS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps, log, logs, skews

GRAVITY = np.array([0.0, 0.0, -9.81])
_BIASES = 8  # the accelerometer's three and its scale, and then the gyroscope's
_SLOPE_REACH = 20.0  # m in which a floor's slope is forgotten
_LINEAR = np.eye(9, 10 + _BIASES)
_LINEAR[:3, 6:9] = STEP * IDENTITY
_INTEGRALS = np.kron([[STEP**3 / 3, 0, STEP**2 / 2], [0, 0, 0], [STEP**2 / 2, 0, STEP]], IDENTITY)
_NOISES = np.array([_INTEGRALS, np.diag([0, 0, 0, STEP, STEP, STEP, 0, 0, 0])]).reshape(2, -1)


class Preintegration(NamedTuple):
    """What an IMU's samples add up to, without gravity, in the robot's frame at their start."""

    deltas: Array  # (9,) of the position, the attitude as a rotation vector, and the velocity
    by_bias: Array  # (9, 8) their derivatives by what is subtracted from the samples

    def inputs(self, lever: Array, densities: Sequence[float]) -> Array:
        """Lay out the inputs of a step, with the IMU's place in the robot's frame and its two noise densities."""
        return np.concatenate([self.deltas, self.by_bias.ravel(), lever, np.square(densities)])


def preintegrate(durations: Array, forces: Array, rates: Array) -> Preintegration:
    """Integrate specific forces and angular rates (n, 3) in the robot's axes, each held for its duration (n,)."""
    spans = durations[:, None]
    attitudes = np.array(list(accumulate(exps(rates * spans), np.matmul, initial=IDENTITY)))
    before = attitudes[:-1]
    pushes = turned(before, forces)
    # How each sample's attitude turns with the gyroscope's bias and scale, in the starting frame
    turns = np.concatenate([(before + attitudes[1:]) / 2, turned(before, rates)[:, :, None]], axis=2)
    turns *= -spans[:, :, None]
    turned_by = np.cumsum(turns, axis=0)
    slopes = np.concatenate([-before, -pushes[:, :, None], skews(pushes) @ (turns - turned_by)], axis=2)
    # A push counts in the position for all the time that is left after it.
    weights = np.array([durations * (durations.sum() - np.cumsum(durations) + durations / 2), durations])
    position, velocity = weights @ pushes
    by_bias = np.zeros((3, 3, _BIASES))
    by_bias[::2] = (weights @ slopes.reshape(len(spans), -1)).reshape(2, 3, -1)
    by_bias[1, :, 4:] = turned_by[-1]
    return Preintegration(np.concatenate([position, log(attitudes[-1]), velocity]), by_bias.reshape(9, -1))


class Inertial(Process):
    """Follows an IMU. Its states lag behind the stamps by the body's `delay`, which the measurements show."""

    groups = (0, 0, 0, 1, 1, 1, 0, 0, 0)
    limits = (IMUS.imu_limits,) * 2

    def states(self, body: Body) -> Sequence[Variable]:
        """Return the pose and the velocity."""
        return body.pose, body.velocity

    def parameters(self, body: Body) -> Sequence[Variable]:
        """Return the bias and the scale error of the accelerometer, those of the gyroscope, and the delay."""
        robot, lifetime, up = body.robot, IMUS.imu_bias_lifetime, float(not body.planar)
        force, rate = IMUS.accelerometer_bias, IMUS.gyroscope_bias
        bias = Variable("accelerometer bias", robot, (force, force, force * up), lifetime=lifetime)
        return (
            # With the tilt held, a sloping floor leaks gravity into the bias.
            bias._replace(reach=_SLOPE_REACH, robots=(robot, -1), level=f"floor {robot}")
            if body.planar
            else bias,
            Variable("accelerometer scale", robot, (IMUS.imu_scale,)),
            Variable("gyroscope bias", robot, (rate * up, rate * up, rate), lifetime=lifetime),
            Variable("gyroscope scale", robot, (IMUS.imu_scale,), faulty=(FAILURES.scale,)),
            body.delay,
        )

    def advance(self, values: Array, inputs: Array, duration: float = STEP) -> Transition:
        """Step. For another `duration`, only the states are right."""
        count, rotations, levers = len(values), exps(values[:, 3:6]), inputs[:, -5:-2]
        by_bias = inputs[:, 9:-5].reshape(count, 3, 3, _BIASES)
        corrections = (by_bias @ values[:, None, 9:-1, None])[..., 0]
        position, _, velocity = (inputs[:, :9].reshape(count, 3, 3) + corrections).swapaxes(0, 1)
        after = rotations @ exps(corrections[:, 1]) @ exps(inputs[:, 3:6])
        arm = turned(after, levers)
        shift, push = turned(rotations, position + levers) - arm, turned(rotations, velocity)

        jacobians = np.repeat(_LINEAR[None], count, axis=0)
        jacobians[:, :3, 3:6], jacobians[:, 6:, 3:6] = skews(-shift), skews(-push)
        jacobians[:, :, 9:-1] = (rotations[:, None] @ by_bias).reshape(count, 9, _BIASES)
        jacobians[:, :3, 9:-1] += skews(arm) @ jacobians[:, 3:6, 9:-1]
        positions = values[:, :3] + duration * values[:, 6:9] + shift + GRAVITY * duration**2 / 2
        moved = np.concatenate([positions, logs(after), values[:, 6:9] + push + GRAVITY * duration], axis=1)
        return Transition(moved, jacobians, (inputs[:, -2:] @ _NOISES).reshape(count, 9, 9))


INERTIAL = Inertial()
