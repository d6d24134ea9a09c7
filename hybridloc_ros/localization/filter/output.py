"""From a hypothesis at a knot to a robot's pose at any time near it."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, YAW, Body
from hybridloc_ros.core.tuning import MOTION, PRIORS
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.prediction import unbiased_rate
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner, Reckoning
from hybridloc_ros.models.constant_velocity import AXES
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import Odometry

_SENSED_TWIST = 0.05**2 * np.eye(6)  # the covariance of what odometry or a gyroscope reads
_EXTRAPOLATED = np.diag(np.take(MOTION.acceleration, AXES) * [1, 1, 0, 0, 0, 1]) / 3  # for each second cubed


def carried(
    hypothesis: Hypothesis, robot: int, knot: int, now: float, reckoner: Reckoner
) -> PoseWithCovariance:
    """Move a robot from its knot to `now`: by its odometry or IMU if it follows one, and else by its twist."""
    gaussian, track = hypothesis.gaussian, hypothesis.tracks[robot]
    process, body, lag = track.process, hypothesis.bodies[robot], now - time_of(knot)
    values, spread = _body(hypothesis, robot, body)
    rate = np.zeros(6) if hypothesis.rates is None else hypothesis.rates[robot]
    pose, moved = Pose(values[:3], exp(values[3:6])), 0.0

    if (
        process is INERTIAL
        and lag > 1e-3
        and (imu := reckoner.imus.step(robot, time_of(knot), now, track.imu))
    ):
        own = gaussian.mean[gaussian.layout.columns([*process.states(body), *process.parameters(body)])]
        values[:9] = INERTIAL.advance(own[None], imu.inputs[None], lag).states[0]
        pose = Pose(values[:3], exp(values[3:6]))
        rate = unbiased_rate(hypothesis, robot, Reckoning(None, (imu,)))
        moved = lag
    twist = values[6:12] + rate.reshape(2, 3).dot(pose.rotation.T).ravel()

    if isinstance(process, Odometry):
        odometry, lag = reckoner.at(knot)[robot].odometry, lag + values[12]
        step = lag * rate
        if odometry and abs(lag) > STEP / 2 and (point := reckoner.point(robot, time_of(knot) + lag)):
            travel, turn = (gaussian.value(variable.key) for variable in process.parameters(body))
            step = reckoner.motion(odometry.end.pose, point.pose) * np.repeat([1 + travel[0], 1 + turn[1]], 3)
            step[YAW], odometry = (
                lag * rate[YAW] if process.gyroscope else step[YAW],
                odometry._replace(end=point),
            )
        pose = pose.plus(
            (step.reshape(2, 3) @ pose.rotation.T).ravel() * (spread[5, 5] < PRIORS.heading_lost)
        )
        if odometry and (age := odometry.end.age) > STEP:  # the next reading will undo what this adds
            spread[:6, :6] += _EXTRAPOLATED * (age - STEP) ** 3
        slopes = np.concatenate([np.eye(6), np.zeros((6, 6)), twist[:, None]], axis=1)
        return PoseWithCovariance(pose, slopes @ spread @ slopes.T, twist=(twist, _SENSED_TWIST))

    lag += values[12]
    slopes = np.concatenate([np.eye(6), lag * np.eye(6), twist[:, None]], axis=1)
    twist_spread = spread[6:12, 6:12] + _SENSED_TWIST * (process is INERTIAL)
    covariance = slopes @ spread @ slopes.T + _EXTRAPOLATED * max(lag - moved - STEP, 0.0) ** 3
    return PoseWithCovariance(pose.plus((lag - moved) * twist), covariance, twist=(twist, twist_spread))


def _body(hypothesis: Hypothesis, robot: int, body: Body) -> tuple[Array, Array]:
    gaussian, layout = hypothesis.gaussian, hypothesis.gaussian.layout
    if robot not in layout.cache:
        columns = layout.columns(body)
        layout.cache[robot] = columns, np.ix_(layout.unknowns[columns], layout.unknowns[columns])
    columns, block = layout.cache[robot]
    return gaussian.mean[columns], gaussian.covariance[block]
