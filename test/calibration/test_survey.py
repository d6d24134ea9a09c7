import re
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import cv2
import numpy as np
import pytest
import yaml
from scenes import rmse, track

from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, nearest_rotation
from hybridloc_ros.measurements import MarkerFrame, Range
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.sensors.aruco import MarkerDetector
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.room import Room, example_site, surveyed_site
from hybridloc_ros.site.reading import load_site

EXAMPLE = (share_folder() / "config/site.yaml").read_text()


def bare_site(surveyed="138"):
    """The example, with only some beacons' positions and none of the markers'."""
    text = re.sub(r"\{frame: visual, (size: 0.25).*", r"{\1}", EXAMPLE)
    return re.sub(rf'(0[^{surveyed}]": ){{position.*', r"\1{}", text)


def calibrate(folder, messages, site_text, *options, plot=False):
    write_csv_folder(folder, Recording(list(messages)))
    (folder / "site.yaml").write_text(site_text)
    # Drawing takes as long as a short survey, so it is done once for each kind of recording.
    with nullcontext() if plot else patch("hybridloc_ros.cli.calibrate.plot_residuals"):
        status = main(["calibrate", str(folder), "--out", str(folder / "new.yaml"), *options])
    assert (folder / "site.yaml").read_text() == site_text
    return None if status else load_site(folder / "new.yaml")


def misses(found, true):
    return np.array([np.linalg.norm(found[name].position - true[name].position) for name in true])


def two_at_a_time(room, messages):
    """Keep two beacons for three seconds, and then after a silence another two."""
    names = list(room.site.beacons)
    for m in messages:
        turn, phase = divmod(m.time, 4.6)
        if not isinstance(m, Range) or (
            phase < 3 and names.index(m.beacon) in ((3 * turn) % 8, (3 * turn + 4) % 8)
        ):
            yield m


@pytest.fixture(scope="module")
def tracking_error():
    """Give what tracks another drive in a site, and returns its RMSE over that in the true site."""
    room = Room(seed=1)
    drive = list(room.measurements(60))
    true = rmse(room, track(room.site, [room.calibration, *drive]), 6)
    return lambda site: rmse(room, track(site, drive), 6) / true


@pytest.mark.parametrize("sparse", [False, True])
def test_two_minutes_and_three_surveyed_beacons_give_the_whole_site(tmp_path, tracking_error, sparse):
    room = Room()
    messages = room.measurements(120)
    site = calibrate(
        tmp_path, two_at_a_time(room, messages) if sparse else messages, bare_site(), plot=sparse
    )
    beacons, markers = misses(site.beacons, room.site.beacons), misses(site.markers, room.markers)
    ratio = tracking_error(site)
    print(
        f"beacons {beacons.max():.3f}, markers {markers.max():.3f}; tracking {ratio:.2f} times the true site's"
    )
    # Heard so rarely, each beacon has some 16 ranges in all.
    assert max(*beacons, *markers) < (0.1 if sparse else 0.05)
    assert ratio < (2.5 if sparse else 1.5)
    assert "# Where a robot can be." in (tmp_path / "new.yaml").read_text()
    assert (tmp_path / "new.residuals.png").exists() == sparse


def test_the_visual_frame_lever_arm_scale_and_time_offset(tmp_path, capsys):
    room = Room(replace(example_site(), planar=True))

    def spoiled(m):
        if isinstance(m, Range):
            return replace(m, distance=1.03 * m.distance + 0.02)
        return replace(m, time=m.time + 0.04) if isinstance(m, MarkerFrame) else m

    site = calibrate(
        tmp_path, map(spoiled, room.measurements(60)), EXAMPLE.replace("planar: false", "planar: true")
    )
    camera = site.robots["robot"].cameras["camera"]
    assert not any(marker.visual for marker in site.markers.values())
    assert misses(site.markers, room.markers).max() < 0.03
    assert camera.mount.position == pytest.approx(room.base_from_camera.position, abs=0.015)
    assert camera.time_offset == pytest.approx(-0.04, abs=0.01)
    assert [3 * b.scale + b.offset for b in site.beacons.values()] == pytest.approx([3.11] * 8, abs=0.02)
    assert (
        "not determined: the position of camera 'camera' along the robot's z axis" in capsys.readouterr().out
    )


def test_without_odometry_noisy_ranges_invent_no_time_offset():
    room, rng = Room(surveyed_site()), np.random.default_rng(0)
    messages = [
        replace(m, distance=rng.normal(m.distance, 0.1)) if isinstance(m, Range) else m
        for m in room.measurements(30, odometry=False)
    ]
    robot = room.site.robots["robot"]
    radios = {name: replace(radio, sigma=0.1) for name, radio in robot.range_sensors.items()}
    site = replace(room.site, robots={"robot": replace(robot, range_sensors=radios)})
    (offset,) = survey(site, "robot", messages, ["time"]).constant(("time", "camera"))
    assert abs(offset) < 0.04


@pytest.mark.parametrize("seed", range(4))
def test_on_a_planar_site_found_beacons_are_not_mirrored_under_the_floor(tmp_path, capsys, seed):
    room = Room(seed=seed)
    site = calibrate(tmp_path, room.measurements(30), (share_folder() / "config/draft.yaml").read_text())
    assert misses(site.beacons, room.site.beacons).max() < 0.3
    assert "whether beacon" not in capsys.readouterr().out


def test_a_low_beacon_whose_mirror_image_is_possible_too_is_doubted(tmp_path, capsys):
    robot = (
        "robots: {robot: {height: 1.2, range_sensors: {listener: {position: [-0.05, 0, 0.3], sigma: 0.02}}}}"
    )
    text = (share_folder() / "config/draft.yaml").read_text().partition("markers:")[0] + robot
    drive = Drive()
    room = Room(path=lambda time: Pose(np.array([0, 0, 1.2])) @ drive.pose(time))
    calibrate(tmp_path, room.measurements(60, markers=False), text)
    assert re.search(r"whether beacon \S+04 is at z = 2\.\d+, as written, or at 0\.", capsys.readouterr().out)


def test_a_marker_of_the_visual_frame_that_had_no_position_is_written_in_the_map(tmp_path):
    room, text = Room(), re.sub(r"(\{frame: visual, size: 0.25).*", r"\1}", EXAMPLE)
    site = calibrate(tmp_path, room.measurements(10), text, "--estimate", "markers")
    assert {marker.visual for marker in site.markers.values()} == {False}
    assert misses(room.markers, site.markers).max() < 0.2


def test_a_wrong_marker_size_is_named(tmp_path, capsys):
    def shrunk(m):
        return replace(m, sightings=tuple(replace(s, position=0.6 * s.position) for s in m.sightings))

    messages = [shrunk(m) if isinstance(m, MarkerFrame) else m for m in Room().measurements(30)]
    calibrate(tmp_path, messages, (share_folder() / "config/draft.yaml").read_text())
    assert "read far too short; check the markers' size" in capsys.readouterr().err


def test_only_what_is_asked_for_changes(tmp_path):
    room = Room()
    site = calibrate(tmp_path, room.measurements(30), EXAMPLE, "--estimate", "visual")
    assert {(beacon.offset, beacon.scale) for beacon in site.beacons.values()} == {(0, 1)}
    assert site.robots["robot"].cameras["camera"].mount.position.tolist() == [0.1, 0, 0.2]
    assert misses(site.markers, room.markers).max() < 0.08
    assert main(["calibrate", str(tmp_path), "--out", str(tmp_path / "site.yaml")]) == 1


def test_with_nothing_surveyed_a_loop_recovers_the_layout_from_the_first_pose(tmp_path, capsys):
    room = Room()
    robot = EXAMPLE[EXAMPLE.index("robots:") :]
    site = calibrate(tmp_path, room.measurements(60), robot)
    moved = {name: replace(b, position=room.path(0).apply(b.position)) for name, b in site.beacons.items()}
    assert misses(moved, room.site.beacons).max() < 0.15
    assert "the robot's first pose" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("path", "surveyed", "reason"),
    [
        (lambda t: Pose(np.array([0.5 + 0.2 * t, 2, 0])), "138", "straight line"),
        (None, "1", "survey two beacons at least"),
    ],
)
def test_what_cannot_work_is_refused_with_the_mend(tmp_path, capsys, path, surveyed, reason):
    assert calibrate(tmp_path, Room(path=path).measurements(20), bare_site(surveyed)) is None
    assert reason in capsys.readouterr().err
    assert not (tmp_path / "new.yaml").exists()


@pytest.mark.parametrize(("case", "limit"), [("visual", 0.09), ("deleted", 0.13)])
def test_real_markers_are_put_back(data, tmp_path, capsys, case, limit):
    source = data / "starloc-loop-2d_s5"
    content, true = (
        yaml.safe_load((source / "site.yaml").read_text()),
        load_site(source / "site.yaml").markers,
    )
    visual_from_map = Pose(np.array([3.0, -7, 2]), exp(np.array([1.0, -2, 0.5])))
    content["markers"] = {
        name: {"frame": "visual", "position": visual_from_map.apply(marker.position).tolist()}
        if case == "visual"
        else {}
        for name, marker in true.items()
    }
    messages = read_csv_folder(source).messages
    site = calibrate(tmp_path, messages, yaml.safe_dump(content), plot=case == "deleted")
    seen = [s.marker for m in messages if isinstance(m, MarkerFrame) for s in m.sightings]
    wanted = {name: marker for name, marker in true.items() if case == "visual" or seen.count(name) >= 10}
    median, camera = np.median(misses(site.markers, wanted)), site.robots["rig"].cameras["left"]
    capsys.readouterr()
    print(
        f"{len(wanted)} markers, median {median:.3f} m; camera at {camera.mount.position}, {camera.time_offset} s"
    )
    assert median < limit
    assert abs(camera.time_offset) < 0.05  # the published stamps were corrected against motion capture


def test_a_drive_that_heard_no_beacon_is_refused(tmp_path, capsys):
    assert (
        calibrate(tmp_path, (m for m in Room().measurements(10) if not isinstance(m, Range)), EXAMPLE) is None
    )
    assert "no surveyed beacon was heard" in capsys.readouterr().err


def test_plazas_range_scale(data, tmp_path):
    assert main(["calibrate", str(data / "plaza-2"), "--out", str(tmp_path / "new.yaml")]) == 0
    assert [b.scale for b in load_site(tmp_path / "new.yaml").beacons.values()] == pytest.approx(
        [1.07] * 4, abs=0.01
    )


def test_one_photograph_maps_a_charuco_board(data, tmp_path, capsys):
    file = cv2.FileStorage(str(data / "photos/opencv/tutorial_camera_charuco.yml"), cv2.FILE_STORAGE_READ)
    lens = Lens(file.getNode("camera_matrix").mat(), file.getNode("distortion_coefficients").mat())
    image = cv2.imread(str(data / "photos/opencv/choriginal.jpg"), cv2.IMREAD_GRAYSCALE)
    sightings = tuple(
        detection.sighting for detection in MarkerDetector("DICT_6X6_250", 0.02).detect(image, lens)
    )
    robot = "robots: {r: {cameras: {c: {orientation: [-0.5, 0.5, -0.5, 0.5]}}}}"
    site = calibrate(tmp_path, [MarkerFrame(0.0, "c", sightings)], robot, "--estimate", "markers", plot=True)
    # The markers fill every other square of the 5 x 7 board, row by row.
    board = np.array([[0.04 * ((2 * i + 1) % 5), 0.04 * ((2 * i + 1) // 5), 0] for i in range(17)])
    found = np.array([site.markers[str(i)].position for i in range(17)])
    board, found = board - board.mean(axis=0), found - found.mean(axis=0)
    median = np.median(np.linalg.norm(found @ nearest_rotation(board.T @ found).T - board, axis=1))
    capsys.readouterr()
    print(f"median {median:.4f} m")
    assert median < 0.005
