import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import accused, confidently_wrong, errors, hall, rmse, track, within_95

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp, log
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.measurements import ImuSample, Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.imu import ImuModel, imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

RADIO = UwbModel(rate=5, offset_sigma=0.03, multipath_sigma=0.06)
MOUNT = Pose(np.array([0.1, -0.05, 0.02]), about_z(math.pi / 2))
FLIGHT = hall(Flight().pose)


def flown(scene, model=None, duration=24):
    ranges = Uwb(scene.site, scene.path, RADIO).ranges()
    return list(until(duration, ranges, imu_samples(scene.path, model, mount=MOUNT)))


def attitude_errors(scene, estimates):
    return np.array([log(e.pose.rotation @ scene.path(e.time).rotation.T) for e in estimates])


@pytest.fixture(scope="module")
def flight():
    return flown(FLIGHT)


@pytest.fixture(scope="module")
def without_imu(flight):
    return rmse(FLIGHT, track(FLIGHT.site, [m for m in flight if not isinstance(m, ImuSample)]), 8)


@pytest.mark.parametrize(
    ("heading", "model"),
    [
        (0.8, None),
        (3.1, ImuModel(rate=20)),
        (-1.9, ImuModel(lag=0.08, accelerometer_scale=1.04, gyroscope_scale=1.03, dropped=0.2)),
    ],
    ids=["good", "slow", "late, high and lossy"],
)
def test_the_attitude_is_found_in_motion_from_any_heading(heading, model, without_imu):
    scene = hall(Flight(heading=heading).pose)
    estimates = track(with_imu(scene.site, MOUNT), flown(scene, model))
    settled = [estimate for estimate in estimates if estimate.time > 14]
    turns = attitude_errors(scene, settled)
    assert not estimates[0].oriented
    assert np.degrees(np.median(np.hypot(*turns[:, :2].T))) < 2
    assert np.degrees(np.median(abs(turns[:, 2]))) < 6
    assert np.mean(abs(turns[:, 2]) < 2 * np.sqrt([e.covariance[5, 5] for e in settled])) > 0.8
    assert rmse(scene, estimates, 8) < 0.9 * without_imu
    assert not accused(estimates)


def test_an_imu_bridges_two_seconds_without_ranges(flight):
    messages = [m for m in flight if not (isinstance(m, Range) and 20 < m.time < 22)]
    carried, guessed = (track(site, messages) for site in (with_imu(FLIGHT.site, MOUNT), FLIGHT.site))
    assert errors(FLIGHT, carried, 20).max() < 0.5 * errors(FLIGHT, guessed, 20).max()


def test_smoothing_uses_the_imu(flight):
    site = with_imu(FLIGHT.site, MOUNT)
    smoothed = smooth(Scene(site), flight, 10).estimates
    assert rmse(FLIGHT, smoothed, 8) < rmse(FLIGHT, track(site, flight), 8)
    assert np.degrees(np.median(np.linalg.norm(attitude_errors(FLIGHT, smoothed), axis=1))) < 4


def test_an_imu_beside_wheels_on_a_planar_site():
    scene = hall(Drive().pose, planar=True)
    messages = sorted([*flown(scene), *until(24, wheel_odometry(scene.path, "robot"))], key=lambda m: m.time)
    estimates = track(with_imu(scene.site, MOUNT), messages)
    assert rmse(scene, estimates, 8) < 1.05 * rmse(scene, track(scene.site, messages), 8)
    assert not accused(estimates)


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (lambda m: faults.scaled_imu(m, "imu", force=1 / 9.81), "in g"),
        (lambda m: faults.scaled_imu(m, "imu", rate=180 / math.pi), "not degrees"),
        (lambda m: faults.gravity_removed(m, "imu"), "lack gravity"),
        (lambda m: faults.remounted(m, "imu", exp(np.array([math.pi, 0, 0]))), "its mount"),
        (lambda m: faults.saturated(m, "imu", 9.7, 0.05, (10, 24)), "saturated"),
        (lambda m: faults.silent(m, ImuSample, "imu", (10, 24)), "silent"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_imu_is_named_and_does_no_harm(flight, without_imu, plant, cause):
    estimates = track(with_imu(FLIGHT.site, MOUNT), plant(flight))
    assert list(accused(estimates)) == ["IMU 'imu'"]
    assert cause in accused(estimates)["IMU 'imu'"]
    assert rmse(FLIGHT, estimates, 8) < 1.3 * without_imu
    assert confidently_wrong(FLIGHT, estimates) == 0


def test_an_imu_on_another_clock_does_no_harm(flight, without_imu):
    late = sorted(
        (replace(m, time=m.time + 1.4 * isinstance(m, ImuSample)) for m in flight), key=lambda m: m.time
    )
    estimates = track(with_imu(FLIGHT.site, MOUNT), late)
    assert rmse(FLIGHT, estimates, 8) < 1.5 * without_imu
    assert confidently_wrong(FLIGHT, estimates) == 0


def test_the_ellipsoid_is_honest_where_errors_last():
    model = UwbModel(rate=10, offset_sigma=0.04, multipath_sigma=0.1, outliers=0.03)
    runs = [until(30, Uwb(FLIGHT.site, FLIGHT.path, model, seed=seed).ranges()) for seed in range(3)]
    shares = [within_95(FLIGHT, track(FLIGHT.site, messages), 3) for messages in runs]
    assert 0.9 <= np.mean(shares) <= 0.995


@pytest.mark.parametrize("pairing", ["chain", "any", "reference"])
def test_range_differences_alone_start_track_and_smooth(pairing):
    radio = Uwb(FLIGHT.site, FLIGHT.path, replace(RADIO, rate=20, outliers=0.02))
    messages = list(until(15, radio.range_differences(pairing)))
    tracked, smoothed = track(FLIGHT.site, messages), smooth(Scene(FLIGHT.site), messages, 10).estimates
    assert tracked[0].time < 1
    assert rmse(FLIGHT, smoothed, 2) < rmse(FLIGHT, tracked, 2) < 0.25
    assert within_95(FLIGHT, tracked, 2) > 0.85
    assert not accused(tracked)


def test_blocked_beacons_are_named_among_range_differences():
    messages = until(14, Uwb(FLIGHT.site, FLIGHT.path, replace(RADIO, rate=20)).range_differences("chain"))
    estimates = track(FLIGHT.site, faults.blocked(list(messages), {"A0": 1.2, "A2": 1.5}, (8, 14)))
    causes = accused(estimates)
    assert causes.keys() == {"beacon 'A0'", "beacon 'A2'"}
    assert all("too long" in cause for cause in causes.values())
    assert rmse(FLIGHT, estimates, 8) < 0.3


def test_range_differences_in_decimetres_are_named():
    messages = until(3, Uwb(FLIGHT.site, FLIGHT.path, RADIO).range_differences("chain"))
    estimates = track(FLIGHT.site, faults.scaled_ranges(list(messages), "radio", 10))
    assert "in metres" in accused(estimates)["range sensor 'radio'"]
    assert "ok" not in {estimate.status for estimate in estimates if estimate.time > 1.5}


@pytest.mark.parametrize("rate", [-1, 0])
def test_a_gyroscope_that_does_not_turn_with_the_wheels_is_left_out(rate):
    scene = hall(Drive().pose, planar=True)
    messages = sorted([*flown(scene), *until(24, wheel_odometry(scene.path, "robot"))], key=lambda m: m.time)
    estimates = track(with_imu(scene.site, MOUNT), faults.scaled_imu(messages, "imu", rate=rate))
    assert list(accused(estimates)) == ["IMU 'imu'"]
    assert abs(attitude_errors(scene, estimates[-100:])).max() < 0.15
