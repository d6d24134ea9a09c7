"""Failures that no rule is written for: the one fault model must hold the pose, and name only what is wrong."""

import re
from dataclasses import replace

import numpy as np
import pytest
from runs import IMU, RADIO, between, heading_errors, heading_sigmas, loop, misleading_seconds, ok_share, run
from scenes import accused, confidently_wrong, hall, rmse, track

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.localization.status import Evidence, discord_after, status_of
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Odometry, Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.imu import imu_samples
from hybridloc_ros.simulation.loops import paced
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb
from hybridloc_ros.site.description import Imu

WHEELS = "odometry of 'robot'"


@pytest.mark.parametrize(
    ("evidence", "status"),
    [
        (Evidence(), "ok"),
        (Evidence(misfit=0.5), "ok"),
        (Evidence(spare=0), "ok"),
        (Evidence(left_out=2, spare=2), "ok"),
        (Evidence(unverified=True), "coasting"),
        (Evidence(mirrored=True, unverified=True), "mirror"),
        (Evidence(left_out=2, spare=1), "conflict"),
        (Evidence(implausible=True), "conflict"),
        (Evidence(contested=True, mirrored=True, unverified=True), "conflict"),
        (Evidence(misfit=0.7, contested=True, mirrored=True, unverified=True), "lost"),
    ],
)
def test_the_status_is_the_worst_that_the_evidence_shows(evidence, status):
    assert status_of(evidence) == status


def test_an_imu_that_freezes_in_a_turn_is_named_and_the_wheels_carry_on():
    scene = run(loop(), 25, imu=IMU)
    estimates = track(scene.site, faults.frozen_imu(scene.messages, "imu", (10, 25)))
    assert list(accused(estimates)) == ["IMU 'imu'"]
    assert abs(heading_errors(scene, between(estimates, 10))).max() < 0.1
    assert ok_share(estimates, 3) > 0.97


@pytest.mark.parametrize(
    "plant",
    [
        lambda m: faults.silent(m, ImuSample, "imu", (18, 30)),
        lambda m: faults.scaled_imu(m, "imu", rate=57.3),
    ],
    ids=["silent", "in degrees"],
)
def test_a_second_imu_takes_over(plant):
    scene = run(Flight().pose, 30, wheels=0, imu=IMU, planar=False)
    robot = replace(scene.site.robots["robot"], imus={"imu": Imu(), "spare": Imu()})
    spare = imu_samples(
        scene.path, replace(IMU, gyroscope_bias=(-0.003, 0.002, -0.006)), name="spare", seed=1
    )
    messages = list(until(30, iter(scene.messages), spare))
    estimates = track(replace(scene.site, robots={"robot": robot}), plant(messages))
    assert list(accused(estimates)) == ["IMU 'imu'"]
    assert heading_sigmas(between(estimates, 16)).max() < 0.3
    assert misleading_seconds(scene, estimates) == 0
    assert ok_share(estimates, 5) > 0.95


def test_backing_up_on_an_unsigned_speed_does_not_flip_the_heading():
    scene = run(paced(loop(), [(14, -0.8), (22, 1)]), 32)
    estimates = track(scene.site, faults.unsigned_speed(scene.messages, "robot"))
    assert abs(heading_errors(scene, [e for e in between(estimates, 10) if e.oriented])).max() < np.pi / 4
    assert all(estimate.oriented for estimate in between(estimates, 28))
    assert misleading_seconds(scene, estimates) <= 2
    assert accused(estimates).keys() <= {WHEELS}
    assert ok_share(estimates, 3) > 0.85


def lateness(cause):
    seconds, way = re.search(r"([\d.]+) s (late|early)", cause).groups()
    return float(seconds) * (1 if way == "late" else -1)


def assert_corrected_and_named(scene, estimates, source, seconds, limit):
    assert list(accused(estimates)) == [source]
    assert lateness(accused(estimates[-1:])[source]) == pytest.approx(seconds, abs=0.11)
    assert rmse(scene, estimates, 20) < limit
    assert misleading_seconds(scene, estimates) <= 3
    assert ok_share(estimates, 20) > 0.95


@pytest.mark.parametrize("seconds", [0.4, -0.5])
def test_a_camera_whose_stamps_are_off_is_corrected_and_named(seconds):
    room = Room(replace(surveyed_site(), planar=True))
    estimates = track(room.site, faults.misstamped(room.measurements(30), MarkerFrame, seconds))
    assert_corrected_and_named(room, estimates, "camera 'camera'", seconds, 0.05)


@pytest.mark.parametrize(
    ("kind", "source", "seconds"),
    [(Range, "range sensor 'radio'", 0.5), (Odometry, WHEELS, -0.8)],
    ids=["radio", "odometry"],
)
def test_a_radio_or_odometry_whose_stamps_are_off_is_corrected_and_named(kind, source, seconds):
    scene = run(paced(loop(speed=0.9), [(start, start // 5 % 2 == 0) for start in range(5, 30, 5)]), 34)
    # Until the speed first changes, a late radio is just like a robot that is a little further back.
    estimates = between(track(scene.site, faults.misstamped(scene.messages, kind, seconds)), 5, 33)
    assert_corrected_and_named(scene, estimates, source, seconds, 0.1)


def test_one_late_arrival_in_five_barely_moves_range_differences():
    scene = hall(loop(), planar=True)
    radio = Uwb(scene.site, scene.path, replace(RADIO, rate=10, busy=0, outliers=0.2))
    estimates = track(scene.site, until(15, radio.range_differences("reference")))
    assert rmse(scene, estimates, 3) < 0.12
    assert misleading_seconds(scene, estimates) == 0
    assert ok_share(estimates, 3) > 0.9


def test_markers_listed_with_x_out_of_their_faces_are_used_by_their_positions():
    room = Room(replace(surveyed_site(), planar=True))
    cycled = Pose.of([0, 0, 0], [-0.5, -0.5, -0.5, 0.5]).rotation
    markers = {name: replace(m, rotation=m.rotation @ cycled) for name, m in room.site.markers.items()}
    messages = [m for m in room.measurements(15) if not isinstance(m, Range)]
    estimates = track(replace(room.site, markers=markers), messages)
    assert list(accused(estimates)) == ["orientation from camera 'camera'"]
    assert rmse(room, estimates, 6) < 0.1
    assert misleading_seconds(room, estimates) == 0
    assert ok_share(estimates, 6) > 0.9


def three_left(names, *, planar):
    scene = run(loop() if planar else Flight().pose, 22, wheels=0, planar=planar)
    scene.messages = faults.unheard(scene.messages, scene.site.beacons.keys() - set(names.split()), (5, 22))
    return scene


@pytest.mark.parametrize("names", ["A0 A2 A5", "A0 A3 A6", "A1 A4 A7", "A1 A3 A5"])
def test_three_beacons_left_in_space_are_never_ok_on_the_wrong_side(names):
    scene = three_left(names, planar=False)
    estimates = track(scene.site, scene.messages)
    assert ok_share(estimates, 2, 5) == 1
    assert confidently_wrong(scene, estimates) <= 0.01
    assert not accused(estimates)


@pytest.mark.parametrize("names", ["A0 A2 A5", "A1 A4 A7"])
def test_three_beacons_left_on_a_planar_site_are_enough(names):
    scene = three_left(names, planar=True)
    estimates = track(scene.site, scene.messages)
    assert rmse(scene, estimates, 5) < 0.15
    assert ok_share(estimates, 2) > 0.97


def test_smoothing_keeps_the_rival_that_tracking_saw():
    scene = three_left("A0 A3 A6", planar=False)
    tracked = track(scene.site, scene.messages)
    smoothed = smooth(Scene(scene.site), scene.messages, 10).estimates
    doubted = {round(e.time * 10 - 0.5) for e in tracked if e.status == "mirror" and e.time > 5}
    assert len(doubted) > 20
    assert ok_share([e for e in smoothed if {round(e.time * 10), round(e.time * 10) - 1} <= doubted]) < 0.1
    assert confidently_wrong(scene, smoothed) <= 0.01
    assert ok_share(smoothed, 2, 5) == 1


def test_smoothing_corrects_a_late_radio_from_the_start():
    scene = run(paced(loop(speed=0.9), [(start, start // 5 % 2 == 0) for start in (5, 10, 15)]), 20)
    estimates = smooth(Scene(scene.site), faults.misstamped(scene.messages, Range, 0.5), 10).estimates
    assert rmse(scene, between(estimates, 1, 5)) < 0.15  # uncorrected, it trails by 0.45 m
    assert lateness(accused(estimates)["range sensor 'radio'"]) == pytest.approx(0.5, abs=0.11)


def test_a_conflict_is_remembered_for_longer_than_it_lasted():
    discord = discord_after(0.0, 4.0, conflict=True)
    assert status_of(Evidence(discord=discord_after(discord, 8.0, conflict=False))) == "conflict"
    assert status_of(Evidence(discord=discord_after(discord, 12.0, conflict=False))) == "ok"
