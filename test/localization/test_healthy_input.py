"""Healthy sensors on a robot that is slow, parked, out of reach or between floors: nothing fails or is blamed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from runs import IMU, RADIO, between, heading_errors, heading_sigmas, loop, misleading_seconds, ok_share, run
from scenes import accused, errors, hall, positions, rmse, track

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.client import feed, localizer_of
from hybridloc_ros.simulation.loops import paced
from hybridloc_ros.site.description import Beacon

CEILING = {f"C{x}{y}": Beacon(np.array([x, y, 2.6])) for x in (-1.0, 3.0, 7.0) for y in (-1.5, 5.5)}


def eased(time, start, end):
    return (1 - np.cos(np.pi * np.clip((time - start) / (end - start), 0, 1))) / 2


def test_one_scan_a_second_is_tracked_as_well_after_five_minutes():
    corners = {name: beacon for name, beacon in CEILING.items() if beacon.position[0] != 3}
    scene = run(loop(speed=0.4), 320, replace(RADIO, rate=1, busy=0), wheels=0, beacons=corners)
    tracker, estimates = Tracker(Scene(scene.site)), []
    for time, scan in itertools.groupby(scene.messages, key=lambda m: m.time):
        for m in scan:
            tracker.add(m)
        estimates += tracker.estimates(time + 0.05)
    early, late = between(estimates, 20, 120), between(estimates, 220)
    assert not tracker.scene.problems.counts
    assert len(late) >= 99
    assert errors(scene, estimates, 5).max() < 0.3
    assert rmse(scene, late) < 1.3 * rmse(scene, early)
    spreads = [np.median([e.covariance[:2, :2].trace() for e in part]) for part in (early, late)]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.5)
    assert ok_share(estimates, 5) > 0.97


@pytest.mark.parametrize("speed", [0.0, 0.5], ids=["standing", "driving"])
def test_one_range_in_two_seconds_is_gathered_along_the_odometry(speed):
    scene = run(loop(speed=speed), 60, replace(RADIO, rate=0.5 / len(CEILING)), beacons=CEILING)
    estimates = track(scene.site, scene.messages)
    assert estimates[0].time < 15
    assert errors(scene, estimates, 30).max() < 0.4
    assert misleading_seconds(scene, estimates) == 0
    assert ok_share(estimates, 30) > 0.9


@pytest.mark.parametrize("imu", [None, IMU], ids=["radio alone", "with an IMU"])
def test_back_in_coverage_the_pose_is_ok_only_once_it_is_right(imu):
    scene = run(loop(), 60, wheels=0, imu=imu)
    messages = faults.unheard(scene.messages, scene.site.beacons, (10, 50))
    for index, beacon in enumerate(scene.site.beacons):  # they come into reach one by one
        messages = faults.unheard(messages, [beacon], (50, 50 + index))
    estimates = track(scene.site, messages)
    assert ok_share(estimates, 13, 51) == 0
    assert misleading_seconds(scene, estimates) == 0
    assert ok_share(estimates, 56) == 1
    assert rmse(scene, estimates, 56) < 0.15
    assert not accused(estimates)


def test_still_wheels_hold_the_heading():
    scene = run(paced(loop(), [(20, 0)]), 120, replace(RADIO, rate=1), wheels=5)
    parked = between(track(scene.site, scene.messages), 25)
    assert np.ptp(heading_errors(scene, parked)) < np.radians(1)
    assert heading_sigmas(parked)[-1] < 1.1 * heading_sigmas(parked)[0] < 0.1
    assert ok_share(parked) == 1


@pytest.mark.parametrize("wheels", [0, 5], ids=["alone", "beside wheels"])
def test_an_imu_at_rest_holds_the_heading_and_its_bias_is_not_published_as_a_turn(wheels):
    imu = replace(IMU, gyroscope_bias=(0.004, -0.003, 0.012))
    scene = run(paced(loop(), [(20, 0)]), 70, replace(RADIO, rate=2), wheels=wheels, imu=imu)
    estimates = track(scene.site, scene.messages)
    parked = between(estimates, 28)
    assert np.ptp(heading_errors(scene, parked)) < 0.05  # the bias alone would turn it by 0.5 rad
    assert (abs(heading_errors(scene, parked)) < 3 * heading_sigmas(parked)).all()
    assert abs(np.mean([estimate.twist[5] for estimate in parked])) < 0.001
    assert ok_share(parked) == 1
    assert not accused(estimates)


@pytest.mark.parametrize("imu", [None, IMU], ids=["wheels", "wheels and an IMU"])
def test_in_a_lift_the_covariance_admits_the_height(imu):
    drive, below = paced(loop(), [(10, 0), (28, 1)]), hall(None).site.beacons
    above = {f"up {name}": Beacon(beacon.position + np.array([0, 0, 3.5])) for name, beacon in below.items()}

    def path(time):
        return Pose(np.array([0, 0, 3.5 * eased(time, 15, 23)])) @ drive(time)

    scene = run(path, 36, replace(RADIO, rate=3), imu=imu, planar=False, beacons=below | above)
    messages = faults.unheard(faults.unheard(scene.messages, below, (14, 36)), above, (0, 25))
    estimates = track(scene.site, messages)
    riding = between(estimates, 14)
    sigmas = np.sqrt([estimate.covariance[2, 2] for estimate in riding])
    misses = abs(positions(riding)[:, 2] - [path(estimate.time).position[2] for estimate in riding])
    assert (misses < np.maximum(0.3, 4 * sigmas)).all()
    assert errors(scene, estimates, 30).max() < 0.3
    assert ok_share(estimates, 30) > 0.95
    assert not accused(estimates)


@pytest.mark.parametrize("bounds", [None, np.array([[-1, -2, 0], [7, 6, 9.0]])], ids=["no bounds", "bounds"])
def test_beacons_of_other_storeys_choose_no_side(bounds):
    scene = run(loop(), 12, planar=False, beacons=CEILING)
    upstairs = {
        f"{name} on {storey}": Beacon(beacon.position + np.array([0, 0, 3.2 * storey]))
        for name, beacon in CEILING.items()
        for storey in (1, 2)
    }
    alone, listed = (
        track(replace(scene.site, beacons=beacons, bounds=bounds), scene.messages)
        for beacons in (CEILING, CEILING | upstairs)
    )
    assert abs(positions(between(listed, 3))[:, 2]).max() < 0.5
    assert ok_share(listed, 3) == ok_share(alone, 3)


def test_a_ramp_on_a_planar_site_blames_nobody():
    def place(time):
        return np.array([0.5 * time - 4, 2 + np.sin(0.4 * time), 0.3 * eased(time, 12, 26)])

    def path(time):  # 4 degrees at its steepest
        x, y, z = place(time + 0.01) - place(time - 0.01)
        yaw, pitch = np.arctan2(y, x), -np.arctan2(z, np.hypot(x, y))
        return Pose(place(time), exp(np.array([0, 0, yaw])) @ exp(np.array([0, pitch, 0])))

    scene = run(path, 30, wheels=0, imu=IMU)
    estimates = track(scene.site, scene.messages)
    assert not accused(estimates)
    assert max(np.hypot(*(e.position - place(e.time))[:2]) for e in between(estimates, 5)) < 0.3
    assert ok_share(estimates, 5) > 0.97


def test_the_shared_offset_follows_a_radio_that_warms_up():
    scene = run(loop(), 100, replace(RADIO, rate=2), wheels=5)
    estimates = track(scene.site, faults.warming(scene.messages, 1 / 300))
    assert rmse(scene, estimates, 70) < 0.06
    assert ok_share(estimates, 3) == 1
    assert not accused(estimates)


@pytest.mark.parametrize("ahead", [5.0, 300.0, 1e6])
def test_a_stray_scan_is_retracted_and_restarts_nothing(ahead):
    scene = run(loop(), 8, replace(RADIO, busy=0))
    scan = [replace(m, time=m.time + ahead) for m in scene.messages if isinstance(m, Range) and m.time == 5]
    assert len(scan) == len(scene.site.beacons)
    results = []
    for strays in ([], scan):
        localizer = localizer_of(scene.site)
        for m in (
            (m for m in scene.messages if m.time <= 5),
            strays,
            (m for m in scene.messages if m.time > 5),
        ):
            for measurement in m:
                feed(localizer, measurement)
        results.append(localizer.estimate(8))
    assert results[1].status == "ok"
    np.testing.assert_allclose(results[1].position, results[0].position, atol=1e-9)
    np.testing.assert_allclose(results[1].covariance, results[0].covariance, atol=1e-9)
    assert [count for reason, count in localizer.warnings.items() if "is dropped" in reason] == [len(scan)]
    assert len(localizer.warnings) == 1
