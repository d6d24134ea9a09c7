from dataclasses import replace

import numpy as np
import pytest
from scenes import errors, positions, rmse, standing, track, within_95

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import MarkerFrame, Odometry, PoseHint, Range, Sighting, StaticTransform
from hybridloc_ros.simulation.drive import LAP, Drive
from hybridloc_ros.simulation.room import Faults, Room, example_site, surveyed_site
from hybridloc_ros.site.description import Marker


def run(room, duration=40, **sensors):
    return track(room.site, [room.calibration, *room.measurements(duration, **sensors)])


def altered(room, duration, change, **sensors):
    return [
        room.calibration,
        *(change(m) if isinstance(m, Range) else m for m in room.measurements(duration, **sensors)),
    ]


@pytest.mark.parametrize(
    ("planar", "markers", "odometry", "limit"),
    [
        (False, True, True, 0.05),
        (False, True, False, 0.1),
        (False, False, True, 0.05),
        (True, False, True, 0.05),
    ],
)
def test_the_cricket_room_with_and_without_a_fifth_of_echoes(planar, markers, odometry, limit):
    rooms = [
        Room(replace(example_site(), planar=planar), faults=Faults(echoes=share), seed=1)
        for share in (0, 0.2)
    ]
    clean, echoing = (rmse(room, run(room, 60, markers=markers, odometry=odometry), 6) for room in rooms)
    assert clean < limit
    assert echoing < 1.5 * clean


def test_the_ellipsoid_holds_the_truth_about_95_times_in_100():
    surveyed = surveyed_site()
    rooms = [Room(surveyed, seed=seed) for seed in range(4)]
    shares = [
        within_95(r, track(surveyed, r.measurements(40, odometry=i % 2 == 0)), 4) for i, r in enumerate(rooms)
    ]
    assert 0.9 <= np.mean(shares) <= 0.995  # it allows for lasting errors, which this room lacks


@pytest.mark.parametrize("markers", [True, False])
@pytest.mark.parametrize("odometry", [True, False])
def test_back_within_three_seconds_of_a_five_metre_jump(markers, odometry):
    before, after = standing(0.7, 0.6, 1.0), standing(5.1, 3.3, -2.5)
    room = Room(path=lambda time: before(time) if time < 10 else after(time))
    estimates = run(room, 16, markers=markers, odometry=odometry)
    assert errors(room, estimates, 13).max() < 0.3


def test_cutting_a_run_short_changes_no_earlier_output():
    room = Room()
    whole, short = run(room, 12), run(room, 7.03)[:-1]
    assert np.array_equal(positions(short), positions(whole[: len(short)]))


def test_late_and_shuffled_measurements_count_at_their_own_time():
    room, rng = Room(), np.random.default_rng(0)
    measurements = list(room.measurements(10))
    late = sorted(
        measurements, key=lambda m: m.time + (0.2 if isinstance(m, MarkerFrame) else rng.uniform(0, 0.5))
    )
    trackers = [Tracker(Scene(room.site)) for _ in range(2)]
    for tracker, order in zip(trackers, (measurements, late), strict=True):
        times = [estimate.time for estimate in replay(tracker, [room.calibration, *order])]
        assert (np.diff(times) > 0).all()
    in_order, shuffled = (tracker.estimates(10.0)[0] for tracker in trackers)
    assert shuffled.pose.position == pytest.approx(in_order.pose.position, abs=1e-4)


def test_a_rewind_restarts_but_a_stray_stamp_or_a_lagging_sensor_does_not():
    room = Room()
    tracker, lap = Tracker(Scene(room.site)), [room.calibration, *room.measurements(8)]
    first = list(replay(tracker, lap))
    beacon = next(iter(room.site.beacons))
    for stray in (
        Range(1.0, "listener", beacon, 3.0),
        Range(50.0, "listener", beacon, 3.0),
        Range(np.nan, "listener", beacon, 3.0),
    ):
        tracker.add(stray)
        tracker.add(Range(8.0, "listener", beacon, 3.0))
    for time in np.linspace(1, 2, 20):
        tracker.add(MarkerFrame(time, "another clock", ()))
    assert (tracker.restarts, tracker.timeline.newest) == (0, 8.0)
    second = list(replay(tracker, lap))
    assert tracker.restarts == 1
    assert positions(second[-50:]) == pytest.approx(positions(first[-50:]), abs=1e-6)


@pytest.mark.parametrize(("radio", "patience"), [(True, 5), (False, 10)])
def test_odometry_alone_is_coasting_sooner_where_a_radio_should_be_heard(radio, patience):
    room = Room(surveyed_site())
    robot = room.site.robots[room.robot]
    site = room.site if radio else replace(room.site, robots={room.robot: replace(robot, range_sensors={})})
    messages = [m for m in room.measurements(20) if m.time < 8 or isinstance(m, Odometry)]
    messages = [m for m in messages if radio or not isinstance(m, Range)]
    coasting = [estimate.time for estimate in track(site, messages) if estimate.status == "coasting"]
    assert (coasting[0], coasting[-1]) == pytest.approx((8 + patience, 20), abs=0.3)


def test_output_goes_on_through_a_gap_with_growing_covariance():
    room = Room()
    estimates = track(
        room.site,
        [room.calibration, *(m for m in room.measurements(24, odometry=False) if not 10 < m.time < 18)],
    )
    gap = [estimate for estimate in estimates if 10.5 < estimate.time < 18]
    assert len(gap) == 75
    assert (np.diff([estimate.covariance[0, 0] for estimate in gap[:30]]) > 0).all()
    assert (gap[-1].status, estimates[-1].status) == ("coasting", "ok")
    assert errors(room, estimates, 20).max() < 0.15


@pytest.mark.parametrize("fault", ["stops", "resets", "slips"])
def test_failing_odometry(fault):
    room, messages = Room(), []
    for m in room.measurements(30):
        if not isinstance(m, Odometry) or m.time < 12:
            messages.append(m)
        elif fault != "stops":
            messages.append(
                replace(
                    m,
                    pose=Pose(np.array([9.0, 9, 0]) if fault == "resets" else 0.3 * m.pose.position) @ m.pose,
                )
            )
    assert rmse(room, track(room.site, [room.calibration, *messages]), 14) < 0.1


def test_offsets_and_scale_are_learned_but_not_those_of_a_faulty_beacon():
    room = Room()
    odd = list(room.site.beacons)[3]
    tracker = Tracker(Scene(room.site))
    biased = altered(
        room, 60, lambda m: replace(m, distance=1.04 * m.distance + 0.03 + 0.5 * (m.beacon == odd))
    )
    estimates = list(replay(tracker, biased))
    assert rmse(room, estimates, 20) < 0.03
    models = tracker.learned.range_models()
    assert models.keys() == room.site.beacons.keys() - {odd}
    assert [3 * scale + offset for offset, scale in models.values()] == pytest.approx([3.15] * 7, abs=0.03)
    ((source, cause),) = [(fault.source, fault.cause) for fault in estimates[-1].faults]
    assert (source, "too long" in cause) == (f"beacon '{odd}'", True)


def test_misread_ids_and_flipped_markers():
    room, rng = Room(faults=Faults(flips=0.5)), np.random.default_rng(0)

    def misread(m):
        return tuple(
            replace(s, marker=str(rng.integers(12))) if rng.random() < 0.1 else s for s in m.sightings
        )

    messages = [
        replace(m, sightings=misread(m)) if isinstance(m, MarkerFrame) else m
        for m in room.measurements(30, odometry=False)
    ]
    assert rmse(room, track(room.site, [room.calibration, *messages]), 3) < 0.06


@pytest.mark.parametrize("hint", [[1.0, 3.5, 0], [3, 2, 4.4]], ids=["elsewhere", "mirrored"])
def test_a_wrong_start_does_not_lock_out_good_data(hint):
    room = Room()
    wrong = PoseHint(0.0, "robot", Pose(np.array(hint)), 1e-4 * np.eye(6))
    estimates = track(room.site, [wrong, *room.measurements(12, markers=False)])
    assert errors(room, estimates)[0] > 2
    assert errors(room, estimates, 6).max() < 0.2


@pytest.mark.parametrize("variance", [0.0, 1e6, np.nan])
def test_a_hint_waits_for_the_clock_and_the_mounts_and_may_call_things_unknown(variance):
    room = Room()
    listener = replace(room.site.robots["robot"].range_sensors["listener"], mount=None, frame="listener")
    site = replace(
        room.site, robots={"robot": replace(room.site.robots["robot"], range_sensors={"listener": listener})}
    )
    hint = PoseHint(0.0, "robot", room.path(0), np.diag([0.25, 0.25, variance, variance, variance, 0.07]))
    mount = StaticTransform("base_link", "listener", Pose(np.array([-0.05, 0, 0.3])))
    later = [replace(m, time=m.time + 1.7e9) for m in Room(seed=1).measurements(8, markers=False)]
    estimates = [replace(e, time=e.time - 1.7e9) for e in track(site, [hint, *later[:8], mount, *later[8:]])]
    assert estimates[0].oriented
    assert errors(room, estimates).max() < 0.5


def test_odometry_of_a_frame_fixed_to_the_base():
    room, axle = Room(), Pose(np.array([-0.4, 0, -0.1]))
    messages = [
        replace(m, pose=m.pose @ axle, frame="axle") if isinstance(m, Odometry) else m
        for m in room.measurements(8)
    ]
    estimates = track(
        room.site, [room.calibration, StaticTransform("axle", "base_link", axle.inverse()), *messages]
    )
    assert positions(estimates) == pytest.approx(positions(run(room, 8)), abs=1e-6)


def test_without_bounds_ceiling_beacons_put_it_below_and_say_so():
    room = Room(replace(example_site(), bounds=None))
    estimates = run(room, 15, markers=False)
    assert rmse(room, estimates, 6) < 0.06
    assert (estimates[-1].status, run(room, 5)[-1].status) == ("mirror", "ok")


def test_nonsense_is_counted_and_the_state_stays_finite():
    room = Room(path=lambda _: Pose(np.array([1.85, 2.0, 2.2])))  # the listener exactly on a beacon
    tracker, beacon = Tracker(Scene(room.site)), next(iter(room.site.beacons))
    exact = [
        Range(t / 10, "listener", name, float(np.linalg.norm(b.position - [1.8, 2, 2.5])) + 1e-9)
        for t in range(1, 30)
        for name, b in room.site.beacons.items()
    ]
    junk = [Range(0.0, "listener", beacon, distance) for distance in (np.nan, np.inf, -4500, -2, 0, 300)]
    junk += [MarkerFrame(0.0, "camera", (Sighting("0", np.full(3, value)),)) for value in (np.nan, 0.0)]
    junk += [Odometry(0.0, "robot", Pose(np.full(3, np.nan))), Odometry(0.0, "other", Pose())]
    estimates = list(replay(tracker, [room.calibration, *junk, *exact]))
    assert sum(tracker.scene.problems.counts.values()) == len(junk)
    assert all(np.isfinite(estimate.covariance).all() for estimate in estimates)
    assert errors(room, estimates)[-1] < 0.15


@pytest.mark.parametrize("odometry", [True, False])
def test_two_beacons_and_one_marker_that_are_never_heard_together(odometry):
    site = replace(surveyed_site(), planar=True)
    room = Room(site, lambda time: Pose(np.array([2.5 + 0.05 * time, 2, 0])))
    beacons = list(site.beacons)[3:5]
    marker = next(room.marker_frames()).sightings[0].marker
    messages = []
    for m in room.measurements(24, odometry=odometry):
        turn = int(m.time / 2) % 3  # two seconds for each of the three
        if isinstance(m, MarkerFrame) and turn == 2:
            messages.append(replace(m, sightings=tuple(s for s in m.sightings if s.marker == marker)))
        elif isinstance(m, Odometry) or (isinstance(m, Range) and [m.beacon] == beacons[turn : turn + 1]):
            messages.append(m)
    estimates = track(site, messages)
    print(np.median(errors(room, estimates, 6)), within_95(room, estimates, 6))
    assert np.median(errors(room, estimates, 6)) < 0.15
    assert within_95(room, estimates, 6) > 0.8


def test_ranges_to_a_robot_that_is_far_outside_the_bounds_are_not_ok():
    room = Room(surveyed_site())
    corner = replace(room.site, bounds=np.array([[-9.0, -9, 0], [-3, -3, 2.4]]))
    last = track(corner, room.measurements(5))[-1]
    assert errors(room, [last]) < 0.1
    assert (last.status, [fault.source for fault in last.faults]) == ("conflict", ["bounds"])


def test_a_drone_that_climbs_and_tilts():
    drive = Drive(start=LAP / 3)

    def path(time):
        tilt = exp(0.2 * np.array([np.sin(time), np.cos(0.7 * time), 0]))
        return drive.pose(time) @ Pose(np.array([0, 0, 0.6 + 0.5 * np.tanh(time - 15)]), tilt)

    room = Room(path=path)
    assert rmse(room, run(room, odometry=False), 3) < 0.07


def test_passing_directly_under_a_ceiling_marker():
    site = example_site()
    upward = replace(site.robots["robot"].cameras["camera"], mount=Pose(np.array([0, 0, 0.2])))
    markers = {"0": Marker(np.array([3.0, 2, 2.5]), np.diag([1.0, -1, -1]))}
    site = replace(
        site, markers=markers, robots={"robot": replace(site.robots["robot"], cameras={"camera": upward})}
    )
    room = Room(site, lambda time: Pose(np.array([2 + 0.2 * time, 2, 0])))
    assert errors(room, track(site, room.measurements(10)), 2).max() < 0.06


def test_duplicate_stamps_and_unknown_ids_leave_the_map_as_it_was():
    room = Room(surveyed_site())
    scene, before = Scene(room.site), repr(room.site)
    stranger = MarkerFrame(0.0, "camera", (Sighting("99", np.ones(3)),))
    doubled = [m for m in room.measurements(5) for _ in range(2)]
    estimates = list(replay(Tracker(scene), [stranger, *doubled]))
    assert (np.diff([estimate.time for estimate in estimates]) > 0).all()
    assert errors(room, estimates, 2).max() < 0.06
    assert (repr(room.site), scene.markers.keys()) == (before, room.site.markers.keys())


def test_moving_the_site_to_utm_coordinates_moves_the_track():
    room, shift = Room(), np.array([5e5, 4.2e6, 300])
    beacons = {name: replace(b, position=b.position + shift) for name, b in room.site.beacons.items()}
    far = replace(room.site, beacons=beacons, bounds=room.site.bounds + shift)
    calibration = replace(room.calibration, map_from_visual=Pose(shift) @ room.calibration.map_from_visual)
    moved = track(far, [calibration, *room.measurements(10)])
    assert positions(moved) - shift == pytest.approx(positions(run(room, 10)), abs=1e-3)
