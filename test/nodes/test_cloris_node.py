import itertools

import numpy as np
import pytest
import yaml
from rclpy.qos import qos_profile_sensor_data
from scenes import positions, snapshots

from hybridloc_ros.cli.demo_runs import run_team
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.crowd import Crowd


@pytest.mark.parametrize(("mode", "limits"), [("snapshot", [0.1, 0.1, 0.2]), ("tracking", [0.05] * 3)])
def test_the_papers_experiment_followers_with_too_few_ranges_are_placed_by_the_robot_ahead(ros, mode, limits):
    robots = ["leader", "second", "third"]
    transforms = ros.record(topics.TRANSFORMS, "/tf")
    run_team(ros.stage, share_folder() / "config/team.yaml", robots, 15.0, mode)
    for robot, limit in zip(robots, limits, strict=True):
        rows = np.array([decoding.pose_row(message) for message in ros.stage.messages_on(f"/{robot}/truth")])
        poses = [decoding.estimate_of(message, robot) for message in ros.stage.messages_on(f"/{robot}/pose")][
            15:-5
        ]
        true = np.column_stack(
            [np.interp([e.time for e in poses], rows[:, 0], axis) for axis in rows[:, 1:4].T]
        )
        assert len(poses) > 100
        assert np.median(np.linalg.norm(positions(poses) - true, axis=1)) < limit
    links = {
        (link.header.frame_id, link.child_frame_id)
        for message in transforms[-50:]
        for link in message.transforms
    }
    assert {child for parent, child in links if parent == "map"} == {f"{robot}/odom" for robot in robots}
    drawings = ros.stage.messages_on("/visualization")
    assert any(shape.ns == "bearings" and shape.points for drawing in drawings for shape in drawing.markers)
    assert not ros.warnings()


def test_eight_peers_agree_with_the_centre_despite_loss_and_a_death(ros, tmp_path):
    crowd, rng, site = Crowd(8), np.random.default_rng(0), tmp_path / "site.yaml"
    robots = {name: {"range_sensors": {f"radio{name[1:]}": {"sigma": 0.03}}} for name in crowd.site.robots}
    beacons = {name: {"position": beacon.position.tolist()} for name, beacon in crowd.site.beacons.items()}
    site.write_text(yaml.safe_dump({"planar": True, "beacons": beacons, "robots": robots}))

    def start(name):
        remap = f"/{name}/peer_reports:=/{name}/after_loss"
        return ros.stepped("cloris_node", remap, namespace=f"/{name}", site=site, robot=name, mode="snapshot")

    # Every report passes through this test, which loses a fifth of them.
    for name in robots:
        onward = ros.publisher("std_msgs/msg/String", f"/{name}/after_loss", listeners=0)
        lossy = lambda message, onward=onward: rng.random() < 0.2 or onward.publish(message)  # noqa: E731
        ros.stage.subscribe("std_msgs/msg/String", f"/{name}/peer_reports", lossy, qos_profile_sensor_data)
    nodes = {name: start(name) for name in robots}
    radios = {name: ros.publisher(topics.RANGE, f"/{name}/ranges") for name in robots}
    poses = {name: ros.record(topics.POSE, f"/{name}/pose") for name in robots}
    for node in nodes.values():
        node.ready()
    ticks = itertools.count(100, 2)

    def measure():
        tick = next(ticks)
        for reading in crowd.measurements(tick / 10):
            radios[reading.sensor.replace("radio", "r")].publish(encode.range(reading))
        for now, node in itertools.product((tick / 10, (tick + 1) / 10), nodes.values()):
            node.advance(now)

    def settle(alive):
        heard = [
            m
            for m in crowd.measurements(0.0)
            if all(f"r{end[5:]}" in alive for end in (m.sensor, m.beacon) if end[0] == "r")
        ]
        central = {e.robot: e.pose.position for e in snapshots(crowd.site, heard)}
        for messages in poses.values():
            messages.clear()
        ros.wait(lambda: all(len(poses[name]) > 20 for name in alive), measure)

        def worst():
            return max(
                np.linalg.norm(decoding.pose(poses[name][-1].pose.pose).position - central[name])
                for name in alive
            )

        ros.wait(lambda: worst() < 0.005, measure)

    settle(set(robots))
    ros.kill(nodes.pop("r4").process)
    settle(set(robots) - {"r4"})
    nodes["r4"] = start("r4")
    nodes["r4"].ready()
    settle(set(robots))
