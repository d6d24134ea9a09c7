import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenes import positions

from hybridloc_ros import Localizer
from hybridloc_ros.calibration.calibration_file import calibration_beside, save_calibration
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Odometry, Range
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.simulation.room import Room

ROOT = Path(__file__).parents[1]
BEACON, OTHER = "01:25:61:61:0b:00:00:01", "01:25:61:61:0b:00:00:02"
LEVEL = [0, 0, 0, 1]


@pytest.fixture
def site(tmp_path):
    path = shutil.copy(ROOT / "config/site.yaml", tmp_path / "site.yaml")
    path.write_text(path.read_text() + "    imus:\n      imu: {position: [0, 0, 0]}\n")
    save_calibration(calibration_beside(path), Room().calibration)
    return path


def add(localizer, m):
    if isinstance(m, Range):
        localizer.add_range(m.time, m.sensor, m.beacon, m.distance)
    elif isinstance(m, MarkerFrame):
        for s in m.sightings:
            turn = Pose(s.position, s.rotation).quaternion
            localizer.add_marker(m.time, m.camera, int(s.marker), s.position, turn)
    elif isinstance(m, Odometry):
        localizer.add_odometry(m.time, m.robot, m.pose.position, m.pose.quaternion)
    elif isinstance(m, ImuSample):
        localizer.add_imu(m.time, m.imu, m.acceleration, m.angular_velocity)


@pytest.mark.parametrize(("mode", "every"), [("tracking", 1), ("tracking", 70), ("snapshot", 1)])
def test_gives_the_poses_of_a_replay_however_seldom_it_is_asked(site, tmp_path, mode, every):
    messages = list(Room().measurements(9, imu=True))
    write_csv_folder(tmp_path, Recording(messages))
    assert main(["replay", str(tmp_path), "--mode", mode, "--out", str(tmp_path / "out")]) == 0
    rows = np.loadtxt(tmp_path / "out/robot.tum")[::-every][::-1]
    localizer, estimates = Localizer(site, mode), []
    assert localizer.estimate(0) is None
    for time in rows[:, 0]:
        while messages and messages[0].time <= time + 1e-6 * (mode == "snapshot"):
            add(localizer, messages.pop(0))
        estimates.append(localizer.estimate(time))
    assert positions(estimates) == pytest.approx(rows[:, 1:4], abs=1e-4)
    last = estimates[-1]
    assert abs(last.orientation @ rows[-1, 4:]) == pytest.approx(1, abs=1e-5)
    assert last.covariance.shape == (6, 6)
    assert last.status in (tmp_path / "out/robot.covariance.csv").read_text().splitlines()[-1].split(",")
    assert localizer.warnings == {}  # so the calibration was loaded


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("add_range", (np.nan, "listener", BEACON, 1), "time must be a finite number of seconds"),
        ("add_range", (1.7e18, "listener", BEACON, 1), "time must be a finite number of seconds"),
        ("add_range", (10**400, "listener", BEACON, 1), "time must be a finite number of seconds"),
        ("add_marker", (0, "camera", 1, [0, 0, 10**400]), "position must be 3 finite numbers"),
        ("add_range", ("0", "listener", BEACON, 1), "time must be"),
        ("add_range", (0, "tag", BEACON, 1), "unknown sensor 'tag'; the site file has: 'listener'"),
        ("add_range", (0, "listener", "A", 1), "unknown beacon 'A'"),
        ("add_range", (0, "listener", ["A"], 1), "beacon must be a name"),
        ("add_range", (0, "listener", BEACON, None), "distance must be a finite number of metres"),
        ("add_range", (0, "listener", BEACON, -1), "distance must not be negative"),
        ("add_range_difference", (0, "listener", BEACON, "B", 1), "unknown reference 'B'"),
        ("add_range_difference", (0, "listener", BEACON, BEACON, 1), "must differ"),
        ("add_range_difference", (0, "listener", BEACON, OTHER, np.inf), "difference must be"),
        ("add_marker", (0, "eye", 1, [0, 0, 1]), "unknown camera 'eye'"),
        ("add_marker", (0, "camera", 99, [0, 0, 1]), "unknown marker '99'"),
        ("add_marker", (0, "camera", 1, [0, 1]), "position must be 3 finite numbers"),
        ("add_marker", (0, "camera", 1, [0, 0, 1], [0, 0, 0, 0]), "orientation must be a quaternion"),
        ("add_odometry", (0, "rover", [0, 0, 0], LEVEL), "unknown robot 'rover'"),
        ("add_odometry", (0, "robot", [0, [0], 0], LEVEL), "position must be 3 finite numbers"),
        ("add_odometry", (0, "robot", [0, 0, 0], np.eye(3)), "orientation must be 4 finite numbers"),
        ("add_imu", (0, "gyro", [0, 0, 9.8], [0, 0, 0]), "unknown imu 'gyro'"),
        ("add_imu", (0, "imu", [0, 0, np.nan], [0, 0, 0]), "acceleration must be 3 finite numbers"),
        ("add_imu", (0, "imu", [0, 0, 9.8], 0), "angular_velocity must be 3 finite numbers"),
        ("estimate", (None,), "time must be"),
        ("estimate", (0, "rover"), "unknown robot 'rover'"),
        ("estimate", (-5,), "over 2 s before the newest measurement"),
    ],
)
def test_a_bad_argument_is_named(site, call, arguments, message):
    localizer = Localizer(site)
    localizer.add_range(0, "listener", BEACON, 3.0)
    with pytest.raises(ValueError, match=re.escape(message)):
        getattr(localizer, call)(*arguments)


def test_a_bad_site_or_mode_is_named(site):
    with pytest.raises(ValueError, match="did you mean 'tracking'"):
        Localizer(site, "traking")
    with pytest.raises(ValueError, match="site must be the path"):
        Localizer({"beacons": {}})
    with pytest.raises(ValueError, match="cannot be read"):
        Localizer(site.with_name("absent.yaml"))
    with pytest.raises(ValueError, match="robot must be given"):
        Localizer(ROOT / "config/team.yaml").estimate(0)
    site.write_text(site.read_text().replace("position: [-0.05, 0, 0.3]", "frame: listener_link"))
    with pytest.raises(ValueError, match="the mounts of 'listener' are on TF"):
        Localizer(site)


def test_a_stray_stamp_is_counted_and_costs_no_pose(site):
    room, localizer = Room(), Localizer(site)
    for count, m in enumerate(room.measurements(5)):
        add(localizer, m)
        if count == 60:
            localizer.add_range(50.0, "listener", BEACON, 3.0)
    assert localizer.estimate(5).position == pytest.approx(room.path(5).position, abs=0.05)
    assert [count for reason, count in localizer.warnings.items() if "is dropped" in reason] == [1]


def test_asking_once_for_a_time_far_ahead_does_not_lock_the_measurements_out(site):
    room, localizer = Room(), Localizer(site)
    for count, m in enumerate(room.measurements(10)):
        add(localizer, m)
        if count == 60:
            localizer.estimate(40.0)
    assert localizer.estimate(10).position == pytest.approx(room.path(10).position, abs=0.05)


def test_changing_an_estimate_changes_no_other(site):
    room, localizer = Room(), Localizer(site)
    for m in room.measurements(3):
        add(localizer, m)
    localizer.estimate(3).position[:] = 0
    assert localizer.estimate(3).position == pytest.approx(room.path(3).position, abs=0.05)


def test_the_tracker_is_imported_only_when_asked_for():
    code = "import sys; from hybridloc_ros import floris; sys.exit('hybridloc_ros.api' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
