"""`floris_node` over a change of its site, and over a restart."""

import json
import time

import numpy as np
import pytest
import yaml
from scenes import hall, standing

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import heading
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate, Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.nodes.keeper import Keeper
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

ROOM = hall(Room().path, planar=True)
PLACES = {name: beacon.position.tolist() for name, beacon in ROOM.site.beacons.items()}


def write_site(path, places):
    beacons = {name: {"position": place} for name, place in places.items()}
    robots = {"robot": {"range_sensors": {"radio": {"position": [0, 0, 0.1]}}}}
    path.write_text(yaml.safe_dump({"planar": True, "beacons": beacons, "robots": robots}))
    return path


def test_beacons_are_moved_added_and_removed_while_driving_and_a_broken_file_changes_nothing(ros, tmp_path):
    first = {name: place for name, place in PLACES.items() if name != "A1"} | {"A0": [-2, -2, 0.2]}
    site = write_site(tmp_path / "site.yaml", first)
    radio = Uwb(ROOM.site, ROOM.path, UwbModel(rate=4))
    drive = list(until(9, radio.ranges(), wheel_odometry(ROOM.path, "robot")))
    player = ros.player(site=site)
    player.play(m for m in drive if m.time <= 4)

    site.write_text("planar: true\nbeacons:\n  A0: {position: [0, 0]}\nrobots: {}\n")
    refusal = ros.call("/floris_node/reload")
    assert not refusal.success
    assert "site.yaml:3: " in refusal.message
    player.play(m for m in drive if 4 < m.time <= 6)
    ros.says("floris_node", "beacon 'A0': at fault")

    write_site(site, {name: place for name, place in PLACES.items() if name != "A2"})
    reply = ros.call("/floris_node/reload")
    assert reply.success
    assert reply.message.endswith("added beacon 'A1'; removed beacon 'A2'; changed beacon 'A0'")
    player.play(m for m in drive if m.time > 6)
    assert "A0'" not in ros.says("floris_node", "unknown beacon 'A2'").message.partition("which has")[0]
    for stamps in (
        [e.time for e in player.estimates],
        [decoding.seconds(t.header.stamp) for t in player.links],
    ):
        assert stamps[-1] > 8.8
        assert np.diff(stamps).max() < 0.2
    for estimate in (estimate for estimate in player.estimates if estimate.time > 4):
        assert estimate.position == pytest.approx(ROOM.path(estimate.time).position, abs=0.3)
    assert not list(tmp_path.glob("ros/hybridloc"))  # since its clock is simulated


def test_a_parked_robot_has_its_heading_after_a_restart(ros, tmp_path):
    site, place = write_site(tmp_path / "site.yaml", PLACES), standing(2, 1, 2.0)(0)
    ranges, odometry = (
        ros.publisher(*each, listeners=0) for each in [(topics.RANGE, "/ranges"), (topics.ODOMETRY, "/odom")]
    )
    poses, noise = ros.record(topics.POSE, "/trusted_pose"), np.random.default_rng(0)

    def stand():
        odometry.publish(encode.odometry(now := time.time(), "odom", "base_link", Pose()))
        for name, beacon in ROOM.site.beacons.items():
            distance = np.linalg.norm(beacon.position - [2, 1, 0.1]) + noise.normal(0, 0.05)
            ranges.publish(encode.range(Range(now, "radio", name, float(distance))))

    node = ros.start("floris_node", site=site)
    hint = encode.stamped(topics.POSE, 0.0, "map")
    hint.pose.pose, hint.pose.covariance[[0, 7, 35]] = encode.pose(0.0, "", place).pose, 0.01
    hints = ros.publisher(topics.POSE, "/initialpose")
    ros.stage.meet("/floris_node")
    hints.publish(hint)
    ros.wait(
        lambda: any("orientation" in path.read_text() for path in tmp_path.glob("ros/*/*/robot.json")), stand
    )
    ros.stop(node)
    (file,) = tmp_path.glob("ros/hybridloc/site-*/robot.json")

    ros.stage.wait(lambda: True)
    poses.clear()
    node = ros.start("floris_node", site=site)
    ros.wait(lambda: poses, stand)
    assert heading(decoding.pose(poses[0].pose.pose).rotation) == pytest.approx(2.0, abs=0.05)
    ros.stop(node)

    file.write_text(file.read_text()[:50])
    ros.start("floris_node", site=site)
    ros.counted("floris_node", "robot.json: is damaged")


def test_the_pose_is_saved_at_rest_and_withdrawn_in_motion(tmp_path):
    def saved_after(places):
        for path in tmp_path.iterdir():
            path.unlink()
        keeper = Keeper(Tracker(Scene(ROOM.site)), ["robot"], tmp_path)
        for second, x in enumerate(places):
            keeper.note(Estimate(float(second), "robot", Pose.of([x, 0, 0]), 0.01 * np.eye(6), "ok"))
            keeper._writer.submit(int).result()
        pose = json.loads((tmp_path / "robot.json").read_text())["content"]["pose"]
        return pose and pose["position"][0]

    assert saved_after([1, 1]) == 1
    assert saved_after([1, 1, 2]) is None
    assert saved_after([1, 1, 2, 3, 3]) == 3
    assert saved_after([1, 1, 1.06, 1.12]) == 1.12
