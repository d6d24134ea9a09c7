"""Holds a gyroscope against the wheels, and against rest, in which it shows its bias."""

import math

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.processes import STEP, YAW, Transition
from hybridloc_ros.core.tuning import IMUS
from hybridloc_ros.geometry.rotations import composed
from hybridloc_ros.localization.filter.fits import SOUND
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.reckoner import OdometryStep
from hybridloc_ros.localization.screens.imu import STEPS
from hybridloc_ros.models.odometry import AMOUNTS, SPIN_UP, wheel_turn

_SKID, _SKEW = 0.15, 0.15  # the share of a turn, and the seconds of stamps, by which healthy wheels differ
_SMOOTHING, _CREEPING = 2.0, 0.15  # s over which a velocity is averaged, and the m/s that rest may seem to be
_WOBBLE = 0.03  # rad per root metre by which they differ on a straight way
_SURE_REST = 40.0  # steps
_HELD = 1e-9  # rad^2 that a step at rest adds


class GyroscopeStep:
    """What a gyroscope says that robot `row` of a transition has turned, about the vertical."""

    def __init__(
        self, gaussian: Gaussian, unknowns: Array, values: Array, step: Transition, row: int
    ) -> None:
        self._gaussian, self._step, self._row = gaussian, step, row
        self.turn = float(composed(step.states[row : row + 1, 3:6], -values[row : row + 1, 3:6])[0, 2])
        size = step.states.shape[1]
        self._unknowns, self._slopes = unknowns[row, size:], step.jacobians[row, YAW, size:].copy()
        self._noise = IMUS.gyroscope_noise**2 * STEP
        covariance = gaussian.covariance[self._unknowns[:, None], self._unknowns]
        self.bias_variance = float(self._slopes @ covariance @ self._slopes)
        self.variance = self.bias_variance + self._noise

    def hold(self) -> None:
        """Take the turn out of the transition, and with it all that the step could seem to say of the heading."""
        states, jacobians, noises = (part[self._row] for part in self._step)
        states[3:6] = composed(np.array([[0, 0, -self.turn]]), states[None, 3:6])[0]
        jacobians[YAW], jacobians[:, YAW], jacobians[YAW, YAW], noises[YAW, YAW] = 0, 0, 1, _HELD

    def doubt(self, rested: float) -> None:
        """Count a step for less if the robot has `rested` for only a few: it may be easing into a turn."""
        self.variance += self._noise * max(_SURE_REST / (1 + rested) - 1, 0.0)

    def learn_bias(self, scale: int) -> None:
        """Correct the Gaussian by a measurement that there was no turn: a zero-velocity update.

        Rest says nothing of the unknown `scale`, though a gain of zero would seem to explain the noise away.
        """
        links = (self._slopes * (self._unknowns != scale)) @ self._gaussian.covariance[self._unknowns]
        self._gaussian.move(-self.turn / self.variance * links)
        self._gaussian.covariance -= np.outer(links, links) / self.variance


def compare_turns(
    hypothesis: Hypothesis, robot: int, gyroscope: GyroscopeStep, wheels: OdometryStep, inputs: Array
) -> bool:
    """Charge a hypothesis that trusts both for their difference, and tell whether they agree.

    The charge is the likelihood ratio against one that trusts only one, for which the other may read any such turn.
    Wheels whose scale has jumped count as not trusted: they would agree with a gyroscope of the wrong sign too.
    """
    gaussian = hypothesis.gaussian
    track = hypothesis.tracks[robot]
    variable = wheel_turn(hypothesis.bodies[robot])
    mean, covariance = gaussian.marginal([variable])
    read = wheels.inputs[YAW]
    turn, either = read * (1 + mean[1]), max(read * read, gyroscope.turn**2)
    timing = (_SKEW + wheels.end.age) * inputs[SPIN_UP]
    variance = gyroscope.variance + read * read * covariance[1, 1] + _SKID**2 * either + timing * timing
    variance += _WOBBLE**2 * wheels.inputs[AMOUNTS][0]
    square, share = (gyroscope.turn - turn) ** 2 / variance, variance / (variance + either)
    charge = (min(square * (1 - share), SOUND) + math.log(share)) * (variable.key not in hypothesis.relapsed)
    hypothesis.cost += charge
    if charge > 1:  # weighted, since the ranges that still fit drain the surprise
        hypothesis.tracks[robot] = track._replace(surprise=track.surprise + 3 * (charge - 1))
    if (
        square < SOUND and covariance[1, 1] > variable.sigmas[1] ** 2
    ):  # a scale that has jumped is learned anew
        links = read * gaussian.covariance[gaussian.unknowns(variable.key)[1]]
        gaussian.move((gyroscope.turn - turn) / variance * links)
        gaussian.covariance -= np.outer(links, links) / variance
    return bool(square < SOUND)


def is_at_rest(hypothesis: Hypothesis, robot: int, gyroscope: GyroscopeStep, beyond: float) -> bool:
    """Tell whether a robot whose IMU reads steadily stands still. Its mean rate is `beyond` that of this step.

    An IMU cannot tell rest from a smooth ride, so the robot's velocity must have stayed near zero too.
    """
    _, covariance = hypothesis.gaussian.marginal([hypothesis.bodies[robot].velocity])
    mean_variance = gyroscope.bias_variance + (gyroscope.variance - gyroscope.bias_variance) / STEPS
    return bool(
        gyroscope.turn**2 < SOUND * gyroscope.variance
        and (gyroscope.turn + beyond * STEP) ** 2 < SOUND * mean_variance
        and abs(hypothesis.tracks[robot].course) ** 2 < min(covariance.trace(), _CREEPING**2)
    )


def note_course(hypothesis: Hypothesis, robot: int, shift: Array) -> None:
    """Average the level velocity of a robot that an inertial step has shifted by this much."""
    track = hypothesis.tracks[robot]
    course = track.course + (complex(*shift[:2].tolist()) - track.course * STEP) / _SMOOTHING
    hypothesis.tracks[robot] = track._replace(course=course)
