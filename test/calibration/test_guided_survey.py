"""`hybridloc calibrate --poses`, and surveys from range differences and an IMU."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from matplotlib.image import imread
from PIL import Image

from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.main import main
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.measurements import Odometry, StampedTransform
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_writer import write_bag
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.map_poses import read_map_poses
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.recordings.tum import write_tum
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.imu import imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, truth_rows, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site
from hybridloc_ros.site.reading import load_site

SECONDS = 40
ROOM = Room(surveyed_site())
DRAFT = """
planar: true
robots:
  robot:
    range_sensors: {listener: {position: [-0.05, 0, 0.3], sigma: 0.02}}
    cameras: {camera: {position: [0.1, 0, 0.2], orientation: [-0.5, 0.5, -0.5, 0.5], bearing_sigma: 0.003}}
"""
CORNERS = [(x, y, 0.2 + 2.4 * z) for x in (0, 6) for y in (-0.5, 4.5) for z in (0, 1)]
HALL = Site(
    {str(n): Beacon(np.array(corner)) for n, corner in enumerate(CORNERS)},
    {},
    {"drone": Robot({"tag": RangeSensor(sigma=0.05)})},
)
RADIO = UwbModel(rate=5, offset_sigma=0.02, outliers=0.02)


def worst(found, true):
    return max(np.linalg.norm(found[name].position - thing.position) for name, thing in true.items())


def emptied(site, kept=()):
    return replace(site, beacons={name: site.beacons[name] for name in kept}, markers={})


@pytest.fixture(scope="module")
def drive():
    return list(ROOM.measurements(SECONDS, markers=False))


@pytest.fixture
def calibrate(tmp_path, capsys):
    def run(recording, *options):
        (tmp_path / "draft.yaml").write_text(DRAFT)
        words = [recording, "--site", tmp_path / "draft.yaml", "--out", tmp_path / "new.yaml", *options]
        status = main(["calibrate", *map(str, words)])
        return None if status else load_site(tmp_path / "new.yaml"), "".join(capsys.readouterr())

    return run


def test_beacons_and_markers_land_in_the_map_of_a_bags_tf(tmp_path, calibrate):
    messages = list(ROOM.measurements(SECONDS))
    corrections = [
        StampedTransform(m.time, "map", "odom", ROOM.path(m.time) @ m.pose.inverse())
        for m in [m for m in messages if isinstance(m, Odometry)][::10]
    ]
    write_bag(tmp_path / "bag", Recording(messages + corrections), ROOM.site)
    Image.new("L", (60, 40), 0).save(tmp_path / "map.pgm")
    (tmp_path / "map.yaml").write_text("{image: map.pgm, resolution: 0.1, origin: [0, 0, 0]}")

    site, said = calibrate(tmp_path / "bag", "--poses", "map", "--map", tmp_path / "map.yaml")
    assert worst(site.beacons, ROOM.site.beacons) < 0.08
    assert worst(site.markers, {name: ROOM.markers[name] for name in site.markers}) < 0.05
    assert len(site.markers) >= 10
    assert "the drive was level" in said
    assert "jump" not in said
    left = imread(tmp_path / "new.residuals.png")[:, :500, 0]
    assert np.mean((left > 0.2) & (left < 0.6)) > 0.2  # the occupied cells


def test_a_sparse_pose_topic_is_carried_by_odometry(tmp_path, calibrate, drive):
    truth = {"robot": truth_rows(ROOM.path, SECONDS, rate=0.4)}
    write_bag(tmp_path / "bag", Recording(drive, truth), ROOM.site)
    site, said = calibrate(tmp_path / "bag", "--poses", "/truth")
    assert worst(site.beacons, ROOM.site.beacons) < 0.1
    assert "cover 100%" in said


@pytest.mark.parametrize(
    "error",
    [
        lambda t: (t % 15) / 15 * (t < 30),  # drifts, and is put right twice
        lambda t: t / 38 * (t < 38),  # the loop closes at the very end
        lambda t: 3.0 * (t < 12),  # AMCL began in the wrong place
        lambda t: 2.0 * (abs(t - 36) < 2),  # a false closure, taken back
        lambda t: 2.0 * (abs(t - 39) < 0.03),  # one wild pose
    ],
)
def test_jumps_do_not_move_the_beacons(drive, error):
    rows = truth_rows(ROOM.path, SECONDS)
    rows[:, 1:3] += np.outer(error(rows[:, 0]), [0.4, -0.3])
    found = survey(replace(emptied(ROOM.site), planar=True), "robot", drive, poses=Trajectory.of(rows))
    assert found.graph.guide.jumps
    assert worst(found.beacons(), ROOM.site.beacons) < 0.1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda rows: rows + np.eye(8)[0] * 1000, "on the same clock"),
        (lambda rows: np.c_[rows[:, 0], np.roll(rows[:, 1:], 130, axis=0)], "do not fit the poses"),
        (lambda rows: rows * [1, 1, 0, 1, 0, 0, 0, 0] + np.eye(8)[7], "straight line"),
        (lambda rows: rows[:1], "too few poses"),
    ],
)
def test_poses_that_cannot_serve_are_refused(tmp_path, calibrate, drive, change, reason):
    write_csv_folder(tmp_path / "run", Recording(drive))
    write_tum(tmp_path / "slam.tum", change(truth_rows(ROOM.path, SECONDS)))
    site, said = calibrate(tmp_path / "run", "--poses", tmp_path / "slam.tum")
    assert site is None
    assert reason in said


def test_beacons_that_were_measured_in_another_frame_are_refused(drive):
    poses = Trajectory.of(
        truth_rows(lambda t: Pose(np.array([2.0, 1, 0]), about_z(1)) @ ROOM.path(t), SECONDS)
    )
    verdict = SurveyReport(
        survey(emptied(ROOM.site, list(ROOM.site.beacons)[:4]), "robot", drive, poses=poses)
    ).verdict
    assert not verdict.passed
    assert "measured in another frame" in verdict.mend


@pytest.mark.parametrize(
    ("source", "base", "reason"),
    [
        ("odomm", "base_link", "did you mean '/?odom'"),
        ("slam.tum", "base_link", "no such file"),
        ("base_link", "footprint", "does not lead from there to 'footprint'"),
    ],
)
def test_a_source_that_is_not_there_is_named(tmp_path, drive, source, base, reason):
    write_bag(tmp_path / "bag", Recording(drive[:20]), ROOM.site)
    with pytest.raises(InputError, match=reason):
        read_map_poses(source, tmp_path / "bag", "robot", base)


def test_real_beacons_at_the_height_of_a_level_drive(data, tmp_path, capsys):
    folder = data / "labs/labyrinth-first"
    content = yaml.safe_load((folder / "site.yaml").read_text())
    (tmp_path / "draft.yaml").write_text(yaml.safe_dump(content | {"beacons": {}}))
    words = [
        "--site",
        tmp_path / "draft.yaml",
        "--out",
        tmp_path / "new.yaml",
        "--poses",
        folder / "truth/robot.tum",
    ]
    assert main(["calibrate", str(folder), *map(str, words)]) == 0
    found, true = load_site(tmp_path / "new.yaml").beacons, load_site(folder / "site.yaml").beacons
    assert np.median([np.linalg.norm(found[name].position - true[name].position) for name in true]) < 0.15
    assert capsys.readouterr().out.count("not determined: the height of beacon") == 4


def test_real_beacons_around_a_drive_in_space(data):
    recording, site = read_csv_folder(data / "labs/inrol-1"), load_site(data / "labs/inrol-1/site.yaml")
    found = survey(
        emptied(site), "rig", recording.messages, poses=Trajectory.of(recording.truth["rig"])
    ).beacons()
    gaps = np.array([found[name].position - beacon.position for name, beacon in site.beacons.items()])
    assert np.median(np.hypot(*gaps[:, :2].T)) < 0.15
    assert np.median(np.linalg.norm(gaps, axis=1)) < 0.25


@pytest.mark.parametrize(("pairing", "kept"), [("chain", ""), ("reference", ""), ("any", "012567")])
def test_range_differences_place_beacons(pairing, kept):
    path = Flight().pose
    messages = list(until(28, Uwb(HALL, path, RADIO).range_differences(pairing)))
    poses = None if kept else Trajectory.of(truth_rows(path, 28))
    assert worst(survey(emptied(HALL, kept), "drone", messages, poses=poses).beacons(), HALL.beacons) < 0.2


def test_an_imu_settles_the_side_of_three_beacons_and_a_faulty_one_is_named():
    path, site, problems = Flight().pose, with_imu(emptied(HALL, "035")), Problems()
    messages = list(until(20, Uwb(HALL, path, replace(RADIO, rate=3)).ranges(), imu_samples(path)))
    inertial, faulty = (
        survey(site, "drone", own, problems=problems)
        for own in (messages, faults.scaled_imu(messages, "imu", force=1 / 9.81))
    )
    assert worst(inertial.beacons(), HALL.beacons) < 0.35
    assert SurveyReport(inertial).verdict.passed
    assert "another answer fits as well" in SurveyReport(faulty).verdict.reason
    assert [reason for reason in problems.counts if "IMU" in reason] == [
        "IMU 'imu' is left out: its accelerations are in g; they must be in m/s^2"
    ]
