"""The room and its robots, as a site file describes them. docs/site.md gives the meanings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, suggestion
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.site.error_map import ErrorMap

# What the detector assumes unless it is told otherwise.
DICTIONARY = "DICT_4X4_50"
MARKER_SIZE = 0.15

UNITS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}  # in metres
ANGLE_UNITS = {"rad": 1.0, "deg": math.pi / 180}
# The signs that turn a detector's x, y and z axes of a marker into ours. docs/drivers.md describes each.
MARKER_AXES = {"opencv": (1, 1, 1), "apriltag_ros": (-1, -1, 1), "apriltag": (-1, 1, -1)}


class Landmark(NamedTuple):
    """Names a beacon or a marker."""

    kind: Literal["beacon", "marker"]
    name: str

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}'"


@dataclass(frozen=True, eq=False)
class Beacon:
    """A fixed beacon, whose ranges read `scale * distance + offset`."""

    position: Array
    offset: float = 0.0
    scale: float = 1.0
    rotation: Array | None = None  # of its antenna array, if it measures angles of arrival
    errors: ErrorMap | None = None


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker in the map, in the visual frame, or on a robot's base."""

    position: Array
    rotation: Array | None = None
    size: float | None = None
    visual: bool = False

    def moved(self, pose: Pose) -> "Marker":
        """Express the marker in the frame that `pose` leads to."""
        rotation = None if self.rotation is None else pose.rotation @ self.rotation
        return Marker(pose.apply(self.position), rotation, self.size)


@dataclass(frozen=True)
class Device:
    """A sensor on a robot."""

    mount: Pose | None = field(default_factory=Pose)  # None: look `frame` up in TF
    frame: str | None = None
    topic: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class RangeSensor(Device):
    """A listener or radio on a robot."""

    sigma: float = 0.1
    beacon_topics: dict[str, str] = field(default_factory=dict)  # by beacon
    fields: dict[str, str] = field(default_factory=dict)  # where its driver's messages keep what
    bearing_sigma: float = 0.175  # radians: Bluetooth arrays are good to about 10 degrees indoors


@dataclass(frozen=True)
class Camera(Device):
    """A camera on a robot. The mount is that of its optical frame."""

    bearing_sigma: float = 0.01
    distance_sigma_ratio: float = 0.03
    orientation_sigma: float = 0.05
    time_offset: float = 0.0  # added to its stamps
    fields: dict[str, str] = field(default_factory=dict)  # where its detector's messages keep what
    noise_stated: bool = True  # if not, the three sigmas are only where the estimators start to learn


@dataclass(frozen=True)
class Imu(Device):
    """An accelerometer and a gyroscope on a robot. Without a noise density, the estimator's own is used."""

    accelerometer_noise_density: float | None = None  # m/s^2 per root hertz
    gyroscope_noise_density: float | None = None  # rad/s per root hertz


@dataclass(frozen=True)
class Robot:
    """What one robot carries."""

    range_sensors: dict[str, RangeSensor] = field(default_factory=dict)
    cameras: dict[str, Camera] = field(default_factory=dict)
    markers: dict[str, Marker] = field(default_factory=dict)
    height: float = 0.0  # of the base, above the floor, on a planar site
    base_frame: str = "base_link"
    odom_topic: str = "odom"
    imus: dict[str, Imu] = field(default_factory=dict)
    others: dict[str, dict[str, Device]] = field(
        default_factory=dict
    )  # the sections that further kinds bring

    @property
    def sections(self) -> dict[str, Mapping[str, Device]]:
        """Its devices, by the key under which the site file lists them."""
        return {
            "range_sensors": self.range_sensors,
            "cameras": self.cameras,
            "imus": self.imus,
            **self.others,
        }

    @property
    def devices(self) -> list[tuple[str, Device]]:
        """All that has a mount, with its name."""
        return [item for section in self.sections.values() for item in section.items()]


@dataclass(frozen=True)
class Floor:
    """One floor of a planar site."""

    height: float  # in the map
    map: Path | None = None  # its occupancy map, as Nav2 saves it


@dataclass(frozen=True, eq=False)
class Site:
    """The room and its robots."""

    beacons: dict[str, Beacon]
    markers: dict[str, Marker]
    robots: dict[str, Robot]
    planar: bool = False
    bounds: Array | None = None  # (2, 3)
    # Listed without a position, for `hybridloc calibrate` to find.
    unplaced_beacons: tuple[str, ...] = ()
    unplaced_markers: dict[str, float | None] = field(default_factory=dict)  # their sizes
    outdated_maps: tuple[str, ...] = ()  # the beacons that have moved since their error map was learned
    floors: dict[str, Floor] = field(default_factory=dict)

    def floor_named(self, name: str) -> str:
        """Check the name of a floor."""
        if (floor := normal_id(name)) not in self.floors:
            raise InputError(f"'{name}' is not one of the site's `floors`; {suggestion(floor, self.floors)}")
        return floor

    def one_floor(self, name: str) -> "Site":
        """Return a site with no floors, that has one floor's landmarks and the robots standing on that."""
        heights, own = (
            [floor.height for floor in self.floors.values()],
            self.floors[self.floor_named(name)].height,
        )
        low = own if own > min(heights) else -math.inf
        high = min((height for height in heights if height > own), default=math.inf)
        return replace(
            self,
            beacons={n: each for n, each in self.beacons.items() if low <= each.position[2] < high},
            markers={n: each for n, each in self.markers.items() if low <= each.position[2] < high},
            robots={n: replace(each, height=each.height + own) for n, each in self.robots.items()},
            floors={},
        )

    def lowered(self, metres: float) -> "Site":
        """Move the fixed landmarks of the map down, as a robot on a floor of that height has them."""
        down = (0.0, 0.0, metres)
        beacons = {name: replace(each, position=each.position - down) for name, each in self.beacons.items()}
        markers = {name: replace(each, position=each.position - down) for name, each in self.markers.items()}
        return replace(self, beacons=beacons, markers=markers)

    @property
    def marker_sizes(self) -> dict[str, float]:
        """The side of each marker, fixed or worn, that states one."""
        groups = [self.markers, *(robot.markers for robot in self.robots.values())]
        placed = {name: marker.size for group in groups for name, marker in group.items()}
        sizes = self.unplaced_markers | placed
        return {name: size for name, size in sizes.items() if size}

    def robot_named(self, name: str) -> str:
        """Check the `robot` parameter. Empty stands for the site's only robot."""
        if not name and len(self.robots) == 1:
            return next(iter(self.robots))
        if name not in self.robots:
            raise InputError(
                f"parameter 'robot' is '{name}', not a robot of the site; {suggestion(name, self.robots)}"
            )
        return name
