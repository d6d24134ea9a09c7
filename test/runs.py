"""Short runs of one robot in the simulated hall, and what the tests ask of their headings and statuses."""

import math
from dataclasses import replace

import numpy as np
from scenes import errors, hall

from hybridloc_ros.simulation.imu import ImuModel, imu_samples, with_imu
from hybridloc_ros.simulation.loops import random_loop
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

RADIO, IMU = UwbModel(rate=5, sigma=0.05, offset_sigma=0.02), ImuModel(rate=25)


def loop(seed=0, speed=0.6):
    return random_loop(np.random.default_rng(seed), (3, 2), (3, 2.4), speed)


def run(path, seconds, radio=RADIO, *, wheels=10, imu=None, planar=True, beacons=None, seed=0):
    """Return the hall with its `messages`. `wheels` is the odometry's rate, or 0; `beacons` replace the hall's."""
    scene = hall(path, planar=planar)
    scene.site = replace(scene.site, beacons=beacons or scene.site.beacons)
    streams = [Uwb(scene.site, path, radio, seed=seed).ranges()]
    if wheels:
        streams.append(wheel_odometry(path, "robot", wheels, seed=seed))
    if imu:
        scene.site = with_imu(scene.site)
        streams.append(imu_samples(path, imu, seed=seed))
    scene.messages = list(until(seconds, *streams))
    return scene


def between(estimates, start, end=math.inf):
    chosen = [estimate for estimate in estimates if start <= estimate.time < end]
    assert chosen
    return chosen


def ok_share(estimates, start=0.0, end=math.inf):
    return np.mean([estimate.status == "ok" for estimate in between(estimates, start, end)])


def heading_errors(scene, estimates):
    turns = np.array([e.pose.rotation @ scene.path(e.time).rotation.T for e in estimates])
    return np.arctan2(turns[:, 1, 0], turns[:, 0, 0])


def heading_sigmas(estimates):
    return np.sqrt([estimate.covariance[5, 5] for estimate in estimates])


def misleading_seconds(scene, estimates):
    """Return for how long poses are ok, yet 4 sigma off, and by over 0.3 m or 10 degrees."""
    sigmas = np.sqrt([estimate.covariance[:3, :3].trace() for estimate in estimates])
    wrong = errors(scene, estimates, -math.inf) > np.maximum(0.3, 4 * sigmas)
    wrong |= abs(heading_errors(scene, estimates)) > np.maximum(0.175, 4 * heading_sigmas(estimates))
    return 0.1 * sum(bool(off) and e.status == "ok" for off, e in zip(wrong, estimates, strict=True))
