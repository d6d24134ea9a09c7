"""Corrects a hypothesis by one epoch's terms, and learns from how they fitted."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.core.kalman import Noise, Update, update
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.terms import JUDGED, Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, Track
from hybridloc_ros.localization.filter.prediction import group_of, pose_columns
from hybridloc_ros.localization.filter.stack import Stack
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.range import RANGE_SCALE

_LOOSE_HEADING = 0.3**2
_NEGLIGIBLE = 0.2  # sigmas, twice over: what linearizing again may change


def correct(hypothesis: Hypothesis, terms: Sequence[Term]) -> Update:
    """Update the Gaussian, the noise figures and the tracks."""
    _enter_variables(hypothesis, terms)
    stack, poses = Stack(hypothesis, terms), hypothesis.gaussian.layout.unknowns[pose_columns(hypothesis)]
    by_move, by_turn = map(max, zip(*(term.curvatures for term in terms), strict=True))

    def is_linear(change: Array) -> bool:
        move, turn = (change[poses] ** 2).sum(axis=2).max(axis=0).tolist()
        return bool(move * by_move + turn * by_turn < _NEGLIGIBLE)

    noise = _noise(hypothesis, terms, stack.spans, poses)
    result = update(hypothesis.gaussian, stack.linearize, noise, is_linear)

    for process, adapted in hypothesis.process_noise.items():
        if all(hypothesis.tracks[robot].process is process for robot in adapted.robots):
            group = group_of(hypothesis, process, adapted.robots)
            hypothesis.process_noise[process] = adapted.corrected(result, group.rows, group.limits)
    _keep_scale_unobserved(hypothesis, result.step)
    fitted = result.squares < losses.OUTLIER
    relevances = (fitted * noise.shares * noise.variances / result.spreads).tolist()
    squares = result.squares.tolist()
    for term, span in zip(terms, stack.spans, strict=True):
        hypothesis.measurement_noise.learn_white(term, squares[span], relevances[span])
        if term.factor.skew:
            misses = np.copysign(np.sqrt(result.squares[span]), result.precision[span] @ result.innovations)
            hypothesis.measurement_noise.learn_skew(term, misses.tolist())
    _note_fit(hypothesis, terms, fitted.tolist())
    kept = noise.variances / (noise.variances + result.detours)
    hypothesis.discounts = [
        (t, kept[span]) for t, span in zip(terms, stack.spans, strict=True) if t.factor.skew
    ]
    return result


def _keep_scale_unobserved(hypothesis: Hypothesis, step: Array) -> None:
    """Let the correction of each robot that has no odometry or IMU depend on the range scale, as its path does.

    Otherwise a larger scale, which shrinks the path and so makes it smoother, would seem ever more likely.
    """
    gaussian, layout = hypothesis.gaussian, hypothesis.gaussian.layout
    robots = tuple(robot for robot, track in hypothesis.tracks.items() if track.process is CONSTANT_VELOCITY)
    if not robots or RANGE_SCALE.key not in layout:
        return
    lengths = group_of(hypothesis, CONSTANT_VELOCITY, robots).unknowns[:, CONSTANT_VELOCITY.lengths]
    slopes, scale = np.zeros(len(step)), layout.unknowns[layout.starts[RANGE_SCALE.key]]
    slopes[lengths] = -step[lengths]
    covariance = gaussian.covariance
    change = slopes[:, None] * (covariance[scale] + slopes * (covariance[scale, scale] / 2))
    covariance += change
    covariance += change.T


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
        gaussian.layout.cache.update(before.cache)  # they enter at the end, so nothing else has moved
        for variable in {v for v in variables if v.level and v.key not in before}:
            own = gaussian.unknowns(variable.key)
            gaussian.covariance[own, own] *= hypothesis.measurement_noise.lasting_factors([variable])


def _noise(hypothesis: Hypothesis, terms: Sequence[Term], spans: Sequence[slice], poses: Array) -> Noise:
    """Return the noise of the terms' numbers, with what a loose pose adds to them beyond its Jacobian."""
    noise = Noise(*np.empty((3, spans[-1].stop)))
    spreads = hypothesis.gaussian.covariance.diagonal()[poses]
    headings, widths = spreads[:, 1, 2], spreads[:, 0].sum(axis=1)
    for term, span in zip(terms, spans, strict=True):
        factor = term.factor
        variances = factor.sigmas.ravel() ** 2 * hypothesis.measurement_noise.white_factors(term)
        if headings.max() > _LOOSE_HEADING:
            looseness = np.minimum(headings**2 / 4, 0.5)[term.robots]
            variances += (factor.swings() ** 2 * looseness[:, :, None]).sum(axis=0).ravel()
        if factor.bends is not None and widths.max() * term.curvatures[0] > _NEGLIGIBLE:
            width = widths[term.robots].sum(axis=0)[:, None]  # a distance varies by no more than its ends do
            variances += np.minimum((factor.bends * width) ** 2 / 2, width).ravel()
        noise.variances[span], noise.shares[span] = variances, term.shares.repeat(len(factor.rows))
        noise.skews[span] = hypothesis.measurement_noise.skews(term) if factor.skew else 0.0
    return noise


def _note_fit(hypothesis: Hypothesis, terms: Sequence[Term], fitted: list[bool]) -> None:
    """Keep track of which robots the measurements contradict."""
    tallies: dict[int, list[float]] = {}  # how many numbers, how many fitted, the latest time, and a side
    anchored = {robot: track.anchored for robot, track in hypothesis.tracks.items()}
    row, latest = 0, terms[0].observations[-1].time
    for term in terms:
        size, sides = len(term.factor.rows), term.factor.angular
        for observation, share in zip(term.observations, term.shares.tolist(), strict=True):
            good, row = sum(fitted[row : row + size]), row + size
            if share <= JUDGED:
                continue
            ends = {observation.observer, observation.target} - {FIXED}
            tie = observation.anchored if len(ends) == 1 else max(anchored[robot] for robot in ends)
            for robot in ends:
                tally = tallies.setdefault(robot, [0.0, 0.0, -np.inf, False])
                tally[0], tally[1] = tally[0] + share * size, tally[1] + share * good
                if good:
                    tally[2], anchored[robot] = max(tally[2], observation.time), max(anchored[robot], tie)
                tally[3] = tally[3] or (sides and good == size and observation.target == FIXED)
    for robot, (count, good_count, time, sided) in tallies.items():
        track = hypothesis.tracks[robot]
        # A start that its very first measurements contradict is suspect at once.
        weight = TUNING.outlier_memory * (1 + (count > 2 and latest - track.birth < 2 * STEP))
        rate = track.outlier_rate + weight * (1 - good_count / count - track.outlier_rate)
        hypothesis.tracks[robot] = Track(
            track.process,
            track.birth,
            max(time, track.last_fit),
            anchored[robot],
            rate,
            track.sided or bool(sided),
            crossed=track.crossed and not sided,
        )
