"""Carries a hypothesis to the next knot, each robot by the best process that its sensors allow."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, YAW, Process
from hybridloc_ros.core.tuning import PRIORS
from hybridloc_ros.core.variables import HELD
from hybridloc_ros.localization.filter.heading import adopt_heading_offset, limit_heading_variance
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.filter.turns import GyroscopeStep, compare_turns, is_at_rest, note_course
from hybridloc_ros.localization.motion import inputs_of, rate_of
from hybridloc_ros.localization.reckoner import OdometryStep, Reckoning
from hybridloc_ros.localization.screens.screens import Screens
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import (
    AMOUNTS,
    DRIFTING,
    HEADING_SEARCH,
    WHEELS,
    WHEELS_AND_GYROSCOPE,
    gyroscope_turn,
    heading_offset,
    wheel_turn,
)

LEARN_EVERY = 3  # knots: lasting errors change little in between
_TELLING = 0.7  # m of travel that put a heading to the test
_USUAL_SILENCE, _LIFT = 1.0, 0.3  # s, and the m/s of a ride in a lift


class Group(NamedTuple):
    """Where the n robots of one process are in a layout. Of its states, s are unknowns."""

    columns: Array  # (n, k) the values of their states and parameters
    free: Array  # (s,) which states are unknowns
    states: Array  # (n, s) the values of those
    rows: Array  # (n, s) and their places in the covariance
    unknowns: Array  # (n, k) the places of all the columns
    masks: Array  # (g, s, s) the part of the noise that each factor adapts
    limits: Array  # (2, g) on the logarithms of those factors


def predict(
    hypothesis: Hypothesis, reckonings: Sequence[Reckoning], screens: Screens, time: float, *, learn: bool
) -> None:
    """Advance by one step, to this time. `learn` asks for a look at the size of the lasting errors."""
    groups: dict[Process, list[int]] = defaultdict(list)
    for robot, track in hypothesis.tracks.items():
        process, imu = _process_for(hypothesis, robot, reckonings[robot]), reckonings[robot].imu
        if process is not track.process:
            hypothesis.switch(robot, process)
        if imu and imu.name != track.imu:
            _change_imu(hypothesis, robot, imu.name)
        groups[process].append(robot)

    travel, rates = np.zeros(len(reckonings) + 1), None
    for process, robots in groups.items():
        travel[robots] = _advance(hypothesis, process, tuple(robots), reckonings, screens)
        if process is not CONSTANT_VELOCITY:
            rates = np.zeros((len(travel), 6)) if rates is None else rates
            rates[robots] = [unbiased_rate(hypothesis, robot, reckonings[robot]) for robot in robots]
    hypothesis.rates = rates
    _fade(hypothesis, travel, learn=learn)

    for robot in hypothesis.tracks:
        limit_heading_variance(hypothesis, robot)
        if odometry := reckonings[robot].odometry:
            _follow_wheels(hypothesis, robot, odometry, time)


def unbiased_rate(hypothesis: Hypothesis, robot: int, reckoning: Reckoning) -> Array:
    """Return the twist (6,) that a robot's odometry or gyroscope gives, with what is known of their biases."""
    process = hypothesis.tracks[robot].process
    body = hypothesis.bodies[robot]
    value = hypothesis.gaussian.value
    rate = rate_of(process, reckoning).copy()
    if process is INERTIAL:
        rate[3:] = (rate[3:] - value(("gyroscope bias", robot))) * (1 - value(("gyroscope scale", robot)))
    elif odometry := reckoning.odometry:
        travel, turn = process.parameters(body)
        (drift, scale, _), moving = value(turn.key).tolist(), odometry.inputs[DRIFTING] > 0
        read = reckoning.imu.rate[YAW] if process is WHEELS_AND_GYROSCOPE and reckoning.imu else rate[YAW]
        rate[:3] *= 1 + value(travel.key)[0]
        rate[YAW] = (read * (1 + scale) + drift) * moving
    return rate


def group_of(hypothesis: Hypothesis, process: Process, robots: tuple[int, ...]) -> Group:
    """Look these robots up."""
    layout = hypothesis.gaussian.layout
    if (process, robots) not in layout.cache:
        bodies = [hypothesis.bodies[robot] for robot in robots]
        columns = np.array([layout.columns([*process.states(b), *process.parameters(b)]) for b in bodies])
        unknowns = layout.unknowns[columns]
        free = (unknowns[0, : len(process.groups)] != HELD).nonzero()[0]
        groups = np.take(process.groups, free)
        members, limits = np.unique(groups)[:, None] == groups, np.log(process.limits)[np.unique(groups)].T
        masks = (members[:, :, None] & members[:, None, :]).astype(float)
        layout.cache[process, robots] = Group(
            columns, free, columns[:, free], unknowns[:, free], unknowns, masks, limits
        )
    group: Group = layout.cache[process, robots]
    return group


def pose_columns(hypothesis: Hypothesis) -> Array:
    """Return where (robots + 1, 2, 3) the positions and attitudes are in the mean; the last is the map's."""
    layout = hypothesis.gaussian.layout
    if "poses" not in layout.cache:
        columns = np.append(layout.columns([body.pose for body in hypothesis.bodies]), [0] * 6)
        layout.cache["poses"] = columns.reshape(-1, 2, 3)
    return np.asarray(layout.cache["poses"])


def _process_for(hypothesis: Hypothesis, robot: int, reckoning: Reckoning) -> Process:
    if reckoning.odometry:
        if hypothesis.heading_variance(robot) >= PRIORS.heading_lost:
            return HEADING_SEARCH
        return WHEELS_AND_GYROSCOPE if reckoning.imu else WHEELS
    # An IMU takes over only through `start_inertial`, which may need several hypotheses for it.
    return INERTIAL if reckoning.imu and hypothesis.tracks[robot].process is INERTIAL else CONSTANT_VELOCITY


def _change_imu(hypothesis: Hypothesis, robot: int, name: str) -> None:
    """Forget the biases of the IMU that served before."""
    body, track = hypothesis.bodies[robot], hypothesis.tracks[robot]
    for variable in (*INERTIAL.parameters(body)[:-1], gyroscope_turn(body)) if track.imu else ():
        if variable.key in hypothesis.gaussian.layout:
            hypothesis.gaussian.reset(variable.key)
    hypothesis.tracks[robot] = track._replace(imu=name)


def _advance(
    hypothesis: Hypothesis,
    process: Process,
    robots: tuple[int, ...],
    reckonings: Sequence[Reckoning],
    screens: Screens,
) -> Array:
    """Move some robots, and return how far each went."""
    gaussian, group = hypothesis.gaussian, group_of(hypothesis, process, robots)
    noise = hypothesis.process_noise.get(process)
    if noise is None or noise.robots != robots:
        noise = ProcessNoise.of(robots, group.free, group.masks.diagonal(axis1=1, axis2=2), noise)
    values = gaussian.mean[group.columns]
    inputs = np.array([inputs_of(process, reckonings[r]) for r in robots])
    step = process.advance(values, inputs)
    resting: list[tuple[GyroscopeStep, int]] = []  # each with the unknown that is its scale
    for row, robot in enumerate(robots if process in (INERTIAL, WHEELS_AND_GYROSCOPE) else ()):
        wheels, imu = reckonings[robot].odometry, reckonings[robot].imus[0]
        if wheels:
            gyroscope = GyroscopeStep(gaussian, group.unknowns, values, step, row)
            if (
                compare_turns(hypothesis, robot, gyroscope, wheels, inputs[row])
                and not wheels.inputs[DRIFTING]
            ):
                resting.append(
                    (gyroscope, gaussian.unknowns(gyroscope_turn(hypothesis.bodies[robot]).key)[1])
                )
            continue
        note_course(hypothesis, robot, step.states[row, :3] - values[row, :3])
        track = hypothesis.tracks[robot]
        hypothesis.tracks[robot] = track._replace(rested=0.9 * track.rested)
        if (steady := screens.imus[imu.name].steady) is not None:
            gyroscope = GyroscopeStep(gaussian, group.unknowns, values, step, row)
            if is_at_rest(hypothesis, robot, gyroscope, steady - imu.rate[YAW]):
                gyroscope.doubt(track.rested)
                hypothesis.tracks[robot] = track._replace(rested=track.rested + 1)
                resting.append((gyroscope, gaussian.unknowns(("gyroscope scale", robot))[0]))
    for gyroscope, _ in resting:
        gyroscope.hold()

    states, jacobians = step.states.take(group.free, axis=1), step.jacobians.take(group.free, axis=1)
    noises = step.noises.take(group.free, axis=1).take(group.free, axis=2)
    noises = noises[:, None] * group.masks * np.exp(noise.logs)[:, :, None, None]
    gaussian.mean[group.states] = states
    gaussian.propagate(group.rows, group.unknowns, jacobians, noises.sum(axis=1))
    hypothesis.process_noise[process] = noise.predicted(jacobians.take(group.free, axis=2), noises)
    shifts = gaussian.mean[group.columns[:, :3]] - values[:, :3]
    for gyroscope, scale in resting:
        gyroscope.learn_bias(scale)
    return np.asarray(np.sqrt((shifts * shifts).sum(axis=1)))


def _follow_wheels(hypothesis: Hypothesis, robot: int, odometry: OdometryStep, time: float) -> None:
    """Do what only a robot with odometry needs after a step."""
    gaussian = hypothesis.gaussian
    track = hypothesis.tracks[robot]
    metres, radians = odometry.inputs[AMOUNTS][:2]
    if track.process is WHEELS_AND_GYROSCOPE and hypothesis.rates is not None:
        radians = max(abs(hypothesis.rates[robot, YAW]) * STEP, radians)
    if metres or radians:
        hypothesis.tracks[robot] = track._replace(
            turned=track.turned * math.exp(-metres / _TELLING) + radians
        )
    if not odometry.inputs[DRIFTING] and (silence := time - track.last_fit) > _USUAL_SILENCE:
        # Odometry follows the floor, and that of a robot which stands still and hears nothing may be a lift's.
        gaussian.widen(
            ("pose", robot), [0, 0, 2 * min(silence - _USUAL_SILENCE, 30) * STEP * _LIFT**2, 0, 0, 0]
        )
    if track.process is HEADING_SEARCH:
        body = hypothesis.bodies[robot]
        gaussian.widen(
            heading_offset(body).key, [radians * gaussian.marginal([wheel_turn(body)])[1][1, 1]] * 2
        )
        adopt_heading_offset(hypothesis, robot, odometry.end.pose, time)


def _fade(hypothesis: Hypothesis, travel: Array, *, learn: bool) -> None:
    gaussian, noise = hypothesis.gaussian, hypothesis.measurement_noise
    unknowns, walks = gaussian.layout.walking
    gaussian.covariance[unknowns, unknowns] += STEP * walks
    if (fading := gaussian.layout.fading).variables:
        kept = fading.kept(STEP, travel, gaussian.mean[pose_columns(hypothesis)[:, 0]])
        if learn:
            noise.learn_lasting(gaussian, (1 - kept) * LEARN_EVERY)
        gaussian.fade(kept, fading.variances * noise.lasting_factors(fading.variables))
