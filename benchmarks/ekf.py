"""The baseline for tracking: a textbook error-state EKF with a gate, given the true start.

It shares no model with the tracker. A robot moves by its IMU if it has one, else by its wheels, else at a
constant velocity.
"""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.datasets import Dataset
from benchmarks.true_start import true_start
from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, exp, skew
from hybridloc_ros.measurements import Estimate, ImuSample, MarkerFrame, Odometry, Range, RangeDifference

_GATES = {1: 16.0, 3: 30.0}  # squared Mahalanobis distances, by the length of the innovation
_GRAVITY = np.array([0.0, 0.0, -9.81])
# A robot's states come in threes: position, rotation along the map's axes; then velocity and angular velocity, or
# with an IMU velocity and the two biases. These are their variances at the start, and what each second adds.
_MOTIONS = {
    "wheels": ([1e-3] * 3 + [1e-2] * 3, [1e-4] * 3 + [1e-3] * 3),
    "steady": ([1e-3] * 6 + [0.25] * 6, [0] * 6 + [0.2, 0.2, 0.02, 0.02, 0.02, 0.2]),
    "inertial": (
        [1e-3] * 6 + [0.1] * 3 + [0.04] * 3 + [1e-4] * 3,
        [0] * 3 + [1e-4] * 3 + [1e-2] * 3 + [1e-5] * 3 + [1e-8] * 3,
    ),
}
_IN_THE_PLANE = np.array([1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 0, 1])


@dataclass
class _Robot:
    name: str
    states: slice
    pose: Pose  # of the IMU if it has one, else of the base
    from_base: Pose
    time: float
    last: Odometry | ImuSample | None = None


def track_ekf(data: Dataset, noise: float, *, offsets: bool) -> list[Estimate]:
    """Return estimates at 10 Hz. `noise` scales the process noise; `offsets` learns one for each beacon."""
    start = max(data.span[0], *(rows[0, 0] for rows in data.truth.values()))
    ekf, estimates, due = _Ekf(data, start, noise, offsets), [], start
    for message in (m for m in data.messages if m.time >= start):
        while due < message.time:
            estimates += [ekf.estimate(robot, due) for robot in ekf.robots.values()]
            due += 0.1
        ekf.add(message)
    return estimates


class _Ekf:
    def __init__(self, data: Dataset, start: float, noise: float, offsets: bool) -> None:
        self._site, wheels = data.site, any(isinstance(m, Odometry) for m in data.messages)
        self._motion = "inertial" if data.inertial else "wheels" if wheels else "steady"
        first, growth = map(np.array, _MOTIONS[self._motion])
        free = _IN_THE_PLANE[: len(first)] if data.site.planar and not data.inertial else 1
        self._growth, size = noise * np.diag(free * growth), len(first)
        self._slots = {name: size * len(data.site.robots) + k for k, name in enumerate(data.site.beacons)}
        # The last state is the ranges' scale error, which only wheels can tell from the size of the path.
        learned = offsets * np.array([0.2**2] * len(self._slots) + [0.05**2 * wheels])
        self._covariance = np.diag(np.append(np.tile(free * first, len(data.site.robots)), learned))
        self._state = np.zeros(len(self._covariance))
        self.robots, self._radios, self._cameras, self._worn = {}, {}, {}, {}
        for index, (name, body) in enumerate(data.site.robots.items()):
            pose, velocity = true_start(data, name, start)
            mount = next(iter(body.imus.values())).mount if body.imus else Pose()
            robot = _Robot(
                name, slice(size * index, size * (index + 1)), pose @ mount, mount.inverse(), start
            )
            if size > 6:
                self._state[robot.states][6:9] = velocity * [1, 1, not data.site.planar]
            self.robots[name] = robot
            self._radios |= {key: (robot, sensor) for key, sensor in body.range_sensors.items()}
            self._cameras |= {key: (robot, camera) for key, camera in body.cameras.items()}
            self._worn |= {key: (robot, marker) for key, marker in body.markers.items()}

    def estimate(self, robot: _Robot, time: float) -> Estimate:
        self._coast(robot, time)
        covariance = self._covariance[robot.states, robot.states][:6, :6].copy()
        return Estimate(time, robot.name, robot.pose @ robot.from_base, covariance, "ok")

    def add(self, m: object) -> None:
        if isinstance(m, Odometry):
            self._drive(self.robots[m.robot], m)
            return
        for robot in self.robots.values():
            self._coast(robot, m.time)
        if isinstance(m, ImuSample):
            next(
                robot for robot in self.robots.values() if m.imu in self._site.robots[robot.name].imus
            ).last = m
        elif isinstance(m, Range) and (m.beacon in self._slots or m.beacon in self._radios):
            distance, row = self._range(m.sensor, m.beacon)
            self._update(np.array([m.distance - distance]), row[None], self._radios[m.sensor][1].sigma ** 2)
        elif isinstance(m, RangeDifference):
            (near, row), (far, other) = self._range(m.sensor, m.beacon), self._range(m.sensor, m.reference)
            variance = 2 * self._radios[m.sensor][1].sigma ** 2
            self._update(np.array([m.difference - near + far]), (row - other)[None], variance)
        elif isinstance(m, MarkerFrame):
            for sighting in m.sightings:
                self._see(m.camera, sighting.marker, sighting.position)

    def _drive(self, robot: _Robot, m: Odometry) -> None:
        if self._motion != "wheels":
            return
        if robot.last:
            before, robot.pose = robot.pose, robot.pose @ robot.last.pose.inverse() @ m.pose
            transition = np.eye(6)
            transition[:3, 3:] = -skew(robot.pose.position - before.position)
            self._spread(robot, transition, m.time - robot.last.time)
        robot.last = m

    def _coast(self, robot: _Robot, time: float) -> None:
        seconds = time - robot.time
        if self._motion == "wheels" or seconds <= 0:
            return
        state, transition, rotation = (
            self._state[robot.states],
            np.eye(len(self._growth)),
            robot.pose.rotation,
        )
        transition[:3, 6:9], acceleration, rate = seconds * IDENTITY, np.zeros(3), np.zeros(3)
        if self._motion == "steady":
            transition[3:6, 9:12], rate = seconds * IDENTITY, state[9:12]
        elif robot.last:
            force = rotation @ (robot.last.acceleration - state[9:12])
            acceleration, rate = force + _GRAVITY, rotation @ (robot.last.angular_velocity - state[12:15])
            transition[6:9, 3:6] = -seconds * skew(force)
            transition[6:9, 9:12] = transition[3:6, 12:15] = -seconds * rotation
        robot.pose = robot.pose.plus(seconds * np.append(state[6:9] + seconds / 2 * acceleration, rate))
        state[6:9] += seconds * acceleration
        robot.time = time
        self._spread(robot, transition, seconds)

    def _spread(self, robot: _Robot, transition: Array, seconds: float) -> None:
        own, covariance = robot.states, self._covariance
        covariance[own] = transition @ covariance[own]
        covariance[:, own] = covariance[:, own] @ transition.T
        covariance[own, own] += seconds * self._growth

    def _point(self, robot: _Robot, on_base: Array) -> tuple[Array, Array]:
        """Return where a point of a robot is in the map, and its Jacobian."""
        arm, jacobian = robot.pose.rotation @ robot.from_base.apply(on_base), np.zeros((3, len(self._state)))
        jacobian[:, robot.states][:, :3], jacobian[:, robot.states][:, 3:6] = IDENTITY, -skew(arm)
        return robot.pose.position + arm, jacobian

    def _range(self, sensor: str, other: str) -> tuple[float, Array]:
        robot, radio = self._radios[sensor]
        here, jacobian = self._point(robot, radio.mount.position)
        if other not in self._slots:
            there, theirs = self._point(self._radios[other][0], self._radios[other][1].mount.position)
            distance = math.dist(here, there)
            return distance, (here - there) / distance @ (jacobian - theirs)
        there, scale = self._site.beacons[other].position, 1 + self._state[-1]
        distance = math.dist(here, there)
        row = scale / distance * (here - there) @ jacobian
        row[self._slots[other]], row[-1] = 1.0, distance
        return scale * distance + self._state[self._slots[other]], row

    def _see(self, camera: str, marker: str, position: Array) -> None:
        robot, optics = self._cameras[camera]
        if marker in self._site.markers:
            there, theirs = self._site.markers[marker].position, 0.0
        elif marker in self._worn and self._worn[marker][0] is not robot:
            there, theirs = self._point(self._worn[marker][0], self._worn[marker][1].position)
        else:
            return
        seen, jacobian = self._point(robot, optics.mount.apply(position))
        ray = (robot.pose @ robot.from_base @ optics.mount).rotation @ position
        along = np.outer(ray, ray)
        noise = optics.distance_sigma_ratio**2 * along + optics.bearing_sigma**2 * (
            ray @ ray * IDENTITY - along
        )
        self._update(there - seen, jacobian - theirs, noise)

    def _update(self, innovation: Array, jacobian: Array, noise: Array | float) -> None:
        spread = jacobian @ self._covariance
        information = np.linalg.inv(spread @ jacobian.T + noise)
        if innovation @ information @ innovation > _GATES[len(innovation)]:
            return
        self._state += innovation @ information @ spread
        covariance = self._covariance - spread.T @ information @ spread
        self._covariance = (covariance + covariance.T) / 2
        for robot in self.robots.values():
            error = self._state[robot.states][:6]
            robot.pose = Pose(robot.pose.position + error[:3], exp(error[3:]) @ robot.pose.rotation)
            error[:] = 0
