"""PX4's own messages. Its world is north, east, down (NED), and its body forward, right, down (FRD).

The map is taken for east, north, up, as MAVROS takes it. Stamps are microseconds, which PX4's uXRCE-DDS client
shifts between its clock and that of the agent's machine.
"""

import math
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate, ImuSample

SENSOR_COMBINED, VEHICLE_ODOMETRY = "px4_msgs/msg/SensorCombined", "px4_msgs/msg/VehicleOdometry"

_NED_FROM_MAP = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FRD_FROM_BASE = np.diag([1.0, -1, -1])  # which is its own inverse
_NO_ACCELERATION = 0x7FFFFFFF  # the relative stamp by which PX4 marks an invalid acceleration


def imu_samples(message: Any, arrival: float, imu: str) -> list[ImuSample]:
    """Read a `SensorCombined`, along the base's axes."""
    if message.accelerometer_timestamp_relative == _NO_ACCELERATION:
        raise InputError("PX4 marks its accelerometer's reading as invalid; check the flight controller")
    force, rate = (_FRD_FROM_BASE @ reading for reading in (message.accelerometer_m_s2, message.gyro_rad))
    return [ImuSample(message.timestamp / 1e6 or arrival, imu, force, rate)]


def set_odometry(message: Any, estimate: Estimate, *, heading_known: bool) -> None:
    """Fill in a `VehicleOdometry`. All that depends on an unknown heading is NaN, which PX4 passes over."""
    message.timestamp = message.timestamp_sample = max(round(estimate.time * 1e6), 0)
    message.pose_frame, message.velocity_frame = message.POSE_FRAME_NED, message.VELOCITY_FRAME_NED
    message.position[:] = _NED_FROM_MAP @ estimate.position
    message.position_variance[:] = _variances(_NED_FROM_MAP, estimate.covariance[:3, :3])
    for name in ("q", "orientation_variance", "velocity", "velocity_variance", "angular_velocity"):
        getattr(message, name)[:] = math.nan
    if not heading_known:
        return
    ned_from_base = _NED_FROM_MAP @ estimate.pose.rotation
    message.q[:] = np.roll(Pose(rotation=ned_from_base @ _FRD_FROM_BASE).quaternion, 1)  # w comes first
    message.orientation_variance[:] = _variances(estimate.pose.rotation.T, estimate.covariance[3:, 3:])
    if estimate.twist is not None and estimate.twist_covariance is not None:
        # In the world's frame, since ranges measure the velocity there whatever the heading's error is.
        message.velocity[:] = ned_from_base @ estimate.twist[:3]
        message.velocity_variance[:] = _variances(ned_from_base, estimate.twist_covariance[:3, :3])
        message.angular_velocity[:] = _FRD_FROM_BASE @ estimate.twist[3:]


def _variances(rotation: Array, covariance: Array) -> Array:
    return np.asarray((rotation @ covariance @ rotation.T).diagonal())
