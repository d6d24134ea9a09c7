"""Corrects a hypothesis by one epoch's readings, and learns from how they fitted."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.kalman import Judgement, Noise, update
from hybridloc_ros.localization.filter.detours import detour_scale
from hybridloc_ros.localization.filter.failures import enter_offsets
from hybridloc_ros.localization.filter.fits import note_fits
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, clock
from hybridloc_ros.localization.filter.prediction import group_of, pose_columns
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.localization.filter.stack import Stack
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.range import RANGE_SCALE

_LOOSE_HEADING = 0.3**2
_CARRYING = 0.1  # the share of a short way by which odometry is off
_JUDGED = 1e-7  # the share of a reading that is compared with the estimate, but must not move it
_NEGLIGIBLE = 0.2  # sigmas, twice over: what linearizing again may change


def correct(hypothesis: Hypothesis, readings: Readings) -> Judgement:
    """Update the Gaussian, the cost, the noise figures and the record of what fits."""
    _enter_variables(hypothesis, readings)
    if hypothesis.failures:
        enter_offsets(hypothesis, readings)
    gaussian = hypothesis.gaussian
    stack, poses = Stack(hypothesis, readings), gaussian.layout.unknowns[pose_columns(hypothesis)]
    by_move, by_turn = map(max, zip(*(term.curvatures for term in readings.terms), strict=True))

    def is_linear(change: Array) -> bool:
        move, turn = (change[poses] ** 2).sum(axis=2).max(axis=0).tolist()
        return bool(move * by_move + turn * by_turn < _NEGLIGIBLE)

    noise, before = _noise(hypothesis, readings, poses), gaussian.covariance
    result = update(gaussian, stack.linearize, noise, is_linear)
    hypothesis.cost += result.judgement.cost

    for process, adapted in hypothesis.process_noise.items():
        if all(hypothesis.tracks[robot].process is process for robot in adapted.robots):
            group = group_of(hypothesis, process, adapted.robots)
            variances = before.diagonal()[group.rows]
            hypothesis.process_noise[process] = adapted.corrected(result, group.rows, variances, group.limits)
    for robot, move in stack.moves.items():  # the odometry's error on the way has gone into the pose
        sizes = np.linalg.norm(move.reshape(2, 3), axis=1)
        gaussian.widen(("pose", robot), (_CARRYING * sizes.repeat(3) * [1, 1, 0, 0, 0, 1]) ** 2)
    _keep_scale_unobserved(hypothesis, result.step)
    _learn_noise(hypothesis, readings, noise, result.judgement)
    note_fits(hypothesis, readings, noise, result)
    return result.judgement


def _keep_scale_unobserved(hypothesis: Hypothesis, step: Array) -> None:
    """Let the correction of each robot that has no odometry or IMU depend on the range scale, as its path does.

    Otherwise a larger scale, which shrinks the path and so makes it smoother, would seem ever more likely.
    """
    gaussian, layout = hypothesis.gaussian, hypothesis.gaussian.layout
    robots = tuple(robot for robot, track in hypothesis.tracks.items() if track.process is CONSTANT_VELOCITY)
    if not robots:
        return
    # With no radio, the path's size is that of the cameras' distances.
    keys = (
        [RANGE_SCALE.key]
        if RANGE_SCALE.key in layout
        else [k for k in layout.starts if k[0] == "distance scale"]
    )
    if len(keys) != 1:
        return
    lengths = group_of(hypothesis, CONSTANT_VELOCITY, robots).unknowns[:, CONSTANT_VELOCITY.lengths]
    slopes, scale = np.zeros(len(step)), layout.unknowns[layout.starts[keys[0]]]
    slopes[lengths] = -step[lengths]
    covariance = gaussian.covariance
    change = slopes[:, None] * (covariance[scale] + slopes * (covariance[scale, scale] / 2))
    covariance += change
    covariance += change.T


def _enter_variables(hypothesis: Hypothesis, readings: Readings) -> None:
    """Bring in the biases of links that are heard for the first time, or again after long."""
    gaussian, before, variables = hypothesis.gaussian, hypothesis.gaussian.layout, []
    for term in readings.terms:
        for o in term.observations:
            if (term.kind, o.link, term.two_bodies) not in before.cache:
                variables += [*term.kind.variables(o), clock(term.kind.sources(o)[-1])]
    if variables:
        gaussian.enter(variables)
        gaussian.layout.cache.update(before.cache)  # they enter at the end, so nothing else has moved
        for variable in {v for v in variables if v.level and v.key not in before}:
            own = gaussian.unknowns(variable.key)
            gaussian.covariance[own, own] *= hypothesis.measurement_noise.lasting_factors([variable])


def _noise(hypothesis: Hypothesis, readings: Readings, poses: Array) -> Noise:
    """Return the noise of the numbers, with what a loose pose adds to them beyond its Jacobian."""
    variances, shares = np.empty((2, readings.rows))
    spreads = hypothesis.gaussian.covariance.diagonal()[poses]
    headings, widths = spreads[:, 1, 2], spreads[:, 0].sum(axis=1)
    for term, span in zip(readings.terms, readings.spans, strict=True):
        factor = term.factor
        own = factor.sigmas.ravel() ** 2 * hypothesis.measurement_noise.white_factors(term)
        if headings.max() > _LOOSE_HEADING:
            looseness = np.minimum(headings**2 / 4, 0.5)[term.robots]
            own += (factor.swings() ** 2 * looseness[:, :, None]).sum(axis=0).ravel()
        if factor.bends is not None and widths.max() * term.curvatures[0] > _NEGLIGIBLE:
            width = widths[term.robots].sum(axis=0)[:, None]  # a distance varies by no more than its ends do
            own += np.minimum((factor.bends * width) ** 2 / 2, width).ravel()
        variances[span], shares[span] = own, term.shares.repeat(len(factor.rows))

    detours = [(0.0, 1.0, 1.0)] * readings.places
    for reading in readings.items:
        if hypothesis.spoils(reading):
            shares[reading.places] *= _JUDGED if reading.length is None else 1
        elif reading.length is not None:
            place = reading.places.start
            expected = hypothesis.detours.expected(reading.channel[0], reading.observation.time)
            detours[place] = *expected, detour_scale(reading.length, readings.sigmas[place])
    blocked, tails, scales = np.array(detours).T
    return Noise(variances, shares, blocked, scales, tails, readings.paths)


def _learn_noise(hypothesis: Hypothesis, readings: Readings, noise: Noise, judged: Judgement) -> None:
    """Learn the white noise and the detours, from the sources that have not failed."""
    rows, excesses, blocked = readings.rows, (judged.misses / noise.scales).tolist(), judged.blocked.tolist()
    sound = judged.sound[:rows]  # gross errors count a little, or a noise that is too small could never grow
    relevances = (
        (sound + 0.1 * (1 - sound - judged.blocked[:rows]))
        * noise.shares
        * noise.variances
        / judged.spreads[:rows]
    )
    for reading in readings.items:
        if hypothesis.spoils(reading):
            relevances[reading.places if reading.length is None else readings.direction(reading) != 0] = 0
        elif reading.length is not None:
            place, time = reading.places.start, reading.observation.time
            hypothesis.detours.learn(reading.channel[0], time, blocked[place], excesses[place])
    squares = (judged.misses * judged.misses / judged.spreads).tolist()
    for term, span in zip(readings.terms, readings.spans, strict=True):
        hypothesis.measurement_noise.learn_white(term, squares[span], relevances[span].tolist())

    widened = judged.added[:rows] + (0 if noise.paths is None else abs(noise.paths) @ judged.added[rows:])
    kept = noise.variances / (noise.variances + widened)
    hypothesis.discounts = [
        (term, kept[span]) for term, span in zip(readings.terms, readings.spans, strict=True)
    ]
