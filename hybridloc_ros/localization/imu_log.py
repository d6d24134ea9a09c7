"""Keeps the robots' recent IMU samples, and preintegrates them between any two times."""

import bisect
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import IMUS
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.stream import Stream
from hybridloc_ros.measurements import ImuSample
from hybridloc_ros.models.inertial import preintegrate

_LONGEST_HOLD = 0.25  # seconds for which a sample stands in for dropped ones
_USUAL_HOLD = 0.06  # beyond which the noise grows with it
_MOST_SAMPLES = 100_000  # of one IMU when live, in case its stamps stand still
_QUIETEST = 0.01  # a sigma for the sum of a sample's numbers, below that of any real IMU
_LARGEST = 1e4  # no reading in any unit comes near it


class ImuStep(NamedTuple):
    """A robot's IMU over a short time. Vectors are along the robot's axes."""

    name: str
    inputs: Array  # as `Inertial` takes them
    rate: Array  # (6,) what its turning adds to the centre's twist
    samples: Array  # (n, 6) the specific forces and angular rates


class ImuLog:
    """A sample that only repeats the one before, from an IMU that has been noisy, is dropped."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._imus = [scene.site.robots[name].imus for name in scene.robots]
        self._times: dict[str, list[float]] = {name: [] for imus in self._imus for name in imus}
        self._streams: dict[str, Stream] = {}
        self._samples: dict[str, list[list[float]]] = {name: [] for name in self._times}

    def add(self, sample: ImuSample, forgotten: float = -math.inf) -> bool:
        """Keep a sample, and drop those from before `forgotten`. Tell whether it can be used."""
        if (times := self._times.get(sample.imu)) is None:
            self._scene.problems.add(
                f"IMU '{sample.imu}' is left out; to use it, list it under the robot's `imus`"
            )
            return False
        numbers = sample.acceleration.tolist() + sample.angular_velocity.tolist()
        samples = self._samples[sample.imu]
        if not math.hypot(*numbers) < _LARGEST:
            self._scene.problems.add(f"a reading of IMU '{sample.imu}' is not a number, or is absurdly large")
            return False
        if not times or sample.time > times[-1]:
            stream = self._streams.get(sample.imu) or Stream(-math.inf)
            self._streams[sample.imu] = stream = stream.after(sample.time, sum(numbers), _QUIETEST)
            if stream.stale:
                return False
        index = bisect.bisect_right(times, sample.time)
        times.insert(index, sample.time)
        samples.insert(index, numbers)
        if forgotten > -math.inf and (times[0] < forgotten - 1 or len(times) > _MOST_SAMPLES):
            old = max(bisect.bisect_left(times, forgotten), len(times) - _MOST_SAMPLES // 2)
            del times[:old], samples[:old]
        return True

    def forget_after(self, time: float) -> None:
        """Drop the samples with later stamps."""
        for name, times in self._times.items():
            first = bisect.bisect_right(times, time)
            del times[first:], self._samples[name][first:]

    def step(self, robot: int, start: float, end: float, imu: str = "") -> ImuStep | None:
        """Return the step of one IMU; by default, of the first that the site lists and that is not silent."""
        return next((step for step in self.steps(robot, start, end) if imu in ("", step.name)), None)

    def steps(self, robot: int, start: float, end: float) -> Iterator[ImuStep]:
        """Preintegrate each IMU that is not silent, with each sample held until the next."""
        for name, imu in self._imus[robot].items():
            times = self._times[name]
            first, last = bisect.bisect_right(times, start + 1e-6) - 1, bisect.bisect_right(times, end + 1e-6)
            if first < 0:
                continue
            edges = np.array([*times[first:last], end])
            if (hold := float((edges[1:] - edges[:-1]).max())) > _LONGEST_HOLD:
                continue
            try:
                mount = self._scene.mounts.imu_mount(name)
            except InputError as error:
                self._scene.problems.add(str(error))
                continue
            edges[0] = start
            samples = (np.array(self._samples[name][first:last]).reshape(-1, 3) @ mount.rotation.T).reshape(
                -1, 6
            )
            summed = preintegrate(edges[1:] - edges[:-1], samples[:, :3], samples[:, 3:])
            densities = (
                max(imu.accelerometer_noise_density or 0.0, IMUS.accelerometer_noise),
                max(imu.gyroscope_noise_density or 0.0, IMUS.gyroscope_noise),
            )
            inputs = summed.inputs(mount.position, [d * max(hold / _USUAL_HOLD, 1.0) ** 2 for d in densities])
            (x, y, z), (p, q, r) = mount.position.tolist(), (summed.deltas[3:6] / (end - start)).tolist()
            p, q = (0.0, 0.0) if self._scene.site.planar else (p, q)
            rate = np.array([y * r - z * q, z * p - x * r, x * q - y * p, p, q, r])
            yield ImuStep(name, inputs, rate, samples)
