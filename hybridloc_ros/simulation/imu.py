"""What an IMU reads along a path."""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import log
from hybridloc_ros.measurements import ImuSample
from hybridloc_ros.simulation.paths import GRAVITY, Path
from hybridloc_ros.site.description import Imu, Site

_SMOOTHING = 0.02  # seconds to either side over which acceleration is taken, as by a real IMU's filter


@dataclass(frozen=True)
class ImuModel:
    """An IMU's rate and errors. The defaults are those of a cheap MEMS part on a robot."""

    rate: float = 100.0  # Hz
    accelerometer_noise_density: float = 4e-3  # m/s^2 per root hertz
    gyroscope_noise_density: float = 4e-4  # rad/s per root hertz
    accelerometer_bias: tuple[float, float, float] = (0.08, -0.05, 0.1)  # at the start
    gyroscope_bias: tuple[float, float, float] = (0.004, -0.003, 0.005)
    accelerometer_random_walk: float = 5e-4  # of the bias: m/s^2 per root second
    gyroscope_random_walk: float = 2e-5  # rad/s per root second
    accelerometer_scale: float = 1.0  # the reading over the truth
    gyroscope_scale: float = 1.0
    lag: float = 0.0  # a sample stamped t shows the motion at t - lag
    dropped: float = 0.0  # the share of samples lost


PERFECT_IMU = ImuModel(100.0, 0.0, 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0)


def with_imu(site: Site, mount: Pose | None = None, robot: str = "", name: str = "imu") -> Site:
    """Return the site with one IMU on a robot, by default at the base of the first."""
    robot = robot or next(iter(site.robots))
    body = replace(site.robots[robot], imus={name: Imu(mount or Pose())})
    return replace(site, robots=site.robots | {robot: body})


def imu_samples(
    path: Path,
    model: ImuModel | None = None,
    *,
    mount: Pose | None = None,
    name: str = "imu",
    seed: int = 0,
    start: float = 0.0,
) -> Iterator[ImuSample]:
    """Yield samples for ever, from an IMU at `mount` on the base."""
    model, mount = model or ImuModel(), mount or Pose()
    rng, period = np.random.default_rng([seed, 4]), 1 / model.rate
    biases = np.array([model.accelerometer_bias, model.gyroscope_bias], dtype=float)
    scales = np.array([[model.accelerometer_scale], [model.gyroscope_scale]])
    noises = np.array([[model.accelerometer_noise_density], [model.gyroscope_noise_density]])
    noises = noises / math.sqrt(period)
    walks = np.array([[model.accelerometer_random_walk], [model.gyroscope_random_walk]]) * math.sqrt(period)

    # Differences of the IMU's own poses include what a lever arm adds in a turn.
    half = max(1, round(_SMOOTHING * model.rate))
    poses = (path(start + tick / model.rate - model.lag) @ mount for tick in itertools.count(-half))
    window = deque(itertools.islice(poses, 2 * half), maxlen=2 * half + 1)
    for tick, newest in enumerate(poses):
        window.append(newest)
        now = window[half]
        acceleration = (window[0].position - 2 * now.position + newest.position) / (half * period) ** 2
        turn = log(window[half + 1].rotation @ window[half - 1].rotation.T)
        true = np.array([acceleration - GRAVITY, turn / (2 * period)]) @ now.rotation
        noise, walk = rng.normal(size=(2, 2, 3))
        force, rate = scales * true + biases + noises * noise
        biases += walks * walk
        if rng.random() >= model.dropped:
            yield ImuSample(start + tick / model.rate, name, force, rate)
