"""The things that can fail."""

from typing import NamedTuple

# Their kinds, as users read them
BEACON, RANGE_SENSOR = "beacon", "range sensor"
MARKER, CAMERA = "marker", "camera"
ORIENTATION, AXES = "orientation of marker", "orientation from camera"
BEACON_ANGLE, SENSOR_ANGLE, ANGLES = "angle of beacon", "angle of range sensor", "angle from range sensor"
ODOMETRY, IMU, NEIGHBOUR = "odometry of", "IMU", "neighbour"


class Source(NamedTuple):
    """A landmark, a sensor or a teammate. Odometry has its robot's name."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}'"
