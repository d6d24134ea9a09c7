"""Each kind of fault in tracking: the pose holds, the right source is named, and is taken back when it recovers."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import accused, confidently_wrong, errors, hall, rmse, track

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Beacon

SPAN, END = (10, 18), 30
HALL, ROOM = hall(Drive().pose, planar=True), Room(surveyed_site())
WHEELS = "odometry of 'robot'"


@pytest.fixture(scope="module")
def driven():
    radio = Uwb(HALL.site, HALL.path, UwbModel(rate=5, offset_sigma=0.03, multipath_sigma=0.05))
    return list(until(END, radio.ranges(), wheel_odometry(HALL.path, "robot")))


@pytest.fixture(scope="module")
def seen():
    return list(ROOM.measurements(END))


def test_a_healthy_run_is_ok_and_accuses_nothing(driven, seen):
    for estimates in track(HALL.site, driven), track(ROOM.site, seen):
        assert {estimate.status for estimate in estimates if estimate.time > 2} == {"ok"}
        assert not accused(estimates)


@pytest.mark.parametrize(
    ("plant", "causes"),
    [
        (lambda m: faults.stuck(m, "A3", SPAN), {"beacon 'A3'": "repeats one reading"}),
        (
            lambda m: faults.blocked(m, {"A0": 1.2, "A1": 2.0, "A4": 1.5}, SPAN),
            {f"beacon 'A{index}'": "too long" for index in (0, 1, 4)},
        ),
        (lambda m: faults.slipping(m, "robot", 0.6, SPAN), {WHEELS: "the wheels slip"}),
        (lambda m: faults.scaled_odometry(m, "robot", 0, 0, SPAN), {WHEELS: "stands still"}),
    ],
    ids=["stuck", "blocked", "slipping", "frozen"],
)
def test_a_passing_fault(driven, plant, causes):
    estimates = track(HALL.site, plant(driven))
    during = [e for e in estimates if SPAN[0] < e.time < SPAN[1]]
    assert confidently_wrong(HALL, estimates) <= 0.01
    assert np.median(errors(HALL, during)) < 0.12
    assert accused(estimates).keys() == causes.keys()
    assert all(
        any(cause in f.cause for e in during for f in e.faults if f.source == s)
        for s, cause in causes.items()
    )
    assert next(e.time for e in during if e.faults) < SPAN[0] + 3.5
    assert (estimates[-1].status, estimates[-1].faults) == ("ok", ())


def test_the_covariance_grows_as_soon_as_slipping_wheels_pull_the_pose_off():
    radio = Uwb(HALL.site, HALL.path, UwbModel(sigma=0.05, offset_sigma=0))
    messages = list(until(13, radio.ranges(), wheel_odometry(HALL.path, "robot")))
    estimates = track(HALL.site, faults.slipping(messages, "robot", 0.5, SPAN))
    late = [e for e in estimates if e.time > SPAN[0] and e.status == "ok"]
    limits = [max(0.4, 3 * e.covariance[:2, :2].trace() ** 0.5) for e in late]
    assert (errors(HALL, late) < limits).all()


@pytest.mark.parametrize(
    ("plant", "site", "sources"),
    [
        (list, faults.moved_beacon(HALL.site, "A2", [1.5, -1, 0]), {"beacon 'A2'"}),
        (lambda m: faults.swapped(m, "A1", "A2"), HALL.site, {"beacon 'A1'", "beacon 'A2'"}),
        (lambda m: faults.scaled_odometry(m, "robot", travel=1 / 0.3048), HALL.site, {WHEELS}),
        (lambda m: faults.scaled_odometry(m, "robot", turn=-1), HALL.site, {WHEELS}),
        (lambda m: faults.twist_only(m, "robot"), HALL.site, set()),
        (lambda m: faults.leaping(m, "robot", Pose(np.array([2.0, 1, 0]), about_z(1)), 12), HALL.site, set()),
    ],
    ids=["moved", "swapped", "odometry in feet", "turning the wrong way", "twist only", "leaping"],
)
def test_a_lasting_fault(driven, plant, site, sources):
    estimates = track(site, plant(driven))
    assert confidently_wrong(HALL, estimates) <= 0.01
    assert np.median(errors(HALL, estimates, 10)) < 0.12
    assert accused(estimates).keys() == sources
    assert estimates[-1].status == "ok"


@pytest.mark.parametrize(
    ("factor", "unit"), [(1 / 0.3048, "feet"), (2, "round trip"), (0.01, "hundred times")]
)
def test_ranges_in_another_unit_are_not_ok_and_the_unit_is_named(driven, factor, unit):
    estimates = track(HALL.site, faults.scaled_ranges([m for m in driven if m.time < 12], "radio", factor))
    assert "ok" not in {estimate.status for estimate in estimates if estimate.time > 0.5}
    assert list(accused(estimates)) == ["range sensor 'radio'"]
    assert unit in accused(estimates)["range sensor 'radio'"]


def test_ranges_in_millimetres_are_named_while_the_camera_carries_on(seen):
    estimates = track(ROOM.site, faults.scaled_ranges([m for m in seen if m.time < 5], "listener", 1000))
    assert list(accused(estimates)) == ["range sensor 'listener'"]
    assert errors(ROOM, estimates, 2).max() < 0.1


def test_ranges_in_feet_stay_out_while_the_camera_carries_on(seen):
    estimates = track(ROOM.site, faults.scaled_ranges(seen, "listener", 1 / 0.3048))
    assert "in feet" in accused(estimates)["range sensor 'listener'"]
    assert all(len(estimate.faults) == 1 for estimate in estimates if estimate.time > 3)
    assert errors(ROOM, estimates, 4).max() < 0.1
    assert estimates[-1].status == "ok"


def test_odometry_that_runs_backward_is_named_where_markers_show_the_heading(seen):
    estimates = track(ROOM.site, faults.scaled_odometry(seen, "robot", travel=-1))
    assert list(accused(estimates)) == [WHEELS]
    assert "sign of its speed" in accused(estimates)[WHEELS]
    assert rmse(ROOM, estimates, 6) < 0.04


def test_markers_that_are_all_upside_down_do_not_turn_the_robot_over(seen):
    estimates = track(ROOM.site, faults.turned(seen, ROOM.site.markers, math.pi))
    assert min(estimate.pose.rotation[2, 2] for estimate in estimates if estimate.time > 1) > 0.9
    assert list(accused(estimates)) == ["orientation from camera 'camera'"]
    assert rmse(ROOM, estimates, 6) < 0.02


def busiest_marker(messages):
    names = [sighting.marker for m in messages for sighting in getattr(m, "sightings", ())]
    return max(sorted(set(names)), key=names.count)


@pytest.mark.parametrize("kind", ["moved", "turned", "wrong size", "repeated", "misread"])
def test_a_faulty_marker(seen, kind):
    marker, site, messages = busiest_marker(seen), ROOM.site, seen
    culprit = marker
    if kind == "moved":
        site = faults.moved_marker(site, marker, [0.8, 0.6, 0])
    elif kind == "turned":
        messages = faults.turned(seen, [marker], math.pi / 2)
    elif kind == "wrong size":
        messages = faults.resized(seen, [marker], 1.5)
    else:
        culprit = max(
            site.markers, key=lambda m: math.dist(site.markers[m].position, site.markers[marker].position)
        )
        messages = faults.misread(seen, marker, culprit, 1.0 if kind == "repeated" else 0.3)
    estimates = track(site, messages)
    assert confidently_wrong(ROOM, estimates) <= 0.01
    assert rmse(ROOM, estimates, 6) < 0.04
    assert {source.removeprefix("orientation of ") for source in accused(estimates)} == {
        f"marker '{culprit}'"
    }


def test_a_camera_with_a_wrong_focal_length_is_left_out(seen):
    estimates = track(ROOM.site, faults.wrong_focal_length(seen, "camera", 0.5))
    assert confidently_wrong(ROOM, estimates) <= 0.01
    assert np.median(errors(ROOM, estimates, 15)) < 0.06
    assert "camera 'camera'" in accused(estimates)


def test_a_driver_that_publishes_its_last_ranges_again_is_not_stuck(driven):
    latest, held = {}, []
    for m in (m for m in driven if isinstance(m, Range)):
        distance = latest.setdefault((m.beacon, int(m.time / 0.8)), m.distance)
        held.append(replace(m, distance=distance))
    estimates = track(HALL.site, held)
    assert rmse(HALL, estimates, 3) < 0.3
    assert not accused(estimates)


def test_a_radio_that_freezes_whole_is_not_taken_for_a_robot_at_rest(driven):
    messages = [m for m in driven if isinstance(m, Range) and m.time < 18]
    for beacon in HALL.site.beacons:
        messages = faults.stuck(messages, beacon, (10, END))
    estimates = track(HALL.site, messages)
    assert confidently_wrong(HALL, estimates) == 0
    assert (estimates[-1].status, list(accused(estimates))) == ("coasting", ["range sensor 'radio'"])


def test_a_stuck_beacon_stays_out_though_the_pose_could_follow_it():
    """A quiet radio gives no sure sign at once, and in space the height can take up the miss."""
    scene = hall(Flight().pose)
    six = replace(scene.site, beacons=dict(list(scene.site.beacons.items())[:6]))
    messages = list(until(END, Uwb(six, scene.path, UwbModel(sigma=0.01, offset_sigma=0.03)).ranges()))
    messages = [replace(m, distance=round(m.distance / 0.05) * 0.05) for m in messages]
    estimates = track(six, faults.stuck(messages, "A2", (10, END)))
    assert list(accused(estimates)) == ["beacon 'A2'"]
    assert all(estimate.faults for estimate in estimates if estimate.time > 18)
    assert errors(scene, estimates, 16).max() < 0.5


def test_opposite_corners_of_a_square_swapped_are_not_ok_once_the_robot_has_turned():
    corners = {
        f"A{k}": Beacon(np.array([x, y, 2.5]))
        for k, (x, y) in enumerate([(-1, -2), (7, -2), (7, 6), (-1, 6)])
    }
    square = replace(HALL.site, beacons=corners)
    radio = Uwb(square, HALL.path, UwbModel(rate=5, offset_sigma=0.03))
    messages = list(until(END, radio.ranges(), wheel_odometry(HALL.path, "robot")))
    estimates = track(square, faults.swapped(messages, "A0", "A2"))
    assert "mirror image" in accused(estimates)[WHEELS]
    assert {estimate.status for estimate in estimates if estimate.time > 12} == {"conflict"}


def test_the_three_beacons_that_are_left_have_a_mirror_image():
    scene = hall(Flight().pose)
    four = replace(scene.site, beacons={name: scene.site.beacons[name] for name in ("A0", "A1", "A4", "A5")})
    messages = list(until(END, Uwb(four, scene.path, UwbModel(offset_sigma=0.03)).ranges()))
    estimates = track(four, faults.unheard(messages, ["A1"], (8, END)))
    assert confidently_wrong(scene, estimates) <= 0.01
    assert "mirror" in {estimate.status for estimate in estimates if estimate.time > 10}


def test_beacons_on_one_line_are_called_that():
    line = replace(HALL.site, planar=False, beacons={str(x): Beacon(np.array([x, 0.0, 3])) for x in range(4)})
    tracker = Tracker(Scene(line))
    assert not list(replay(tracker, until(2, Uwb(line, HALL.path).ranges())))
    assert tracker.statuses == ["collinear"]
