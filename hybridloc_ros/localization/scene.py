"""Where every beacon, marker and sensor is, from the site, the static transforms and the calibration."""

import math
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.localization.biases import Biases
from hybridloc_ros.localization.static_tree import StaticTree
from hybridloc_ros.localization.views import FIXED, MarkerView, RangeView, View
from hybridloc_ros.measurements import Calibration, MarkerFrame, Odometry, Range, Sighting, StaticTransform
from hybridloc_ros.pose import Pose
from hybridloc_ros.problems import Problems
from hybridloc_ros.site import Camera, RangeSensor, Site


class Scene:
    """Turns measurements into views, and counts those that it cannot.

    Robots are numbered in the order of `robots`, which names the ones to localize; all by default.
    """

    def __init__(self, site: Site, robots: Collection[str] = (), problems: Problems | None = None) -> None:
        self.site = site
        self.robots = list(robots or site.robots)
        self.problems = problems or Problems()
        self.biases = Biases(site, self.robots)
        self.calibrations: dict[str, Calibration] = {}  # by camera
        self.markers = {name: marker for name, marker in site.markers.items() if not marker.visual}
        self._bodies = [site.robots[name] for name in self.robots]
        numbered = list(enumerate(self._bodies))
        self._sensor_owners = {name: index for index, body in numbered for name in body.range_sensors}
        self._camera_owners = {name: index for index, body in numbered for name in body.cameras}
        self._marker_owners = {name: index for index, body in numbered for name in body.markers}
        self.tree = StaticTree()
        self._centres: dict[int, Array] = {}
        self._mounts: dict[tuple[str, str], Pose] = {}
        corners = [
            *(b.position for b in site.beacons.values()),
            *([] if site.bounds is None else site.bounds),
        ]
        self._farthest = 100.0 + 2 * float(np.linalg.norm(np.ptp(corners, axis=0))) if corners else 1000.0

    def learn(self, message: StaticTransform | Calibration) -> None:
        """Take in a static transform or a calibration."""
        if isinstance(message, StaticTransform):
            self.tree.add(message)
        else:
            self.calibrations[message.camera] = message
            self.markers = {
                name: marker.moved(message.map_from_visual) if marker.visual else marker
                for name, marker in self.site.markers.items()
            }
        self._centres.clear()
        self._mounts.clear()

    def views(self, measurement: Range | MarkerFrame) -> list[View]:
        """Return what is usable in a measurement."""
        makers: list[Callable[[], View]]
        if isinstance(measurement, Range):
            makers = [partial(self._range_view, measurement)]
        else:
            makers = [partial(self._marker_view, measurement, sighting) for sighting in measurement.sightings]
        views = []
        for make in makers:
            try:
                views.append(make())
            except InputError as error:
                self.problems.add(str(error))
        return views

    def centre(self, robot: int) -> Array:
        """Return the robot's centre in its base's frame."""
        if robot not in self._centres:
            sensors = self._bodies[robot].range_sensors.values()
            positions = [self._base_mount(robot, sensor).position for sensor in sensors]
            self._centres[robot] = np.mean(positions, axis=0) if positions else np.zeros(3)
        return self._centres[robot]

    def height(self, robot: int) -> float | None:
        """Return the fixed height of the robot's centre on a planar site, else None."""
        return self._bodies[robot].height + float(self.centre(robot)[2]) if self.site.planar else None

    def base_pose(self, robot: int, odometry: Odometry) -> Pose:
        """Return the base in the odometry's frame, also where the odometry is of a frame fixed to the base."""
        base = self._bodies[robot].base_frame
        if odometry.frame in ("", base):
            return odometry.pose
        if link := self.tree.lookup(odometry.frame, base):
            return odometry.pose @ link
        self.problems.add(
            f"odometry is of '{odometry.frame}', not tied to '{base}' on /tf_static; set the site's `base_frame`"
        )
        return odometry.pose

    def range_sigma(self, robot: int) -> float:
        """Return the noise of the robot's noisiest range sensor, or zero if it has none."""
        return max((sensor.sigma for sensor in self._bodies[robot].range_sensors.values()), default=0.0)

    def sensor_lever(self, name: str) -> Array:
        """Return a range sensor's position in its robot's frame."""
        if ("sensor", name) not in self._mounts:
            robot = self._sensor_owners[name]
            mount = self._base_mount(robot, self._bodies[robot].range_sensors[name])
            self._mounts["sensor", name] = Pose(-self.centre(robot)) @ mount
        return self._mounts["sensor", name].position

    def camera_mount(self, name: str) -> Pose:
        """Return a camera's pose in its robot's frame. A calibrated lever arm overrides its position."""
        if ("camera", name) not in self._mounts:
            robot = self._camera_owners[name]
            mount = Pose(-self.centre(robot)) @ self._base_mount(robot, self._bodies[robot].cameras[name])
            calibration = self.calibrations.get(name)
            if calibration and self._sensor_owners.get(calibration.sensor) == robot:
                position = self.sensor_lever(calibration.sensor) - mount.rotation @ calibration.lever_arm
                mount = Pose(position, mount.rotation)
            frame = self._bodies[robot].cameras[name].frame
            if frame and "optical" not in frame and abs(mount.rotation[2, 2]) > 0.999:
                self.problems.add(
                    f"the z axis of camera frame '{frame}' is vertical; unless the camera looks straight up "
                    "or down, name its optical frame (z forward, x right) in the site file"
                )
            self._mounts["camera", name] = mount
        return self._mounts["camera", name]

    def _base_mount(self, robot: int, device: RangeSensor | Camera) -> Pose:
        base = self._bodies[robot].base_frame
        mount = device.mount or self.tree.lookup(base, device.frame or "")
        if mount is None:
            raise InputError(f"no transform from '{base}' to '{device.frame}' yet; publish it on /tf_static")
        return mount

    def _range_view(self, reading: Range) -> RangeView:
        if reading.sensor not in self._sensor_owners:
            raise _unknown("range sensor", reading.sensor, self._sensor_owners)
        observer = self._sensor_owners[reading.sensor]
        if not 0 < reading.distance < self._farthest:
            raise InputError(
                f"a range to '{reading.beacon}' is not between 0 and {self._farthest:.0f} m; ranges must be in metres"
            )
        if beacon := self.site.beacons.get(reading.beacon):
            target, point = FIXED, beacon.position
            distance = max(reading.distance - beacon.offset, 0.0) / beacon.scale
        elif self._sensor_owners.get(reading.beacon, observer) != observer:
            target, point = self._sensor_owners[reading.beacon], self.sensor_lever(reading.beacon)
            distance = reading.distance
        elif reading.beacon in self.site.unplaced_beacons:
            raise InputError(f"beacon '{reading.beacon}' has no position yet; `hybridloc calibrate` finds it")
        else:
            raise _unknown("beacon", reading.beacon, self.site.beacons)
        sigma = self._bodies[observer].range_sensors[reading.sensor].sigma
        return RangeView(
            time=reading.time,
            observer=observer,
            target=target,
            sensor=reading.sensor,
            beacon=reading.beacon,
            lever=self.sensor_lever(reading.sensor),
            point=point,
            distance=distance,
            sigma=sigma,
        )

    def _marker_view(self, frame: MarkerFrame, sighting: Sighting) -> MarkerView:
        if frame.camera not in self._camera_owners:
            raise _unknown("camera", frame.camera, self._camera_owners)
        observer, name = self._camera_owners[frame.camera], sighting.marker
        if not 1e-3 < math.hypot(*sighting.position) < self._farthest:
            raise InputError(
                f"marker '{name}' is not between 0 and {self._farthest:.0f} m away; check its size"
            )
        if sighting.rotation is not None and not np.isfinite(sighting.rotation).all():
            raise InputError(f"the orientation of marker '{name}' is not a number")
        if name in self.markers:
            target, marker = FIXED, self.markers[name]
        elif name in self.site.markers:
            raise InputError("markers in the visual frame are unused until a calibration arrives")
        elif self._marker_owners.get(name, observer) != observer:
            target = self._marker_owners[name]
            marker = self._bodies[target].markers[name].moved(Pose(-self.centre(target)))
        elif name in self.site.unplaced_markers:
            raise InputError(f"marker '{name}' has no position yet; `hybridloc calibrate` finds it")
        else:
            raise _unknown("marker", name, self.site.markers)
        optics, mount = self._bodies[observer].cameras[frame.camera], self.camera_mount(frame.camera)
        return MarkerView(
            frame.time + optics.time_offset, observer, target, frame.camera, optics, mount, marker, sighting
        )


def _unknown(kind: str, name: str, known: Collection[str]) -> InputError:
    return InputError(f"unknown {kind} '{name}'; add it to the site file, which has: {listed(known)}")
