import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from rclpy.qos import qos_profile_sensor_data
from scenes import positions, snapshots

from hybridloc_ros.cli.demo_runs import run_team
from hybridloc_ros.measurements import Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.crowd import Crowd
from hybridloc_ros.simulation.uwb import Uwb
from hybridloc_ros.simulation.warehouse import Warehouse
from hybridloc_ros.site.reading import load_site


def test_the_papers_experiment_followers_with_too_few_ranges_are_placed_by_the_robot_ahead(ros):
    """By snapshots. The demo's test has the same nodes track the convoy."""
    robots, limits = ["leader", "second", "third"], [0.1, 0.1, 0.2]
    transforms = ros.record(topics.TRANSFORMS, "/tf")
    run_team(ros.stage, share_folder() / "config/team.yaml", robots, 15.0, "snapshot")
    for robot, limit in zip(robots, limits, strict=True):
        rows = np.array([decoding.pose_row(message) for message in ros.stage.messages_on(f"/{robot}/truth")])
        poses = [decoding.estimate_of(m, robot) for m in ros.stage.messages_on(f"/{robot}/pose")[15:-5]]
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


def saved(site, folder):
    robots = {
        name: {
            "range_sensors": {
                key: {"position": s.mount.position.tolist(), "sigma": s.sigma}
                for key, s in robot.range_sensors.items()
            }
        }
        for name, robot in site.robots.items()
    }
    beacons = {name: {"position": beacon.position.tolist()} for name, beacon in site.beacons.items()}
    (folder / "site.yaml").write_text(yaml.safe_dump({"planar": True, "beacons": beacons, "robots": robots}))
    return folder / "site.yaml"


@pytest.mark.usefixtures("killable")
def test_eight_peers_track_in_motion_through_a_kill_and_a_restart(ros, tmp_path):
    """Neither r0 nor r4 hears a beacon, so each has a pose only by what reaches it over DDS."""
    house = Warehouse(4, 8)
    site, robots, start = saved(house.site, tmp_path), house.site.robots, 100.0
    messages = (
        m for m in house.measurements(120) if not (m.source in ("radio0", "radio4") and m.beacon[0] == "b")
    )
    periods = itertools.groupby(messages, lambda m: int(10 * m.time + 1e-6) + 1)

    def launch(name):
        return ros.stepped("cloris_node", namespace=f"/{name}", site=site, robot=name)

    nodes = {name: launch(name) for name in robots}
    radios = {f"radio{name[1:]}": ros.publisher(topics.RANGE, f"/{name}/ranges") for name in robots}
    wheels = {name: ros.publisher(topics.ODOMETRY, f"/{name}/odom") for name in robots}
    poses = {name: ros.record(topics.POSE, f"/{name}/pose") for name in robots}
    intruder = ros.publisher("std_msgs/msg/String", "/r0/peer_reports")
    for node in nodes.values():
        node.ready()

    def step():
        tick, due = next(periods)
        for m in (replace(m, time=start + m.time) for m in due):
            if isinstance(m, Range):
                radios[m.sensor].publish(encode.range(m))
            else:
                wheels[m.robot].publish(
                    encode.odometry(m.time, f"{m.robot}/odom", f"{m.robot}/base_link", m.pose)
                )
        for node in nodes.values():
            node.advance(start + tick / 10)

    def worst_after(count):
        """Drive until each running peer has given this many more poses, however long DDS takes to match them."""
        for own in poses.values():
            own.clear()
        ros.wait(lambda: all(len(poses[name]) >= count for name in nodes), step)
        found = [decoding.estimate_of(poses[name][-1], name) for name in nodes]
        return max(
            np.linalg.norm(e.pose.position - house.paths[e.robot](e.time - start).position) for e in found
        )

    assert worst_after(15) < 0.6
    ros.kill(nodes.pop("r4").process)
    intruder.publish(intruder.msg_type(data='{"version": 1, "sender": "r4"'))
    assert worst_after(10) < 0.6
    ros.counted("r0/cloris_node", "report cannot be read")
    nodes["r4"] = launch("r4")
    nodes["r4"].ready()
    assert worst_after(15) < 0.6

    assert "nothing has been learned" in ros.call("/r0/cloris_node/save_range_model").message
    assert ros.call("/r1/cloris_node/save_range_model").success
    learned = {name: b for name, b in load_site(site).beacons.items() if (b.offset, b.scale) != (0, 1)}
    offsets = dict(zip(house.site.beacons, Uwb(house.site, house.paths["r1"]).offsets, strict=True))
    assert {"b2", "b5", "b6"} <= learned.keys() < offsets.keys()  # those near it
    for name, beacon in learned.items():
        assert 7 * beacon.scale + beacon.offset == pytest.approx(7 + offsets[name], abs=0.2)


def test_a_peer_warns_of_a_bias_that_points_to_a_mistake(ros, tmp_path):
    house = Warehouse(3)
    site = saved(house.site, tmp_path)
    player = ros.player(executable="cloris_node", namespace="/r0", site=site, robot="r0")
    player.play(faults.scaled_ranges(house.measurements(10), "radio0", 0.7), rate=2)
    ros.counted("r0/cloris_node", "the ranges read far too short for the site")


@pytest.mark.usefixtures("killable")
def test_snapshot_peers_agree_with_the_centre_despite_loss_and_a_death(ros, tmp_path):
    crowd, rng = Crowd(4), np.random.default_rng(0)
    site, robots = saved(crowd.site, tmp_path), crowd.site.robots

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
    ros.kill(nodes.pop("r1").process)
    settle(set(robots) - {"r1"})
    nodes["r1"] = start("r1")
    nodes["r1"].ready()
    settle(set(robots))
