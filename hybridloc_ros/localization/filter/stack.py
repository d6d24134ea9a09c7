"""An epoch's terms as one vector of residuals, on a hypothesis's variables."""

import math

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.core.variables import HELD, Variable
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.filter.hypothesis import OFFSET, Hypothesis, clock
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.odometry import WHEELS, WHEELS_AND_GYROSCOPE

_WHEELED = WHEELS, WHEELS_AND_GYROSCOPE
_NO_BODY = Variable("map", None, (0.0,) * BODY)  # absent from every layout


class Stack:
    """It holds for as long as the hypothesis keeps its layout.

    To what the terms predict it adds the offsets of failed sources, and it shifts each stamp by its sensor's clock.
    """

    def __init__(self, hypothesis: Hypothesis, readings: Readings) -> None:
        layout = hypothesis.gaussian.layout
        self._shape = readings.rows, len(layout.free) + 1
        self.moves: dict[int, Array] = {}  # (6,) by which each robot was carried to a far stamp
        self._hypothesis, self._readings, self._parts = hypothesis, readings, []
        for term, span in zip(readings.terms, readings.spans, strict=True):
            term.set_rates(hypothesis.rates)
            columns = _columns(hypothesis, term)
            rows = np.arange(span.start, span.stop).reshape(len(columns), -1, 1)
            unknowns = layout.unknowns[columns]
            # With no odometry or IMU the path follows one sensor, and a clock that could shift it would fit noise.
            unknowns[[_sets_the_time(hypothesis, o) for o in term.observations], -1] = HELD
            self._parts.append((term, span, columns, rows, unknowns[:, None]))
        self._offsets = [
            (readings.direction(reading), layout.starts[key], layout.unknowns[layout.starts[key]])
            for reading in (readings.items if hypothesis.failures else ())
            if (key := (OFFSET, reading.channel)) in layout
        ]

    def linearize(self, values: Array) -> tuple[Array, Array]:
        """Return the residuals (m,) and their Jacobian, which is indexed like the covariance."""
        residuals, jacobian = np.empty(self._shape[0]), np.zeros(self._shape)
        for term, span, columns, rows, unknowns in self._parts:
            own, delay = values[columns], -2 - BODY * term.two_bodies
            own[:, delay] -= own[:, -1]
            far = self._follow_odometry(term, term.lags + own[:, delay]) if self._hypothesis.relapsed else {}
            errors, slopes = term.linearize(own[:, :-1])
            for row, twist in far.items():  # a clock moves the pose at the twist that it has there
                pose = slice(delay + 2 - BODY, delay + 8 - BODY)
                rotation = exp(own[row, :-1][pose][3:])
                slopes[row, :, delay + 1] = slopes[row, :, pose] @ (twist.reshape(2, 3) @ rotation.T).ravel()
            jacobian[rows, unknowns[:, :, :-1]] = slopes
            jacobian[rows[:, :, 0], unknowns[:, :, -1]] = -slopes[:, :, delay + 1]
            residuals[span] = errors.ravel()
        for direction, offset, unknown in self._offsets:
            residuals += direction * values[offset]
            jacobian[:, unknown] += direction
        jacobian[:, HELD] = 0
        return residuals, jacobian

    def _follow_odometry(self, term: Term, lags: Array) -> dict[int, Array]:
        """Carry a pose along its odometry to each stamp that a wrong clock puts far from the knot.

        Return those rows, each with the twist at its stamp.
        """
        found = {}
        for row in (abs(lags) > 2 * STEP).nonzero()[0].tolist():
            robot, lag = term.observations[row].observer, float(lags[row])
            if term.observer_rates is None or self._hypothesis.tracks[robot].process not in _WHEELED:
                continue
            nearer = lag - math.copysign(STEP, lag)
            whole, part = self._readings.mean_twist(robot, lag), self._readings.mean_twist(robot, nearer)
            if whole is not None and part is not None:
                term.observer_rates[row], self.moves[robot] = whole, whole * lag
                found[row] = (whole * lag - part * nearer) / (lag - nearer)
        return found


def _sets_the_time(hypothesis: Hypothesis, observation: Observation) -> bool:
    unaided = hypothesis.tracks[observation.observer].process is CONSTANT_VELOCITY
    return unaided and observation.link[0] in hypothesis.timekeepers


def _columns(hypothesis: Hypothesis, term: Term) -> Array:
    """Return where a term's values (n, k) are, and then the clock of each observation's sensor."""
    layout, bodies, kind, rows = hypothesis.gaussian.layout, hypothesis.bodies, term.kind, []
    for observation in term.observations:
        key = kind, observation.link, term.two_bodies
        if key not in layout.cache:
            variables = [*kind.variables(observation), *bodies[observation.observer]]
            if term.two_bodies:
                variables += [_NO_BODY] if observation.target == FIXED else bodies[observation.target]
            layout.cache[key] = layout.columns([*variables, clock(kind.sources(observation)[-1])])
        rows.append(layout.cache[key])
    return np.array(rows)
