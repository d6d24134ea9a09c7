"""Where each sensor is on its robot, from the site, TF and the calibration.

The estimators follow a robot's *centre*: the mean of its range sensors, with the base's axes. One sensor's
ranges then say nothing of attitude, and need none. A sensor that moves counts where it was first heard.
"""

import math
from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import (
    Calibration,
    Measurement,
    Odometry,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Device, Robot
from hybridloc_ros.site.transform_tree import TransformTree

_Key = tuple[str, str]  # a device's section of the site file, and its name


class Mounts:
    """The sensors of some robots, which are numbered in the order given."""

    def __init__(self, bodies: Sequence[Robot], problems: Problems) -> None:
        self._bodies, self._problems = bodies, problems
        self.calibrations: dict[str, Calibration] = {}  # by camera
        self.owners: dict[str, dict[str, int]] = {}  # by section and name
        self._devices: dict[_Key, tuple[int, Device]] = {}
        for index, body in enumerate(bodies):
            for section, devices in body.sections.items():
                self.owners.setdefault(section, {}).update(dict.fromkeys(devices, index))
                self._devices |= {(section, name): (index, device) for name, device in devices.items()}
        self.sensor_owners, self.camera_owners = self.owners["range_sensors"], self.owners["cameras"]
        self._on_tf = {
            key: (bodies[robot].base_frame, device.frame or "")
            for key, (robot, device) in self._devices.items()
            if device.mount is None
        }
        bases = [body.base_frame for body in bodies]
        self.tree = TransformTree([*bases, *(frame for _, frame in self._on_tf.values())])
        self._forget()

    def learn(self, message: StaticTransform | Calibration) -> None:
        """Take in a static transform or a calibration."""
        if isinstance(message, StaticTransform):
            self.tree.add(message)
        else:
            self.calibrations[message.camera] = message
        self._forget()

    def follow(self, transform: StampedTransform) -> bool:
        """Take in a link of `/tf`, and tell whether it bears on any robot."""
        version = self.tree.version
        followed = self.tree.add_stamped(transform)
        if self.tree.version != version:
            self._forget()
        return followed

    def awaits_tf(self, measurement: Measurement) -> bool:
        """Tell whether a measurement's sensor moves, and TF has not yet reached its stamp."""
        return any(
            key[1] == measurement.source
            and self.tree.known_until(*self._on_tf[key]) < measurement.time - 1e-6
            for key in self.moving
        )

    def centre(self, robot: int) -> Array:
        """Return the robot's centre in its base's frame."""
        if robot not in self._centres:
            positions = [
                self._on_base(("range_sensors", name)).position for name in self._bodies[robot].range_sensors
            ]
            self._centres[robot] = np.mean(positions, axis=0) if positions else np.zeros(3)
        return self._centres[robot]

    def odometry_link(self, robot: int, odometry: Odometry) -> Pose | None:
        """Return the base in the frame that the odometry is of; None if that is the base itself, or unknown."""
        base = self._bodies[robot].base_frame
        if odometry.frame in ("", base):
            return None
        link = self.tree.lookup(odometry.frame, base, odometry.time)
        if link is None:
            self._problems.add(
                f"odometry is of '{odometry.frame}', not tied to '{base}' on /tf_static; set the site's `base_frame`"
            )
        return link

    def mount(self, section: str, name: str, time: float | None = None) -> Pose:
        """Return any device's pose in its robot's frame."""
        return self._on_centre((section, name), time)

    def sensor_lever(self, name: str, time: float | None = None) -> Array:
        """Return a range sensor's position in its robot's frame."""
        return self._on_centre(("range_sensors", name), time).position

    def camera_mount(self, name: str, time: float | None = None) -> Pose:
        """Return a camera's pose in its robot's frame. A calibrated lever arm overrides a fixed one's position."""
        key = "cameras", name
        if key in self.moving:
            return self._on_centre(key, time)
        if name not in self._cameras:
            robot, mount = self.camera_owners[name], self._on_centre(key)
            calibration = self.calibrations.get(name)
            if (
                calibration
                and self.sensor_owners.get(calibration.sensor) == robot
                and ("range_sensors", calibration.sensor) not in self.moving
            ):
                position = self.sensor_lever(calibration.sensor) - mount.rotation @ calibration.lever_arm
                mount = Pose(position, mount.rotation)
            frame = self._bodies[robot].cameras[name].frame
            if frame and "optical" not in frame and abs(mount.rotation[2, 2]) > 0.999:
                self._problems.add(
                    f"the z axis of camera frame '{frame}' is vertical; unless the camera looks straight up "
                    "or down, name its optical frame (z forward, x right) in the site file"
                )
            self._cameras[name] = mount
        return self._cameras[name]

    def imu_mount(self, name: str) -> Pose:
        """Return an IMU's pose in its robot's frame."""
        if ("imus", name) in self.moving:
            raise InputError(
                f"IMU '{name}' moves on TF, and is unused; fix it to the base, and publish its mount on /tf_static"
            )
        return self._on_centre(("imus", name))

    def _forget(self) -> None:
        self._centres: dict[int, Array] = {}
        self._fixed: dict[_Key, Pose] = {}
        self._cameras: dict[str, Pose] = {}
        self.moving = {key for key, ends in self._on_tf.items() if self.tree.known_until(*ends) < math.inf}

    def _on_centre(self, key: _Key, time: float | None = None) -> Pose:
        if key in self._fixed:
            return self._fixed[key]
        on_base = self._on_base(key, time)
        mount = Pose(on_base.position - self.centre(self._devices[key][0]), on_base.rotation)
        if key not in self.moving:
            self._fixed[key] = mount
        return mount

    def _on_base(self, key: _Key, time: float | None = None) -> Pose:
        if mount := self._devices[key][1].mount or self.tree.lookup(*self._on_tf[key], time):
            return mount
        base, frame = self._on_tf[key]
        if key in self.moving:
            raise InputError(
                f"'{frame}' moves, but /tf does not give it at a measurement's stamp; check its publisher and clock"
            )
        raise InputError(f"no transform from '{base}' to '{frame}' yet; publish it on /tf_static")
