"""From the hypotheses at a knot to a robot's pose at any time near it, with a covariance and a status."""

import math
from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, Body
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL

_SENSED_TWIST = 0.05**2 * np.eye(6)  # the covariance of what odometry or a gyroscope reads
_EXTRAPOLATED = np.diag([1.0, 1, 0, 0, 0, 0]) * TUNING.acceleration[0] / 3  # for each second cubed


def carried(
    hypothesis: Hypothesis, robot: int, knot: int, now: float, reckoner: Reckoner
) -> PoseWithCovariance:
    """Move a robot from its knot to `now`: by its odometry or IMU if it follows one, and else by its twist."""
    gaussian, process = hypothesis.gaussian, hypothesis.tracks[robot].process
    body, lag = hypothesis.bodies[robot], now - time_of(knot)
    values, spread = _body(hypothesis, robot, body)
    rate = np.zeros(6) if hypothesis.rates is None else hypothesis.rates[robot]
    pose, moved = Pose(values[:3], exp(values[3:6])), 0.0

    if process is INERTIAL and lag > 1e-3 and (imu := reckoner.imus.step(robot, time_of(knot), now)):
        own = gaussian.mean[gaussian.layout.columns([*process.states(body), *process.parameters(body)])]
        values[:9] = INERTIAL.advance(own[None], imu.inputs[None], lag).states[0]
        pose, rate, moved = Pose(values[:3], exp(values[3:6])), imu.rate, lag
    twist = values[6:12] + rate.reshape(2, 3).dot(pose.rotation.T).ravel()

    if process not in (INERTIAL, CONSTANT_VELOCITY):
        odometry = reckoner.at(knot)[robot].odometry
        if abs(lag) > 1e-3 and odometry and (point := reckoner.point(robot, now)):
            step = reckoner.motion(odometry.end.pose, point.pose).reshape(2, 3) @ pose.rotation.T
            pose = pose.plus(step.ravel() * (spread[5, 5] < TUNING.heading_lost))
        if odometry and (age := odometry.end.age) > STEP:  # the next reading will undo what this adds
            spread[:6, :6] += _EXTRAPOLATED * (age - STEP) ** 3
        return PoseWithCovariance(pose, spread[:6, :6], twist=(twist, _SENSED_TWIST))

    lag += values[12]
    slopes = np.concatenate([np.eye(6), lag * np.eye(6), twist[:, None]], axis=1)
    twist_spread = spread[6:12, 6:12] + _SENSED_TWIST * (process is INERTIAL)
    return PoseWithCovariance(
        pose.plus((lag - moved) * twist), slopes @ spread @ slopes.T, twist=(twist, twist_spread)
    )


def _body(hypothesis: Hypothesis, robot: int, body: Body) -> tuple[Array, Array]:
    gaussian, layout = hypothesis.gaussian, hypothesis.gaussian.layout
    if robot not in layout.cache:
        columns = layout.columns(body)
        layout.cache[robot] = columns, np.ix_(layout.unknowns[columns], layout.unknowns[columns])
    columns, block = layout.cache[robot]
    return gaussian.mean[columns], gaussian.covariance[block]


def rivalry(hypotheses: Sequence[Hypothesis], robot: int) -> tuple[Array, bool]:
    """Return what the other hypotheses add to the best one's covariance, and whether a likely one is elsewhere."""
    best, spread, elsewhere = hypotheses[0], np.zeros((6, 6)), False
    held, odds = best.pose(robot), [math.exp(min(best.cost - h.cost, 0) / 2) for h in hypotheses]
    for hypothesis, odd in zip(hypotheses[1:], odds[1:], strict=True):
        if (share := odd / sum(odds)) > 1e-3:
            rival = hypothesis.pose(robot)
            gap = rival.pose.minus(held.pose) * ([1] * 6 if rival.oriented else [1, 1, 1, 0, 0, 0])
            spread += share * np.outer(gap, gap)
            elsewhere |= share > TUNING.rival_share and not held.agrees_with(rival, attitude=False)
    return spread, elsewhere
