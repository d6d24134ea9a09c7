"""Carries a hypothesis to the next knot, each robot by the best process that its sensors allow."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, Process
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import HELD
from hybridloc_ros.localization.filter.heading import adopt_heading_offset, limit_heading_variance
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.motion import inputs_of, rate_of
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import HEADING_SEARCH, WHEELS, WHEELS_AND_GYROSCOPE

_LEARN_EVERY = 3  # knots: lasting errors change little in between


class Group(NamedTuple):
    """Where the n robots of one process are in a layout. Of its states, s are unknowns."""

    columns: Array  # (n, k) the values of their states and parameters
    free: Array  # (s,) which states are unknowns
    states: Array  # (n, s) the values of those
    rows: Array  # (n, s) and their places in the covariance
    unknowns: Array  # (n, k) the places of all the columns
    masks: Array  # (g, s, s) the part of the noise that each factor adapts
    limits: Array  # (2, g) on the logarithms of those factors


def predict(hypothesis: Hypothesis, reckonings: Sequence[Reckoning], knot: int) -> None:
    """Advance by one step, to this knot."""
    groups: dict[Process, list[int]] = defaultdict(list)
    for robot, track in hypothesis.tracks.items():
        process = _process_for(hypothesis, robot, reckonings[robot])
        if process is not track.process:
            hypothesis.switch(robot, process)
        groups[process].append(robot)

    travel, rates = np.zeros(len(reckonings) + 1), None
    for process, robots in groups.items():
        inputs = np.array([inputs_of(process, reckonings[robot]) for robot in robots])
        travel[robots] = _advance(hypothesis, process, tuple(robots), inputs)
        if process is not CONSTANT_VELOCITY:
            rates = np.zeros((len(travel), 6)) if rates is None else rates
            rates[robots] = [rate_of(process, reckonings[robot]) for robot in robots]
    hypothesis.rates = rates
    _fade(hypothesis, travel, learn=not knot % _LEARN_EVERY)

    for robot, track in hypothesis.tracks.items():
        limit_heading_variance(hypothesis, robot)
        if track.process is HEADING_SEARCH and (odometry := reckonings[robot].odometry):
            adopt_heading_offset(hypothesis, robot, odometry.end.pose)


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
        if hypothesis.heading_variance(robot) >= TUNING.heading_lost:
            return HEADING_SEARCH
        return WHEELS_AND_GYROSCOPE if reckoning.imu else WHEELS
    # An IMU takes over only through `start_inertial`, which may need several hypotheses for it.
    return INERTIAL if reckoning.imu and hypothesis.tracks[robot].process is INERTIAL else CONSTANT_VELOCITY


def _advance(hypothesis: Hypothesis, process: Process, robots: tuple[int, ...], inputs: Array) -> Array:
    """Move some robots, and return how far each went."""
    gaussian, group = hypothesis.gaussian, group_of(hypothesis, process, robots)
    noise = hypothesis.process_noise.get(process)
    if noise is None or noise.robots != robots:
        noise = ProcessNoise.of(robots, group.free, group.masks.diagonal(axis1=1, axis2=2), noise)
    values = gaussian.mean[group.columns]
    states, jacobians, noises = process.advance(values, inputs)
    states, jacobians = states.take(group.free, axis=1), jacobians.take(group.free, axis=1)
    noises = noises.take(group.free, axis=1).take(group.free, axis=2)
    noises = noises[:, None] * group.masks * np.exp(noise.logs)[:, :, None, None]
    gaussian.mean[group.states] = states
    gaussian.propagate(group.rows, group.unknowns, jacobians, noises.sum(axis=1))
    hypothesis.process_noise[process] = noise.predicted(jacobians.take(group.free, axis=2), noises)
    shifts = gaussian.mean[group.columns[:, :3]] - values[:, :3]
    return np.asarray(np.sqrt((shifts * shifts).sum(axis=1)))


def _fade(hypothesis: Hypothesis, travel: Array, *, learn: bool) -> None:
    gaussian, noise = hypothesis.gaussian, hypothesis.measurement_noise
    if (fading := gaussian.layout.fading).variables:
        kept = fading.kept(STEP, travel, gaussian.mean[pose_columns(hypothesis)[:, 0]])
        if learn:
            noise.learn_lasting(gaussian, (1 - kept) * _LEARN_EVERY)
        gaussian.fade(kept, fading.variances * noise.lasting_factors(fading.variables))
