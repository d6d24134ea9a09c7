"""A robot with one radio and wheels is switched off, and on again."""

import json
import math
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scenes import hall

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.memory import lasting_biases, load_memory, save_memory
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

SITE = hall(None, planar=True).site
LEFT = Pose(np.array([1.0, 1, 0]), about_z(0.7))
PARKED = Estimate(0.0, "robot", LEFT, np.diag([0.1, 0.1, 0.001, 0.001, 0.001, 0.05]) ** 2, "ok")


@pytest.fixture
def file(tmp_path):
    save_memory(tmp_path / "robot.json", "site", PARKED, {})
    return tmp_path / "robot.json"


def restarted(file, start, speed=0.0, seconds=3.0, seed=0):
    """Stand for 3 s and then drive straight on. Return the tracker, and each estimate with its error."""

    def path(time):
        return start @ Pose(np.array([speed * max(time - 3, 0.0), 0, 0]))

    tracker, radio = Tracker(Scene(SITE)), Uwb(SITE, path, UwbModel(rate=5), seed=seed)
    drive = until(seconds, radio.ranges(), wheel_odometry(path, "robot", seed=seed))
    estimates = replay(tracker, [load_memory(file, "site", "robot", 0), *drive])
    return tracker, [(e, e.pose.minus(path(e.time))) for e in estimates]


def heading_sigma(estimate):
    return estimate.covariance[5, 5] ** 0.5


@pytest.mark.parametrize("speed", [0.1, 0.5])
def test_a_robot_that_was_left_alone_knows_its_heading_at_once_and_keeps_it(file, speed):
    for estimate, error in restarted(file, LEFT, speed, 3 + 1.2 / speed)[1]:
        assert estimate.time < 1.5 or (
            estimate.status == "ok" and heading_sigma(estimate) < 0.3 and abs(error[5]) < 0.2
        )


def test_a_robot_that_was_carried_off_is_never_at_its_old_place_and_has_no_heading(file):
    _, run = restarted(file, Pose(np.array([5.0, 4, 0])))
    assert run[-1][0].status == "ok"
    assert not any(estimate.oriented or math.hypot(*error[:3]) > 1 for estimate, error in run)


@pytest.mark.parametrize(("turn", "speed"), [(math.pi, 0.5), (math.pi, 0.1), (-1.5, 0.3), (0.8, 1.0)])
def test_a_robot_that_was_turned_on_the_spot_loses_the_old_heading_within_a_metre(file, turn, speed):
    _, run = restarted(file, LEFT @ Pose(rotation=about_z(turn)), speed, 3 + 2 / speed)
    assert abs(next(error for estimate, error in run if estimate.time > 2.5)[5]) > 0.7
    for estimate, error in run:
        assert estimate.time < 3 + 1 / speed or abs(error[5]) < 3 * heading_sigma(estimate)
    assert heading_sigma(run[-1][0]) < 0.3
    assert not run[-1][0].faults


def test_the_biases_come_back_with_some_doubt_added(tmp_path):
    path, first = Room().path, Tracker(Scene(SITE))
    drive = until(10, Uwb(SITE, path, UwbModel(rate=5)).ranges(), wheel_odometry(path, "robot"))
    list(
        replay(
            first,
            (
                replace(m, distance=m.distance + 0.15) if getattr(m, "beacon", "") == "A3" else m
                for m in drive
            ),
        )
    )
    save_memory(tmp_path / "robot.json", "site", None, lasting_biases(first.learned, 0))
    biases = load_memory(tmp_path / "robot.json", "site", "robot", 0).biases
    assert {("wheels", 0), ("range scale", ""), ("offset", "radio"), ("offset", "A3")} <= biases.keys()
    gaussian, key = first.learned.gaussian, ("offset", "A3")
    assert biases[key][1][0, 0] > gaussian.marginal([gaussian.layout.variables[key]])[1][0, 0]
    second, _ = restarted(tmp_path / "robot.json", LEFT, seconds=0.05)
    assert second.learned.value(key) == first.learned.value(key) != 0


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda text: text[:100], "is damaged"),
        (lambda _: "", "is damaged"),
        (lambda _: "[]", "is damaged"),
        (lambda text: text.replace("[1.0, 1.0", "[7.0, 1.0"), "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "has the format 2"),
    ],
)
def test_a_file_that_cannot_be_used_is_named(file, spoil, complaint):
    file.write_text(spoil(file.read_text()))
    with pytest.raises(InputError, match=f"robot.json: {complaint}"):
        load_memory(file, "site", "robot", 0)


def test_a_memory_holds_for_one_site_however_its_file_is_laid_out(file):
    file.write_text(json.dumps(json.loads(file.read_text()), indent=2), encoding="utf-8-sig")
    assert load_memory(file, "site", "robot", 0).pose.minus(LEFT) == pytest.approx(np.zeros(6))
    with pytest.raises(InputError, match="another version of the site file"):
        load_memory(file, "edited", "robot", 0)


def test_a_kill_during_a_save_loses_only_that_save(file):
    code = (
        "import os, pathlib, sys; from hybridloc_ros.localization.memory import save_memory; "
        "os.fsync = lambda _: os.kill(os.getpid(), 9); save_memory(pathlib.Path(sys.argv[1]), 'site', None, {})"
    )
    assert subprocess.run([sys.executable, "-c", code, file], check=False).returncode == -signal.SIGKILL
    assert load_memory(file, "site", "robot", 0).pose.minus(LEFT) == pytest.approx(np.zeros(6))
    assert list(file.parent.iterdir()) == [file]
