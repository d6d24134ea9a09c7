"""What each process model takes from a robot's odometry and IMU."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import Process
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import HEADING_SEARCH, WHEELS, WHEELS_AND_GYROSCOPE, with_gyroscope

_STILL, _TURN_ONLY = np.zeros(6), np.array([0.0, 0, 0, 1, 1, 1])


def inputs_of(process: Process, reckoning: Reckoning) -> Sequence[float] | Array:
    """Return the inputs for one robot's step."""
    odometry, imu = reckoning.odometry, reckoning.imu
    if process is INERTIAL and imu:
        return imu.inputs
    if process is WHEELS_AND_GYROSCOPE and odometry and imu:
        return with_gyroscope(
            odometry.inputs, float(imu.rate[5]), float(imu.samples[-1, 5] - imu.samples[0, 5])
        )
    return odometry.inputs if odometry and process in (WHEELS, HEADING_SEARCH) else ()


def rate_of(process: Process, reckoning: Reckoning) -> Array:
    """Return the twist (6,), in the robot's frame, that is not among the process's states."""
    odometry, imu = reckoning.odometry, reckoning.imu
    if process is INERTIAL and imu:
        return imu.rate
    if process is HEADING_SEARCH and odometry:  # which way it drives is not known
        return np.asarray(odometry.end.rate * _TURN_ONLY)
    return odometry.end.rate if odometry and process in (WHEELS, WHEELS_AND_GYROSCOPE) else _STILL
