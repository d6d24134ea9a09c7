"""An epoch's terms as one vector of residuals, on a hypothesis's variables."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.core.variables import HELD, Variable
from hybridloc_ros.localization.filter.hypothesis import OFFSET, Hypothesis, clock
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.odometry import WHEELS, WHEELS_AND_GYROSCOPE

_NO_BODY = Variable("map", None, (0.0,) * BODY)  # absent from every layout


class Stack:
    """It holds for as long as the hypothesis keeps its layout.

    To what the terms predict it adds the offsets of failed sources, and it shifts each stamp by its sensor's clock.
    """

    def __init__(self, hypothesis: Hypothesis, readings: Readings) -> None:
        layout = hypothesis.gaussian.layout
        self._shape = readings.rows, len(layout.free) + 1
        self._parts = []
        for term, span in zip(readings.terms, readings.spans, strict=True):
            term.set_rates(hypothesis.rates)
            columns = _columns(hypothesis, term)
            if hypothesis.relapsed:
                _follow_odometry(hypothesis, readings, term, hypothesis.gaussian.mean[columns])
            rows, unknowns = (
                np.arange(span.start, span.stop).reshape(len(columns), -1, 1),
                layout.unknowns[columns],
            )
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
            errors, slopes = term.linearize(own[:, :-1])
            jacobian[rows, unknowns[:, :, :-1]] = slopes
            jacobian[rows[:, :, 0], unknowns[:, :, -1]] = -slopes[:, :, delay + 1]
            residuals[span] = errors.ravel()
        for direction, offset, unknown in self._offsets:
            residuals += direction * values[offset]
            jacobian[:, unknown] += direction
        jacobian[:, HELD] = 0
        return residuals, jacobian


def _follow_odometry(hypothesis: Hypothesis, readings: Readings, term: Term, values: Array) -> None:
    """Carry a pose along its odometry to a stamp that a wrong clock puts far from the knot."""
    lags = term.lags + values[:, -2 - BODY * term.two_bodies] - values[:, -1]
    for row in (abs(lags) > 2 * STEP).nonzero()[0]:
        robot = term.observations[row].observer
        if term.observer_rates is not None and hypothesis.tracks[robot].process in (
            WHEELS,
            WHEELS_AND_GYROSCOPE,
        ):
            twist = readings.mean_twist(robot, float(lags[row]))
            term.observer_rates[row] = term.observer_rates[row] if twist is None else twist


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
