"""Where each sensor is on its robot, from the site, TF and the calibration.

The estimators follow a robot's *centre*: the mean of its range sensors, with the base's axes. One sensor's
ranges then say nothing of attitude, and need none.
"""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.transform_tree import TransformTree
from hybridloc_ros.measurements import Calibration, Odometry, StaticTransform
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Camera, Imu, RangeSensor, Robot


class Mounts:
    """The sensors of some robots, which are numbered in the order given."""

    def __init__(self, bodies: Sequence[Robot], problems: Problems) -> None:
        self._bodies, self._problems = bodies, problems
        numbered = list(enumerate(bodies))
        self.sensor_owners = {name: index for index, body in numbered for name in body.range_sensors}
        self.camera_owners = {name: index for index, body in numbered for name in body.cameras}
        self.imu_owners = {name: index for index, body in numbered for name in body.imus}
        self.calibrations: dict[str, Calibration] = {}  # by camera
        self.tree = TransformTree()
        self._centres: dict[int, Array] = {}
        self._mounts: dict[tuple[str, str], Pose] = {}

    def learn(self, message: StaticTransform | Calibration) -> None:
        """Take in a static transform or a calibration."""
        if isinstance(message, StaticTransform):
            self.tree.add(message)
        else:
            self.calibrations[message.camera] = message
        self._centres.clear()
        self._mounts.clear()

    def centre(self, robot: int) -> Array:
        """Return the robot's centre in its base's frame."""
        if robot not in self._centres:
            sensors = self._bodies[robot].range_sensors.values()
            positions = [self._base_mount(robot, sensor).position for sensor in sensors]
            self._centres[robot] = np.mean(positions, axis=0) if positions else np.zeros(3)
        return self._centres[robot]

    def base_pose(self, robot: int, odometry: Odometry) -> Pose:
        """Return the base in the odometry's frame, also where the odometry is of a frame fixed to the base."""
        base = self._bodies[robot].base_frame
        if odometry.frame in ("", base):
            return odometry.pose
        if link := self.tree.lookup(odometry.frame, base):
            return odometry.pose @ link
        self._problems.add(
            f"odometry is of '{odometry.frame}', not tied to '{base}' on /tf_static; set the site's `base_frame`"
        )
        return odometry.pose

    def sensor_lever(self, name: str, time: float | None = None) -> Array:
        """Return a range sensor's position in its robot's frame."""
        if ("sensor", name) not in self._mounts:
            robot = self.sensor_owners[name]
            mount = self._base_mount(robot, self._bodies[robot].range_sensors[name])
            self._mounts["sensor", name] = Pose(-self.centre(robot)) @ mount
        return self._mounts["sensor", name].position

    def camera_mount(self, name: str, time: float | None = None) -> Pose:
        """Return a camera's pose in its robot's frame. A calibrated lever arm overrides its position."""
        if ("camera", name) not in self._mounts:
            robot = self.camera_owners[name]
            mount = Pose(-self.centre(robot)) @ self._base_mount(robot, self._bodies[robot].cameras[name])
            calibration = self.calibrations.get(name)
            if calibration and self.sensor_owners.get(calibration.sensor) == robot:
                position = self.sensor_lever(calibration.sensor) - mount.rotation @ calibration.lever_arm
                mount = Pose(position, mount.rotation)
            frame = self._bodies[robot].cameras[name].frame
            if frame and "optical" not in frame and abs(mount.rotation[2, 2]) > 0.999:
                self._problems.add(
                    f"the z axis of camera frame '{frame}' is vertical; unless the camera looks straight up "
                    "or down, name its optical frame (z forward, x right) in the site file"
                )
            self._mounts["camera", name] = mount
        return self._mounts["camera", name]

    def imu_mount(self, name: str) -> Pose:
        """Return an IMU's pose in its robot's frame."""
        if ("imu", name) not in self._mounts:
            robot = self.imu_owners[name]
            mount = self._base_mount(robot, self._bodies[robot].imus[name])
            self._mounts["imu", name] = Pose(-self.centre(robot)) @ mount
        return self._mounts["imu", name]

    def _base_mount(self, robot: int, device: RangeSensor | Camera | Imu) -> Pose:
        base = self._bodies[robot].base_frame
        mount = device.mount or self.tree.lookup(base, device.frame or "")
        if mount is None:
            raise InputError(f"no transform from '{base}' to '{device.frame}' yet; publish it on /tf_static")
        return mount
