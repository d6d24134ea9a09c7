"""`Localizer`: measurements in, poses out."""

import math
from collections.abc import Callable
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hybridloc_ros.api.snapshots import SnapshotsOnDemand
from hybridloc_ros.calibration.calibration_file import calibration_beside, load_calibration
from hybridloc_ros.errors import InputError, listed, suggestion
from hybridloc_ros.kinds import ANGLE, IMU, MARKER, ODOMETRY, RANGE, TDOA, Kind, kind_of
from hybridloc_ros.kinds.columns import ROBOT, TIME
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.replay import Ticks
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.groups import GroupTracker, central_tracker
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import (
    Estimate,
    Measurement,
)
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
        if on_tf := [
            name for robot in described.robots.values() for name, d in robot.devices if d.mount is None
        ]:
            raise InputError(
                f"{path}: the mounts of {listed(on_tf)} are on TF; without ROS, give their poses"
            )
        self._scene = Scene(described)
        self._estimator = _MODES[mode](self._scene)
        if calibration_beside(path).exists():
            self._estimator.add(load_calibration(calibration_beside(path)))
        self._batches: dict[
            tuple[float, str], list[Measurement]
        ] = {}  # those that may have more rows to come
        self._ticks = Ticks()
        self._answers: tuple[float, list[Estimate]] | None = None  # a team's robots are asked for one by one

    @property
    def warnings(self) -> dict[str, int]:
        """Each reason for which measurements were left out, with its count."""
        return dict(self._scene.problems.counts)

    def add_range(self, time: float, sensor: str, beacon: str | int, distance: float) -> None:
        """Add the distance from a range sensor to a beacon, or to another robot's sensor."""
        self._add(RANGE, time, sensor, beacon, distance)

    def add_range_difference(
        self, time: float, sensor: str, beacon: str | int, reference: str | int, difference: float
    ) -> None:
        """Add a TDoA reading: the sensor's distance to `beacon`, less that to `reference`."""
        self._add(TDOA, time, sensor, beacon, reference, difference)

    def add_bearing(
        self, time: float, sensor: str, beacon: str | int, azimuth: float, elevation: float | None = None
    ) -> None:
        """Add an angle of arrival: the direction from an antenna array to the other end.

        The array is on the beacon if the site gives that an `orientation`, and else on the sensor. The azimuth
        turns from its x axis (out of its face) toward y (left), and the elevation toward z (up).
        """
        self._add(ANGLE, time, sensor, beacon, azimuth, elevation)

    def add_marker(
        self,
        time: float,
        camera: str,
        marker: str | int,
        position: ArrayLike,
        orientation: ArrayLike | None = None,
    ) -> None:
        """Add a marker's pose in a camera's optical frame. Markers with the same time are of one image."""
        self._add(MARKER, time, camera, marker, position, orientation)

    def add_odometry(self, time: float, robot: str, position: ArrayLike, orientation: ArrayLike) -> None:
        """Add the pose of a robot's base in its own drifting frame."""
        self._add(ODOMETRY, time, robot, position, orientation)

    def add_imu(self, time: float, imu: str, acceleration: ArrayLike, angular_velocity: ArrayLike) -> None:
        """Add an IMU's reading, in its own frame. At rest the acceleration is 9.81 upward."""
        self._add(IMU, time, imu, acceleration, angular_velocity)

    def estimate(self, time: float, robot: str | None = None) -> Estimate | None:
        """Return a robot's base in the map, or None while it has not been found.

        The result has `time`, `position` (3,), `orientation` (4,), `covariance` (6, 6) and `status`. In
        snapshot mode it is the last fix up to `time`. `robot` may be left out if the site has only one.
        """
        time, robots = TIME.checked(time, self._scene), self._scene.site.robots
        if robot is None and len(robots) > 1:
            raise InputError(f"robot must be given, since the site has several: {listed(robots)}")
        robot = next(iter(robots)) if robot is None else ROBOT.checked(robot, self._scene)
        self._close_batches()
        if (newest := self._estimator.timeline.newest) is not None and time < newest - LATEST:
            raise InputError(
                f"time {time} is over {LATEST:g} s before the newest measurement, at {newest}; "
                "ask for estimates while you add the measurements"
            )
        if self._answers is None or self._answers[0] != time:
            self._answers = time, self._estimator.estimates(time)
        # A copy, since the caller may change its arrays and ask again.
        return next((deepcopy(estimate) for estimate in self._answers[1] if estimate.robot == robot), None)

    def _add(self, kind: Kind[Any, Any], time: object, *arguments: object) -> None:
        values = [
            None if value is None and column.optional else column.checked(value, self._scene)
            for column, value in zip((TIME, *kind.columns), (time, *arguments), strict=True)
        ]
        measurement = kind.of_row(*values)  # type: ignore[arg-type]
        kind.check(measurement)
        self._close_batches(but=measurement.time)
        if kind.batched:
            self._batches.setdefault((measurement.time, measurement.source), []).append(measurement)
        else:
            self._feed(measurement)

    def _close_batches(self, but: float = math.nan) -> None:
        for rows in [self._batches.pop(key) for key in list(self._batches) if key[0] != but]:
            self._feed(kind_of(rows[0]).joined(rows))

    def _feed(self, measurement: Measurement) -> None:
        """Step a large team's groups as a replay would, so that the poses do not depend on when they are asked for."""
        asked = self._answers[0] if self._answers else math.nan
        self._answers = None
        newest = self._estimator.timeline.newest
        # A stamp far from the rest may be a stray, and must not run the groups ahead.
        if isinstance(self._estimator, GroupTracker) and (
            newest is None or abs(measurement.time - newest) <= LATEST
        ):
            for tick in self._ticks.before(measurement.time):
                if not abs(tick - asked) < 1e-6:
                    self._estimator.estimates(tick)
        restarts = self._estimator.restarts
        self._estimator.add(measurement)
        if self._estimator.restarts != restarts:
            self._ticks = Ticks()
