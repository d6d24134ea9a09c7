"""Corrects a hypothesis by one epoch's terms, and learns from how they fitted."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.core.kalman import Update, update
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, Track
from hybridloc_ros.localization.filter.prediction import group_of

_LOOSE_HEADING = 0.3**2
_NEGLIGIBLE = 0.2  # sigmas, twice over: what linearizing again may change


def correct(hypothesis: Hypothesis, terms: Sequence[Term]) -> Update:
    """Update the Gaussian, the noise figures and the tracks."""
    _enter_variables(hypothesis, terms)
    gaussian, columns = hypothesis.gaussian, [_columns(hypothesis, term) for term in terms]
    ends = list(accumulate((term.factor.sigmas.size for term in terms), initial=0))
    spans = list(map(slice, ends, ends[1:]))
    places = [
        (np.arange(span.start, span.stop).reshape(len(own), -1, 1), gaussian.layout.unknowns[own][:, None])
        for span, own in zip(spans, columns, strict=True)
    ]
    for term in terms:
        term.set_rates(hypothesis.rates)

    def linearize(values: Array) -> tuple[Array, Array]:
        residuals, jacobian = np.empty(ends[-1]), np.zeros((ends[-1], len(gaussian.covariance)))
        for term, own, span, place in zip(terms, columns, spans, places, strict=True):
            errors, jacobian[place] = term.linearize(values[own])
            residuals[span] = errors.ravel()
        return residuals, jacobian

    poses = _pose_unknowns(hypothesis)
    by_move, by_turn = map(max, zip(*(term.curvatures for term in terms), strict=True))

    def is_linear(change: Array) -> bool:
        move, turn = (change[poses] ** 2).sum(axis=2).max(axis=0).tolist()
        return bool(move * by_move + turn * by_turn < _NEGLIGIBLE)

    variances = np.concatenate([_variances(hypothesis, term, poses) for term in terms])
    shares = np.concatenate([term.shares.repeat(len(term.factor.rows)) for term in terms])
    result = update(gaussian, linearize, variances, shares, is_linear)

    for process, noise in hypothesis.process_noise.items():
        if all(hypothesis.tracks[robot].process is process for robot in noise.robots):
            rows = group_of(hypothesis, process, noise.robots).rows
            hypothesis.process_noise[process] = noise.corrected(process, result, rows)
    fitted = result.squares < losses.OUTLIER
    squares, relevances = result.squares.tolist(), (fitted * shares * variances / result.spreads).tolist()
    for term, span in zip(terms, spans, strict=True):
        hypothesis.measurement_noise.learn_white(term, squares[span], relevances[span])
    _note_fit(hypothesis, terms, fitted.tolist())
    return result


def _enter_variables(hypothesis: Hypothesis, terms: Sequence[Term]) -> None:
    """Bring in the biases of links that are heard for the first time, or again after long."""
    gaussian, before = hypothesis.gaussian, hypothesis.gaussian.layout
    variables = [
        variable
        for term in terms
        for observation in term.observations
        if (term.kind, observation.link, term.two_bodies) not in before.cache
        for variable in term.kind.variables(observation)
    ]
    if variables:
        gaussian.enter(variables)
        for variable in {v for v in variables if v.level and v.key not in before}:
            own = gaussian.unknowns(variable.key)
            gaussian.covariance[own, own] *= hypothesis.measurement_noise.lasting_factors([variable])


def _columns(hypothesis: Hypothesis, term: Term) -> Array:
    """Return where a term's values (n, k) are."""
    layout, rows = hypothesis.gaussian.layout, []
    for observation in term.observations:
        key = term.kind, observation.link, term.two_bodies
        if key not in layout.cache:
            own = layout.columns(
                [*term.kind.variables(observation), *hypothesis.bodies[observation.observer]]
            )
            if term.two_bodies:
                fixed = observation.target == FIXED
                own = np.append(
                    own, [0] * BODY if fixed else layout.columns(hypothesis.bodies[observation.target])
                )
            layout.cache[key] = own
        rows.append(layout.cache[key])
    return np.array(rows)


def _pose_unknowns(hypothesis: Hypothesis) -> Array:
    """Return where (robots + 1, 2, 3) the positions and attitudes are in the covariance; the last is the map's."""
    layout = hypothesis.gaussian.layout
    if "poses" not in layout.cache:
        columns = np.append(layout.columns([body.pose for body in hypothesis.bodies]), [0] * 6)
        layout.cache["poses"] = layout.unknowns[columns].reshape(-1, 2, 3)
    return np.asarray(layout.cache["poses"])


def _variances(hypothesis: Hypothesis, term: Term, poses: Array) -> Array:
    """Return the noise of a term's numbers, and what a loose pose adds to them beyond its Jacobian."""
    variances = term.factor.sigmas.ravel() ** 2 * hypothesis.measurement_noise.white_factors(term)
    spreads = hypothesis.gaussian.covariance.diagonal()[poses]
    if (headings := spreads[:, 1, 2]).max() > _LOOSE_HEADING:
        looseness = np.minimum(headings**2 / 4, 0.5)[term.robots]
        variances += (term.factor.swings() ** 2 * looseness[:, :, None]).sum(axis=0).ravel()
    if TUNING.second_order and term.factor.bends is not None:
        widths = spreads[:, 0].sum(axis=1)[term.robots].sum(axis=0)
        variances += TUNING.second_order * (term.factor.bends * widths[:, None]).ravel() ** 2
    return np.asarray(variances)


def _note_fit(hypothesis: Hypothesis, terms: Sequence[Term], fitted: list[bool]) -> None:
    """Keep track of which robots the measurements contradict."""
    tallies: dict[int, list[float]] = {}  # how many numbers, how many fitted, the latest time, and a side
    row = 0
    for term in terms:
        size, sides = len(term.factor.rows), term.factor.angular
        for observation, share in zip(term.observations, term.shares.tolist(), strict=True):
            good, row = sum(fitted[row : row + size]), row + size
            for robot in {observation.observer, observation.target} - {FIXED}:
                tally = tallies.setdefault(robot, [0.0, 0.0, -np.inf, False])
                tally[0], tally[1] = tally[0] + share * size, tally[1] + share * good
                if good:
                    tally[2] = max(tally[2], observation.time)
                tally[3] = tally[3] or (sides and good == size and observation.target == FIXED)
    for robot, (count, good_count, time, sided) in tallies.items():
        track = hypothesis.tracks[robot]
        rate = track.outlier_rate + TUNING.outlier_memory * (1 - good_count / count - track.outlier_rate)
        hypothesis.tracks[robot] = Track(
            track.process, track.birth, max(time, track.last_fit), rate, track.sided or bool(sided)
        )
