"""Finds a heading from any start: through the odometry's heading offset, or with an IMU by several hypotheses."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import YAW
from hybridloc_ros.core.tuning import BANK, FAILURES, IMUS, PRIORS
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, exp, heading, log, nearest_rotation
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import WHEELS, WHEELS_AND_GYROSCOPE, heading_offset, wheel_travel

_SECTOR = 2 * math.pi / PRIORS.headings


def limit_heading_variance(hypothesis: Hypothesis, robot: int) -> None:
    """Keep a heading's variance from growing past that of an angle that could be anything."""
    if (excess := hypothesis.heading_variance(robot) / PRIORS.any_heading**2) > 1:
        covariance, yaw = hypothesis.gaussian.covariance, hypothesis.gaussian.unknowns(("pose", robot))[YAW]
        covariance[yaw] /= math.sqrt(excess)
        covariance[:, yaw] /= math.sqrt(excess)


def adopt_heading_offset(hypothesis: Hypothesis, robot: int, odometry: Pose, time: float) -> None:
    """Turn the heading offset into the heading, once the robot has driven far enough to settle it.

    The offset's length is the wheels' scale, which is taken over too if no healthy wheels have it.
    """
    gaussian, body = hypothesis.gaussian, hypothesis.bodies[robot]
    cosine, sine = gaussian.value(heading_offset(body).key)
    own = gaussian.unknowns(heading_offset(body).key)
    covariance, length = gaussian.covariance[own[:, None], own], math.hypot(cosine, sine) + 1e-9
    slope = np.array([-sine, cosine]) / length**2
    if slope @ covariance @ slope < PRIORS.heading_found**2 and covariance.trace() < length**2 / 4:
        turn = math.atan2(sine, cosine) - heading(hypothesis.pose(robot).pose.rotation @ odometry.rotation.T)
        _turn(hypothesis, robot, about_z(turn))
        yaw = gaussian.unknowns(("pose", robot))[None, YAW:]
        gaussian.propagate(yaw, own[None], slope[None, None], np.zeros((1, 1, 1)))
        hypothesis.switch(robot, WHEELS)
        hypothesis.loosen_biases()
        travel = wheel_travel(body)
        if (length - 1 - gaussian.value(travel.key)[0]) ** 2 > 9 * (
            covariance.trace() + travel.sigmas[0] ** 2
        ):
            gaussian.reset(
                travel.key, np.array([length - 1, 0.0]), np.diag([covariance.trace(), travel.sigmas[1] ** 2])
            )
            hypothesis.remember(travel.key, time)


def with_imus(
    hypotheses: list[Hypothesis], reckonings: Callable[[Hypothesis], Sequence[Reckoning]]
) -> list[Hypothesis]:
    """Hand each robot that has an IMU and no odometry to that, as far as the bank has room for its sectors."""
    room = BANK.most if len(hypotheses[0].bodies) == 1 else PRIORS.headings + 1  # a team's robots take turns
    waiting, started = hypotheses[::-1], list[Hypothesis]()
    while waiting:
        hypothesis = waiting.pop()
        for robot, reckoning in enumerate(reckonings(hypothesis)):
            if not (reckoning.imu and not reckoning.odometry and robot in hypothesis.tracks):
                continue
            loose, running = needs_sectors(hypothesis, robot), hypothesis.tracks[robot].process is INERTIAL
            if len(started) + len(waiting) + PRIORS.headings <= room if loose else not running:
                waiting += start_inertial(hypothesis, robot, reckoning.imu.samples[:, :3].mean(axis=0))[::-1]
                break
        else:
            started.append(hypothesis)
    return started


def forget_imu(hypothesis: Hypothesis, name: str) -> None:
    """Undo what an IMU has done before its flaw showed: the heading is unknown, and the motion too."""
    for robot, track in hypothesis.tracks.items():
        if track.imu == name and track.process in (INERTIAL, WHEELS_AND_GYROSCOPE):
            hypothesis.switch(robot, CONSTANT_VELOCITY)
            tilt = PRIORS.upright**2
            hypothesis.gaussian.widen(
                ("pose", robot), [FAILURES.jump**2] * 3 + [tilt, tilt, PRIORS.any_heading**2]
            )
            hypothesis.gaussian.reset(("velocity", robot))
            hypothesis.process_noise.pop(INERTIAL, None)


def needs_sectors(hypothesis: Hypothesis, robot: int) -> bool:
    """Tell whether a heading is too loose for one inertial filter to converge from."""
    return hypothesis.heading_variance(robot) > (_SECTOR / 2) ** 2


def start_inertial(hypothesis: Hypothesis, robot: int, force: Array) -> list[Hypothesis]:
    """Hand a robot to its IMU, given the mean specific force. A loose heading gives a hypothesis for each sector."""
    gaussian, fresh = hypothesis.gaussian, hypothesis.tracks[robot].process is not INERTIAL
    own, variance = gaussian.unknowns(("pose", robot)), hypothesis.heading_variance(robot)
    if fresh:
        hypothesis.switch(robot, INERTIAL)
        own, held = gaussian.unknowns(("pose", robot)), hypothesis.pose(robot)
        if held.covariance.diagonal()[3:5].max() > IMUS.imu_tilt**2:
            up = held.pose.rotation @ force
            _turn(hypothesis, robot, nearest_rotation(np.outer(IDENTITY[2], up) + 1e-6 * IDENTITY))
            gaussian.reset_covariance(own[3:5], IMUS.imu_tilt**2 * np.eye(2))
    if not needs_sectors(hypothesis, robot):
        return [hypothesis]
    children = []
    for sector in range(PRIORS.headings):
        child, turn = hypothesis.copy(), math.remainder(sector * _SECTOR, 2 * math.pi)
        _turn(child, robot, about_z(turn))
        tilt = own[None, 3:5]  # its errors are about the map's axes, so they turn too
        if not hypothesis.bodies[robot].planar:
            child.gaussian.propagate(tilt, tilt, about_z(turn)[None, :2, :2], np.zeros((1, 2, 2)))
        child.gaussian.reset_covariance(own[YAW:], np.array([[(_SECTOR / 3) ** 2]]))
        child.cost += 2 * math.log(PRIORS.headings) + turn**2 * max(
            1 / variance - 1 / PRIORS.heading_lost, 0.0
        )
        children.append(child)
    return children


def _turn(hypothesis: Hypothesis, robot: int, rotation: Array) -> None:
    pose = hypothesis.gaussian.value(("pose", robot))
    pose[3:] = log(rotation @ exp(pose[3:]))
