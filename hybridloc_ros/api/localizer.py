"""`Localizer`: measurements in, poses out."""

import math
from collections.abc import Callable
from copy import deepcopy
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from hybridloc_ros.api import arguments
from hybridloc_ros.api.snapshots import SnapshotsOnDemand
from hybridloc_ros.calibration.calibration_file import calibration_beside, load_calibration
from hybridloc_ros.errors import InputError, listed, suggestion
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.replay import Ticks
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.groups import CentralTracker, central_tracker
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import (
    Estimate,
    ImuSample,
    MarkerFrame,
    Measurement,
    Odometry,
    Range,
    RangeDifference,
    Sighting,
)
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site

_MODES: dict[str, Callable[[Scene], Estimator]] = {"tracking": central_tracker, "snapshot": SnapshotsOnDemand}


class Localizer:
    """Localizes the robots of a site file, as `hybridloc replay` and the nodes do.

    Add measurements in roughly the order of their times, and ask for an estimate whenever one is needed.
    Units are seconds, metres and radians, and orientations are quaternions x, y, z, w. A bad argument
    raises `ValueError`, and changes nothing. The calibration beside the site file is loaded, if there is one.
    """

    def __init__(self, site: str | PathLike[str], mode: str = "tracking") -> None:
        if not isinstance(site, str | PathLike):
            raise InputError(f"site must be the path of a site file, not {site!r}")
        if not isinstance(mode, str) or mode not in _MODES:
            raise InputError(f"mode is {mode!r}; {suggestion(str(mode), _MODES)}")
        path = Path(site).expanduser()
        described = load_site(path)
        if on_tf := _mounted_on_tf(described):
            raise InputError(
                f"{path}: the mounts of {listed(on_tf)} are on TF; without ROS, give their poses"
            )
        self._scene = Scene(described)
        self._mounts = self._scene.mounts
        self._estimator = _MODES[mode](self._scene)
        if calibration_beside(path).exists():
            self._estimator.add(load_calibration(calibration_beside(path)))
        worn = [name for robot in described.robots.values() for name in robot.markers]
        self._markers = dict.fromkeys([*described.markers, *described.unplaced_markers, *worn])
        self._beacons = dict.fromkeys(
            [*described.beacons, *described.unplaced_beacons, *self._mounts.sensor_owners]
        )
        self._images: dict[tuple[float, str], list[Sighting]] = {}  # those that may have more markers to come
        self._ticks = Ticks()
        self._answers: tuple[float, list[Estimate]] | None = None  # a team's robots are asked for one by one

    @property
    def warnings(self) -> dict[str, int]:
        """Each reason for which measurements were left out, with its count."""
        return dict(self._scene.problems.counts)

    def add_range(self, time: float, sensor: str, beacon: str | int, distance: float) -> None:
        """Add the distance from a range sensor to a beacon, or to another robot's sensor."""
        reading = Range(
            arguments.number("time", time, "seconds"),
            arguments.name("sensor", sensor, self._mounts.sensor_owners),
            arguments.name("beacon", beacon, self._beacons),
            arguments.number("distance", distance, "metres"),
        )
        if reading.distance < 0:
            raise InputError(f"distance must not be negative, but is {distance}")
        self._add(reading)

    def add_range_difference(
        self, time: float, sensor: str, beacon: str | int, reference: str | int, difference: float
    ) -> None:
        """Add a TDoA reading: the sensor's distance to `beacon`, less that to `reference`."""
        reading = RangeDifference(
            arguments.number("time", time, "seconds"),
            arguments.name("sensor", sensor, self._mounts.sensor_owners),
            arguments.name("beacon", beacon, self._beacons),
            arguments.name("reference", reference, self._beacons),
            arguments.number("difference", difference, "metres"),
        )
        if reading.beacon == reading.reference:
            raise InputError(f"beacon and reference must differ, but both are '{beacon}'")
        self._add(reading)

    def add_marker(
        self,
        time: float,
        camera: str,
        marker: str | int,
        position: ArrayLike,
        orientation: ArrayLike | None = None,
    ) -> None:
        """Add a marker's pose in a camera's optical frame. Markers with the same time are of one image."""
        time = arguments.number("time", time, "seconds")
        camera = arguments.name("camera", camera, self._mounts.camera_owners)
        sighting = Sighting(
            arguments.name("marker", marker, self._markers),
            arguments.vector("position", position),
            None if orientation is None else arguments.rotation("orientation", orientation),
        )
        self._close_images(but=time)
        self._images.setdefault((time, camera), []).append(sighting)

    def add_odometry(self, time: float, robot: str, position: ArrayLike, orientation: ArrayLike) -> None:
        """Add the pose of a robot's base in its own drifting frame."""
        time = arguments.number("time", time, "seconds")
        robot = arguments.name("robot", robot, self._scene.site.robots)
        pose = Pose(arguments.vector("position", position), arguments.rotation("orientation", orientation))
        self._add(Odometry(time, robot, pose))

    def add_imu(self, time: float, imu: str, acceleration: ArrayLike, angular_velocity: ArrayLike) -> None:
        """Add an IMU's reading, in its own frame. At rest the acceleration is 9.81 upward."""
        self._add(
            ImuSample(
                arguments.number("time", time, "seconds"),
                arguments.name("imu", imu, self._mounts.imu_owners),
                arguments.vector("acceleration", acceleration),
                arguments.vector("angular_velocity", angular_velocity),
            )
        )

    def estimate(self, time: float, robot: str | None = None) -> Estimate | None:
        """Return a robot's base in the map, or None while it has not been found.

        The result has `time`, `position` (3,), `orientation` (4,), `covariance` (6, 6) and `status`. In
        snapshot mode it is the last fix up to `time`. `robot` may be left out if the site has only one.
        """
        time, robots = arguments.number("time", time, "seconds"), self._scene.site.robots
        if robot is None and len(robots) > 1:
            raise InputError(f"robot must be given, since the site has several: {listed(robots)}")
        robot = next(iter(robots)) if robot is None else arguments.name("robot", robot, robots)
        self._close_images()
        if (newest := self._estimator.timeline.newest) is not None and time < newest - LATEST:
            raise InputError(
                f"time {time} is over {LATEST:g} s before the newest measurement, at {newest}; "
                "ask for estimates while you add the measurements"
            )
        if self._answers is None or self._answers[0] != time:
            self._answers = time, self._estimator.estimates(time)
        # A copy, since the caller may change its arrays and ask again.
        return next((deepcopy(estimate) for estimate in self._answers[1] if estimate.robot == robot), None)

    def _add(self, measurement: Measurement) -> None:
        self._close_images(but=measurement.time)
        self._feed(measurement)

    def _close_images(self, but: float = math.nan) -> None:
        for time, camera in [image for image in self._images if image[0] != but]:
            self._feed(MarkerFrame(time, camera, tuple(self._images.pop((time, camera)))))

    def _feed(self, measurement: Measurement) -> None:
        """Step a tracker as a replay would, so that the poses do not depend on how often they are asked for."""
        asked = self._answers[0] if self._answers else math.nan
        self._answers = None
        newest = self._estimator.timeline.newest
        # A stamp far from the rest may be a stray, and must not run the filter ahead.
        if isinstance(self._estimator, CentralTracker) and (
            newest is None or abs(measurement.time - newest) <= LATEST
        ):
            for tick in self._ticks.before(measurement.time):
                if not abs(tick - asked) < 1e-6:
                    self._estimator.estimates(tick)
        restarts = self._estimator.restarts
        self._estimator.add(measurement)
        if self._estimator.restarts != restarts:
            self._ticks = Ticks()


def _mounted_on_tf(site: Site) -> list[str]:
    return [
        name
        for robot in site.robots.values()
        for devices in (robot.range_sensors, robot.cameras, robot.imus)
        for name, device in devices.items()
        if device.mount is None
    ]
