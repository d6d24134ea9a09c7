"""The error to expect over the floor: what the snapshot localizer makes of flawless measurements."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.kinds import RANGE, TDOA, Kind
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.measurements import Bearing, MarkerFrame, Measurement, Range, RangeDifference, Sighting
from hybridloc_ros.simulation.room import FIELD_OF_VIEW
from hybridloc_ros.site.description import MARKER_SIZE, Robot

CELLS = 500  # over the whole floor, roughly
_HEADINGS = 4  # tried in each cell: toward the nearest markers. The one that shows the most is taken.
_LEGIBLE = 40.0  # a marker is read up to this many of its sides away
_GRAZING = 0.3  # the cosine of the widest angle from head-on at which a marker is read
_FORWARD = Pose.of([0, 0, 0], [-0.5, 0.5, -0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Coverage:
    """One value for each cell of the floor, in rows of equal y."""

    errors: Array  # root mean square, in metres; NaN where there is no single fix
    mirrored: Array  # where two mirror images fit

    @property
    def blind(self) -> Array:
        """Where there is no fix at all."""
        return np.asarray(np.isnan(self.errors) & ~self.mirrored)

    def __str__(self) -> str:
        fixed = self.errors[np.isfinite(self.errors)]
        error = f"median error {np.median(fixed):.3f} m" if len(fixed) else "no single fix"
        return f"{error}, {self.blind.mean():.0%} blind, {self.mirrored.mean():.0%} mirror-ambiguous"


class Floor:
    """A grid of places for a site's first robot, level and at its `height`.

    Beacons carry `reach` metres. `radio` is what the robot measures of them; for TDoA, from each beacon to the next.
    """

    def __init__(self, scene: Scene, reach: float, radio: Kind[Any, Any] = RANGE) -> None:
        site, self.robot = scene.site, scene.robots[0]
        self._body = _mounted(site.robots[self.robot])
        self.scene = Scene(replace(site, robots={self.robot: self._body}))
        for calibration in scene.mounts.calibrations.values():
            self.scene.learn(calibration)
        self._reach, self.radio = reach, radio

        places = [b.position for b in site.beacons.values()] + [m.position for m in scene.markers.values()]
        corners = np.array(places or [np.zeros(3)]) if site.bounds is None else site.bounds
        margin = np.maximum(0.1 * np.ptp(corners, axis=0), 1.0) if site.bounds is None else 0.01
        low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        self.height = self._body.height
        if site.bounds is not None and not site.planar:
            self.height = float(np.clip(self.height, *site.bounds[:, 2]))
        columns = min(max(round(math.sqrt(CELLS * (high - low)[0] / (high - low)[1])), 5), CELLS // 5)
        self.x_edges = np.linspace(low[0], high[0], columns + 1)
        self.y_edges = np.linspace(low[1], high[1], CELLS // columns + 1)

    def coverage(self, *, markers: bool) -> Coverage:
        """Make a fix in the middle of every cell."""
        xs, ys = ((edges[1:] + edges[:-1]) / 2 for edges in (self.x_edges, self.y_edges))
        errors, mirrored = np.full((len(ys), len(xs)), np.nan), np.zeros((len(ys), len(xs)), bool)
        for row, column in np.ndindex(errors.shape):
            observations = self._observations(np.array([xs[column], ys[row], self.height]), markers=markers)
            fix = locate(self.scene, observations) if observations else "too_few"
            if not isinstance(fix, str):
                mirrored[row, column] = fix.status == "mirror"
                if fix.status == "ok":
                    errors[row, column] = math.sqrt(np.trace(fix.covariance[:3, :3]))
        return Coverage(errors, mirrored)

    def _observations(self, position: Array, *, markers: bool) -> list[Observation]:
        looks = ((pose, self._frames(pose)) for pose in self._toward_markers(position) if markers)
        pose, frames = max(
            islice((look for look in looks if look[1]), _HEADINGS),
            key=lambda look: sum(len(frame.sightings) for frame in look[1]),
            default=(Pose(position), []),
        )
        measurements: list[Measurement] = [*self._readings(pose), *frames]
        return [
            observation
            for measurement in measurements
            for observation in self.scene.observations(measurement)
        ]

    def _toward_markers(self, position: Array) -> Iterator[Pose]:
        """Yield the poses that turn a camera to each marker, nearest first."""
        for ray in sorted((m.position - position for m in self.scene.markers.values()), key=lambda r: r @ r):
            for camera in self._body.cameras:
                axis = self.scene.mounts.camera_mount(camera).rotation[:, 2]
                yield Pose(position, about_z(math.atan2(ray[1], ray[0]) - math.atan2(axis[1], axis[0])))

    def _readings(self, pose: Pose) -> Iterator[Measurement]:
        mounts, beacons = self.scene.mounts, self.scene.site.beacons
        for sensor in self._body.range_sensors:
            here = pose @ Pose(mounts.centre(0)) @ mounts.mount(RANGE.section, sensor)
            rays = {name: beacon.position - here.position for name, beacon in beacons.items()}
            heard = {name: far for name, ray in rays.items() if (far := math.hypot(*ray)) <= self._reach}
            ranges = {name: beacons[name].scale * far + beacons[name].offset for name, far in heard.items()}
            if self.radio is RANGE:
                yield from (Range(0.0, sensor, name, distance) for name, distance in ranges.items())
            elif self.radio is TDOA:
                yield from (
                    RangeDifference(0.0, sensor, a, b, ranges[a] - ranges[b]) for a, b in pairwise(ranges)
                )
            else:
                for name in heard:
                    array = beacons[name].rotation
                    x, y, z = (rays[name] @ here.rotation if array is None else -rays[name] @ array).tolist()
                    if array is None or x > 0:  # a fixed array hears only what is before its face
                        yield Bearing(0.0, sensor, name, math.atan2(y, x), math.atan2(z, math.hypot(x, y)))

    def _frames(self, pose: Pose) -> list[MarkerFrame]:
        frames = []
        for camera in self._body.cameras:
            camera_from_map = (
                pose @ Pose(self.scene.mounts.centre(0)) @ self.scene.mounts.camera_mount(camera)
            ).inverse()
            sightings = []
            for name, marker in self.scene.markers.items():
                seen = marker.moved(camera_from_map)
                distance = math.hypot(*seen.position)
                if (
                    (abs(seen.position[:2]) < FIELD_OF_VIEW * seen.position[2]).all()
                    and distance < _LEGIBLE * (marker.size or MARKER_SIZE)
                    and (seen.rotation is None or seen.position @ seen.rotation[:, 2] < -_GRAZING * distance)
                ):
                    sightings.append(Sighting(name, seen.position, seen.rotation))
            frames += [MarkerFrame(0.0, camera, tuple(sightings))] if sightings else []
        return frames


def _mounted(robot: Robot) -> Robot:
    """Put the sensors that only TF places at the base, looking forward."""
    return replace(
        robot,
        range_sensors={n: replace(s, mount=s.mount or Pose()) for n, s in robot.range_sensors.items()},
        cameras={n: replace(c, mount=c.mount or _FORWARD) for n, c in robot.cameras.items()},
    )
