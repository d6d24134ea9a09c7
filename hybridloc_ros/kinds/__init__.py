"""One record for each kind of measurement. Files, bags, nodes, `Localizer`, teams and `check` loop over them."""

from hybridloc_ros.kinds.angle import ANGLE
from hybridloc_ros.kinds.imu import IMU
from hybridloc_ros.kinds.kind import KINDS, Kind, kind_of, register, sensor_inputs
from hybridloc_ros.kinds.marker import MARKER
from hybridloc_ros.kinds.odometry import ODOMETRY
from hybridloc_ros.kinds.range import RANGE
from hybridloc_ros.kinds.tdoa import TDOA

__all__ = [
    "ANGLE",
    "IMU",
    "KINDS",
    "MARKER",
    "ODOMETRY",
    "RANGE",
    "TDOA",
    "Kind",
    "kind_of",
    "register",
    "sensor_inputs",
]

# A recording's measurements with the same stamp come in this order.
register(RANGE, TDOA, ANGLE, MARKER, ODOMETRY, IMU)
