"""A robot without odometry may be jerked or swung, far beyond the process noise that calm motion has taught.

One with an IMU may drift far while it sees nothing. A camera is so fine that it then contradicts the prediction
outright, and would be blamed.
"""

import numpy as np

from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.prediction import group_of
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY, MANOEUVRE
from hybridloc_ros.models.inertial import INERTIAL

_PRICE = 6.0  # one step in twenty
_DRIFT = 4.0  # times the standard deviations of the position and the velocity
_LOG_GROWTH = 1.0  # of the learned process noise, since one manoeuvre is followed by more


def jolted_robots(leader: Hypothesis, readings: Readings) -> list[int]:
    """Return the robots without odometry of whose directions, in this epoch, half or more have missed."""
    misses: dict[int, list[bool]] = {}
    for reading in readings.items:
        robot = reading.observation.observer
        if reading.channel[1].angular and leader.tracks[robot].process in (CONSTANT_VELOCITY, INERTIAL):
            misses.setdefault(robot, []).append(leader.fits[reading.channel].run > 0)
    ranged = {reading.observation.observer for reading in readings.items if not reading.channel[1].angular}
    # Beside a radio that holds the pose, one miss is likelier the marker's own.
    return [
        robot for robot, own in misses.items() if 2 * sum(own) >= len(own) and sum(own) > (robot in ranged)
    ]


def jolt(child: Hypothesis, robot: int) -> None:
    """Add a manoeuvre to the step that a robot has just made, or more drift than its IMU was thought to have."""
    child.cost += _PRICE
    if child.tracks[robot].process is INERTIAL:
        own = np.concatenate(
            [child.gaussian.unknowns(("pose", robot))[:3], child.gaussian.unknowns(("velocity", robot))]
        )
        child.gaussian.covariance[np.ix_(own, own)] *= _DRIFT**2
        return
    group, noise = group_of(child, CONSTANT_VELOCITY, (robot,)), child.process_noise.get(CONSTANT_VELOCITY)
    child.gaussian.covariance[np.ix_(group.rows[0], group.rows[0])] += MANOEUVRE[
        np.ix_(group.free, group.free)
    ]
    if noise and robot in noise.robots:
        logs, row = noise.logs.copy(), noise.robots.index(robot)
        logs[row] = np.minimum(logs[row] + _LOG_GROWTH, group.limits[1])
        child.process_noise[CONSTANT_VELOCITY] = noise._replace(logs=logs)
