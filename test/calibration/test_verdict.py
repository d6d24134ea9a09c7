"""`hybridloc calibrate` passes what is right, and names what is wrong."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from derivatives import numerical

from hybridloc_ros.calibration.survey.placing import rigid_fit
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.main import main
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Odometry, Range, Sighting
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.imu import imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.description import Beacon, Marker, RangeSensor, Robot, Site
from hybridloc_ros.site.reading import load_site

DRAFT = load_site(share_folder() / "config/draft.yaml")
ROOM = Room(replace(surveyed_site(), planar=True))
FIRST, THIRD, EIGHTH = DRAFT.beacons
CORNERS = [(0, 0, 0.2), (0, 6, 2.8), (7, 6, 0.2), (7, 0, 2.8), (0, 0.5, 2.8), (0, 5.5, 0.2), (6.5, 6, 2.8)]
HALL = Site(
    {str(n): Beacon(np.array(corner, float)) for n, corner in enumerate(CORNERS)},
    {},
    {"robot": Robot({"tag": RangeSensor(sigma=0.05)})},
)


@pytest.fixture(scope="module")
def drive():
    return list(ROOM.measurements(35, markers=False))


def judged(site, messages, **options):
    return SurveyReport(survey(site, next(iter(site.robots)), messages, **options))


def rigid_error(report, site, signs=(1, 1, 1)):
    things = {"beacon": site.beacons, "marker": site.markers}
    found = np.array([place.pose.position for place in report.places])
    true = (
        np.array([things[place.landmark[0]][place.landmark[1]].position for place in report.places]) * signs
    )
    return math.sqrt(((rigid_fit(found, true).apply(true) - found) ** 2).sum(axis=1).mean())


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda p: p[::-1], f"beacon {FIRST} and beacon {EIGHTH} are swapped"),
        (lambda p: p + np.outer([0, 0, 1], [0.5, 0, 0]), f"beacon {EIGHTH} is 0."),
        (lambda p: p / 0.3048, "are in feet"),
        (lambda p: p[:, [1, 0, 2]], "a mirror image"),
        (lambda p: p + np.array([0, 0, 0.8]), "too high for the robot"),
    ],
)
def test_a_slip_in_the_measured_positions_is_named(drive, slip, cause):
    positions = slip(np.array([beacon.position for beacon in DRAFT.beacons.values()]))
    verdict = judged(
        replace(DRAFT, beacons=dict(zip(DRAFT.beacons, map(Beacon, positions), strict=True))), drive
    ).verdict
    assert not verdict.passed
    assert cause in verdict.reason


def test_a_failure_leaves_no_site_file_and_a_second_try_may_follow(tmp_path, capsys, drive):
    write_csv_folder(tmp_path, Recording(drive))
    text, command = (share_folder() / "config/draft.yaml").read_text(), ["calibrate", str(tmp_path), "--out"]
    (tmp_path / "site.yaml").write_text(text.replace("5.6, 3.6", "6.4, 3.6"))
    assert main([*command, str(tmp_path / "lab.yaml")]) == 1
    assert "FAIL: beacon" in capsys.readouterr().out
    assert {path.name for path in tmp_path.glob("lab*")} == {
        "lab.rejected.txt",
        "lab.report.txt",
        "lab.residuals.png",
    }
    with pytest.raises(InputError, match=r"(?i)rejected"):
        load_site(tmp_path / "lab.rejected.txt")

    (tmp_path / "site.yaml").write_text(text)
    assert main([*command, str(tmp_path / "lab.yaml")]) == 0
    assert "PASS: placed 5 beacons; the 3 measured positions agree" in capsys.readouterr().out
    assert (tmp_path / "lab.report.txt").read_text().count("sigma") == 5
    assert not (tmp_path / "lab.rejected.txt").exists()


def test_a_beacon_that_is_moved_late_in_the_drive_fails_the_part_that_was_left_out():
    site, path = replace(HALL, planar=True), Drive().pose
    moved = replace(site, beacons=site.beacons | {"3": Beacon(np.array([8.0, -1, 2.8]))})
    radio = UwbModel(rate=2, offset_sigma=0)
    messages = [*until(48, Uwb(site, path, radio).ranges()), *until(60, Uwb(moved, path, radio).ranges(48))]
    verdict = judged(site, messages).verdict
    assert not verdict.passed
    assert "beacon 3 fit in the last quarter" in verdict.reason


def test_a_camera_that_looks_elsewhere_than_the_site_says_fails():
    def panned(m):
        turn = exp(np.array([0, 0.15, 0]))
        return replace(m, sightings=tuple(Sighting(s.marker, turn @ s.position) for s in m.sightings))

    messages = [panned(m) if isinstance(m, MarkerFrame) else m for m in ROOM.measurements(20)]
    assert re.search("camera camera looks [7-9] degrees away", judged(ROOM.site, messages).verdict.reason)


def test_ranges_alone_give_the_beacons_up_to_a_mirror_image_that_can_be_flipped():
    messages = list(
        until(30, Uwb(HALL, Flight().pose, UwbModel(rate=3, offset_sigma=0.01, outliers=0.03)).ranges())
    )
    reports = [judged(replace(HALL, beacons={}), messages, flip=flip) for flip in (False, True)]
    errors = sorted(rigid_error(report, HALL) for report in reports)
    assert errors[0] < 0.1
    assert errors[1] > 1
    assert reports[0].verdict.passed
    assert "origin is under beacon 0, and x points toward beacon 1" in reports[0].brief()
    assert "--flip" in reports[0].brief()


@pytest.mark.parametrize("level", [False, True])
def test_beacons_that_range_to_each_other_need_no_drive(level):
    rng, ceiling = np.random.default_rng(0), [(0, 0), (0, 6), (7, 6), (7, 0), (3, 1), (2, 4), (5, 3)]
    beacons = (
        {str(n): Beacon(np.array([x, y, 2.5])) for n, (x, y) in enumerate(ceiling)} if level else HALL.beacons
    )
    messages = [
        Range(n, a, b, math.dist(beacons[a].position, beacons[b].position) + rng.normal(0, 0.05))
        for n in range(10)
        for a in beacons
        for b in beacons.keys() - {a}
    ]
    report = judged(replace(HALL, beacons={name: beacons[name] for name in "0123"}), messages)
    assert report.verdict.passed
    assert (
        max(math.dist(b.position, beacons[name].position) for name, b in report.survey.beacons().items())
        < 0.1
    )
    alone = judged(replace(HALL, beacons={}), messages)
    assert alone.verdict.passed
    assert min(rigid_error(alone, replace(HALL, beacons=beacons), (1, sign, 1)) for sign in (1, -1)) < 0.05


def test_a_long_video_of_markers_gives_a_map_that_is_true_to_scale_from_few_keyframes():
    frames = list(until(400, ROOM.marker_frames(rate=2)))
    report = judged(replace(ROOM.site, beacons={}, markers={}), frames)
    assert len(report.survey.graph.index.keyframes) < 300
    assert rigid_error(report, ROOM.site) < 0.03


def test_a_long_delay_of_the_camera_is_found():
    messages = [
        replace(m, time=m.time + 0.5) if isinstance(m, MarkerFrame) else m for m in ROOM.measurements(15)
    ]
    report = judged(ROOM.site, sorted(messages, key=lambda m: m.time), goals=["time"])
    assert float(report.changes["robots", "robot", "cameras", "camera"]["time_offset"]) == pytest.approx(
        -0.5, abs=0.02
    )


def test_what_a_teammate_measures_or_wears_is_left_out_without_a_warning(drive):
    other = Robot({"radio": RangeSensor()}, markers={"40": Marker(np.zeros(3))})
    theirs = [
        each
        for t in range(30)
        for each in (
            Range(t, "radio", FIRST, 3.0),
            Range(t, "listener", "radio", 1.0),
            Odometry(t, "other", Pose()),
            MarkerFrame(t, "camera", (Sighting("40", np.array([0, 0, 1.0])),)),
        )
    ]
    problems, site = Problems(), replace(DRAFT, robots=DRAFT.robots | {"other": other})
    report = judged(site, sorted(drive + theirs, key=lambda m: m.time), problems=problems)
    assert report.verdict.passed
    assert {place.landmark[0] for place in report.places} == {"beacon"}
    assert not problems.counts


@pytest.mark.parametrize("flies", [False, True])
def test_the_residuals_slopes(flies):
    if flies:
        site, path = with_imu(HALL), Flight().pose
        messages = list(until(4, Uwb(HALL, path, UwbModel(rate=2)).range_differences(), imu_samples(path)))
    else:
        site, messages = surveyed_site(), list(Room(surveyed_site()).measurements(3))
    result = survey(site, "robot", messages)
    state, size = result.state, 6 * len(result.state.positions) + len(result.state.constants)
    direction = np.random.default_rng(0).normal(size=size)
    direction[6 * len(state.positions)] = 0  # the constant that stays zero
    for each in (*result.graph.sensed, *result.graph.motion):
        if "turn" not in set(each.rows) - {"shift"} or len(each.rows) > 3:
            expected = numerical(
                lambda step, each=each: each.linearize(state.plus(step[0, 0] * direction)).errors.reshape(
                    1, -1
                ),
                np.zeros((1, 1)),
                [],
            )
            slopes = each.linearize(state).jacobians @ direction[each.columns][:, :, None]
            assert np.linalg.norm(slopes.ravel() - expected.ravel()) < 0.06 * np.linalg.norm(expected), type(
                each
            )


@pytest.mark.parametrize(
    ("name", "limit"), [("labs/inrol-1", 0.2), ("labs/labyrinth-first", 0.15), ("plaza-2", 0.3)]
)
def test_real_beacons_with_nothing_measured(data, name, limit):
    site = load_site(data / name / "site.yaml")
    messages = [m for m in read_csv_folder(data / name).messages if not isinstance(m, ImuSample)]
    report = judged(replace(site, beacons={}), messages)
    assert report.verdict.passed
    assert min(rigid_error(report, site, (1, sign, 1)) for sign in (1, -1)) < limit


def test_a_real_side_that_nothing_settles_fails_and_an_imu_settles_it(data):
    site, messages = (
        load_site(data / "labs/isas-1/site-imu.yaml"),
        list(read_csv_folder(data / "labs/isas-1").messages),
    )
    draft = replace(site, beacons=dict(list(site.beacons.items())[:3]))
    without = judged(draft, [m for m in messages if not isinstance(m, ImuSample)])
    assert "`bounds`" in without.verdict.mend
    assert all(place.covariance[2, 2] > 1 for place in without.places if not place.measured)
    report = judged(draft, messages)
    assert report.verdict.passed
    assert (
        max(math.dist(b.position, site.beacons[n].position) for n, b in report.survey.beacons().items())
        < 0.45
    )


@pytest.mark.parametrize(
    "header",
    [
        "time_s,x_m,y_m,z_m,qw,qx,qy,qz",
        "# timestamp [s], tx, ty, tz, q_w, q_x, q_y, q_z",
        "time,position.x,position.y,position.z,orientation.w,orientation.x,orientation.y,orientation.z",
    ],
)
def test_a_header_gives_the_order_of_a_pose_file(tmp_path, header):
    (tmp_path / "poses").write_text(f"The drive of 3 May\n{header}\n5,1,2,3,1,0,0,0\n")
    assert read_tum(tmp_path / "poses").tolist() == [[5, 1, 2, 3, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("first", "complaint"),
    [
        ("time,x_mm,y_mm,z_mm,qw,qx,qy,qz", "names 'x_mm'"),
        ("t x y z a b c d", "names 'a'"),
        ("l0 1 2 3 0 0 0 1", "8 numbers"),
    ],
)
def test_a_first_line_that_is_not_understood_is_not_dropped(tmp_path, first, complaint):
    (tmp_path / "poses").write_text(f"{first}\n11 1 2 3 0 0 0 1\n")
    with pytest.raises(InputError, match=f"poses:1: .*{complaint}"):
        read_tum(tmp_path / "poses")
