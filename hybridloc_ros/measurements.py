"""What flows into a localizer, and what comes out. Seconds, metres and radians."""

import re
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose

UNOBSERVED = 1e6  # the variance of whatever no measurement speaks of

_CRICKET_ID = re.compile(r"[0-9a-f]{1,2}(:[0-9a-f]{1,2}){7}", re.IGNORECASE)


def normal_id(text: str) -> str:
    """Spell an id one way: Cricket firmware pads the bytes of its serial number only sometimes."""
    text = text.strip()
    if _CRICKET_ID.fullmatch(text):
        return ":".join(byte.zfill(2) for byte in text.lower().split(":"))
    return text


@dataclass(frozen=True, eq=False)
class Measurement:
    """Whatever a sensor stamped."""

    time: float

    @property
    def source(self) -> str:
        """What stamped it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Range(Measurement):
    """The distance from a robot's range sensor to a beacon, or to another robot's sensor."""

    sensor: str
    beacon: str
    distance: float
    variance: float = 0.0  # as its driver states it; zero if unknown

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.sensor


@dataclass(frozen=True)
class RangeDifference(Measurement):
    """TDoA: the distance from a robot's range sensor to `beacon`, less that to `reference`."""

    sensor: str
    beacon: str
    reference: str
    difference: float

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.sensor


@dataclass(frozen=True)
class Bearing(Measurement):
    """An angle of arrival: the direction from an antenna array to the other end, with x out of its face and z up.

    The array is on the beacon if the site gives that an orientation, and else on the robot's range sensor.
    """

    sensor: str
    beacon: str
    azimuth: float  # to the left
    elevation: float | None = None  # upward

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.sensor


@dataclass(frozen=True, eq=False)
class ImuSample(Measurement):
    """One reading of an IMU, in its own frame (REP-145)."""

    imu: str
    acceleration: Array  # (3,) specific force: 9.81 upward at rest
    angular_velocity: Array  # (3,)

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.imu


@dataclass(frozen=True, eq=False)
class Sighting:
    """One marker, in a camera's optical frame."""

    marker: str
    position: Array
    rotation: Array | None = None

    def flipped(self) -> "Sighting":
        """Return the other pose that looks almost the same: the face tilted the opposite way."""
        if self.rotation is None:
            return self
        ray = self.position / np.linalg.norm(self.position)
        return replace(self, rotation=(self.rotation - 2 * np.outer(ray, ray @ self.rotation)) * [1, 1, -1])


@dataclass(frozen=True)
class MarkerFrame(Measurement):
    """The markers in one image."""

    camera: str
    sightings: tuple[Sighting, ...]

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.camera


@dataclass(frozen=True)
class Odometry(Measurement):
    """A robot's base in its own drifting frame."""

    robot: str
    pose: Pose
    frame: str = ""  # whose pose it is, if the message says; perhaps a frame that is fixed to the base
    twist: tuple[float, ...] | None = None  # linear then angular, along `frame`'s axes

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.robot


@dataclass(frozen=True, eq=False)
class PoseHint:
    """Where the user says that a robot's base is."""

    time: float
    robot: str
    pose: Pose
    covariance: Array  # (6, 6)


@dataclass(frozen=True)
class StaticTransform:
    """One link of the static TF tree."""

    parent: str
    child: str
    parent_from_child: Pose


@dataclass(frozen=True)
class StampedTransform(Measurement):
    """One link of `/tf`, at one time."""

    parent: str
    child: str
    parent_from_child: Pose

    @property
    def source(self) -> str:
        """What stamped it."""
        return self.child


@dataclass(frozen=True)
class Calibration:
    """Where the markers' frame is in the map, and where a range sensor is from a camera."""

    map_from_visual: Pose
    camera: str
    sensor: str
    lever_arm: Array  # the sensor, in the camera's optical frame


Message: TypeAlias = Measurement | PoseHint | StaticTransform | Calibration


@dataclass(frozen=True)
class Fault:
    """A source that is left out or weighed down."""

    source: str  # as users read it, such as "beacon 'A'" or "odometry of 'rover'"
    cause: str  # the likely one, with the mend


@dataclass(frozen=True, eq=False)
class Estimate:
    """A robot's base in the map."""

    time: float
    robot: str
    pose: Pose
    covariance: Array  # (6, 6): position, then rotation, both along the map's axes
    status: str  # "ok", or what is amiss
    twist: Array | None = None  # (6,) linear then angular, along the base's axes
    twist_covariance: Array | None = None
    faults: tuple[Fault, ...] = ()
    floor: str | None = None  # on a site with floors, unless the robot rides a lift or two fit

    @property
    def position(self) -> Array:
        """(3,) x, y, z."""
        return self.pose.position

    @property
    def orientation(self) -> Array:
        """(4,) a quaternion x, y, z, w."""
        return self.pose.quaternion

    @property
    def oriented(self) -> bool:
        """Whether the heading is known at all."""
        return bool(self.covariance[5, 5] < UNOBSERVED)
