import re
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest
from rclpy.qos import qos_profile_sensor_data
from scenes import errors, positions, snapshots, standing

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.decoding import estimate_of
from hybridloc_ros.nodes.base import LATCHED, encode
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

SITE = share_folder() / "config/site.yaml"


class Player:
    """Publishes measurements with /clock, as `ros2 bag play` would."""

    def __init__(self, ros, *, clock=True):
        self.ros = ros
        self.poses = ros.record(topics.POSE, "/pose")
        self.transforms = ros.record(topics.TRANSFORMS, "/tf")
        self.ranges = ros.publisher(topics.RANGE, "/ranges")
        self.markers = ros.publisher(topics.TRANSFORMS, "/markers")
        self.odometry = ros.publisher(topics.ODOMETRY, "/odom", qos_profile_sensor_data)
        self.clock = ros.publisher("rosgraph_msgs/msg/Clock", "/clock") if clock else None
        ros.wait(lambda: ros.reports)
        ros.spin(0.5)

    def send(self, m):
        if self.clock:
            self.clock.publish(self.clock.msg_type(clock=encode.pose(m.time, "", Pose()).header.stamp))
        if isinstance(m, Range):
            self.ranges.publish(encode.range(m))
        elif isinstance(m, MarkerFrame):
            self.markers.publish(encode.markers(m))
        else:
            self.odometry.publish(encode.odometry(m.time, "odom", "base_link", m.pose))

    def play(self, measurements, pause=0.01):
        for measurement in measurements:
            self.send(measurement)
            self.ros.spin(pause)
        self.ros.spin(0.3)

    @property
    def estimates(self):
        return [estimate_of(message, "robot") for message in self.poses]


def calibrate(ros, room):
    ros.publisher(topics.TRANSFORMS, "/calibration", LATCHED).publish(
        encode.calibration(0.0, room.calibration)
    )


def test_a_real_recording_over_dds_gives_the_fixes_of_a_replay(ros, data):
    folder = data / "starloc-loop-2d_s5"
    messages = read_csv_folder(folder).messages
    expected = snapshots(load_site(folder / "site.yaml"), messages)
    ros.start("floris_node", site=folder / "site.yaml", mode="snapshot")
    player = Player(ros, clock=False)
    due = np.array([estimate.time for estimate in expected])
    for message in messages:
        # Stay within half a second of the node, however busy the machine is.
        while len(player.poses) < np.searchsorted(due, message.time - 0.5):
            ros.executor.spin_once(timeout_sec=0.01)
        player.send(message)
        ros.spin(0.003)
    ros.wait(lambda: len(player.poses) >= len(expected))
    assert [estimate.time for estimate in player.estimates] == pytest.approx(due, abs=1e-6)
    assert positions(player.estimates) == pytest.approx(positions(expected), abs=1e-3)


def test_map_to_odom_composes_to_the_pose_and_goes_on_through_a_gap(ros):
    room = Room()
    ros.start("floris_node", site=SITE, use_sim_time=True)
    player, odometry = Player(ros), ros.record(topics.ODOMETRY, "/odometry")
    calibrate(ros, room)
    measurements = [m for m in room.measurements(18) if m.time < 8 or isinstance(m, Odometry)]
    player.play(m for m in measurements if isinstance(m, Odometry) or m.time > 0.2)
    ros.says("floris_node", "carried forward")

    links = [message.transforms[0] for message in player.transforms]
    assert {(link.header.frame_id, link.child_frame_id) for link in links} == {("map", "odom")}
    wheels = {round(m.time, 2): m.pose for m in measurements if isinstance(m, Odometry)}
    by_time = {
        round(decoding.seconds(link.header.stamp) - 0.5, 4): decoding.pose(link.transform) for link in links
    }
    checked = [
        (estimate_of(m, ""), m) for m in odometry if round(decoding.seconds(m.header.stamp), 4) in wheels
    ]
    assert len(checked) > 50
    for estimate, _ in checked:
        composed = by_time[round(estimate.time, 4)] @ wheels[round(estimate.time, 2)]
        assert estimate.pose.minus(composed) == pytest.approx(np.zeros(6), abs=0.02)
    assert checked[-1][1].twist.twist.linear.x == pytest.approx(0.5, abs=0.05)

    stamps = np.array([estimate.time for estimate in player.estimates])
    assert (np.diff(stamps) > 0).all()
    assert 17.5 < stamps[-1] < 18.1  # so none is wall time
    assert 60 < len(stamps) < 190  # one per period, less those that a busy machine skips
    spread = {round(e.time): np.trace(e.covariance[:2, :2]) for e in player.estimates}
    assert spread[17] > 5 * spread[7]


def test_a_looped_bag_gives_the_track_twice(ros):
    room = Room()
    ros.start("floris_node", site=SITE, use_sim_time=True)
    player = Player(ros)
    calibrate(ros, room)
    for _ in range(2):
        player.poses.clear()
        player.play(room.measurements(6, odometry=False), pause=0.025)
        settled = [estimate for estimate in player.estimates if 1 < estimate.time < 5.5]
        assert len(settled) > 25
        assert positions(settled) == pytest.approx(
            np.array([room.path(e.time).position for e in settled]), abs=0.2
        )
    assert player.transforms[-1].transforms[0].child_frame_id == "base_link"


def test_initialpose_is_honoured_and_the_range_model_is_saved(ros, tmp_path):
    site, room = shutil.copy(SITE, tmp_path / "site.yaml"), Room()
    ros.start("floris_node", site=site, use_sim_time=True)
    player, hints = Player(ros), ros.publisher(topics.POSE, "/initialpose")
    assert not ros.call("/floris_node/save_range_model").success
    long = [
        replace(m, distance=1.02 * m.distance) if isinstance(m, Range) else m
        for m in room.measurements(20, markers=False)
    ]
    player.play(long[:5])
    hint = encode.stamped(topics.POSE, 0.0, "map")
    hint.pose.pose = encode.pose(0.0, "map", room.path(0)).pose
    hint.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.07]).ravel()
    hints.publish(hint)
    ros.spin(0.3)
    player.play(long[5:15])
    assert player.estimates[-1].oriented  # which ranges could not have told so soon
    player.play(long[15:])
    assert ros.call("/floris_node/save_range_model").success
    beacon = next(iter(load_site(site).beacons.values()))
    assert 3 * beacon.scale + beacon.offset == pytest.approx(3.06, abs=0.05)
    assert "# Where a robot can be." in site.read_text()


def test_diagnostics_name_silent_topics_unknown_ids_and_bad_numbers(ros):
    ros.start("floris_node", site=SITE)
    ros.says("floris_node", "nothing heard on /ranges")
    ranges = ros.publisher(topics.RANGE, "/ranges", qos_profile_sensor_data)

    def send(beacon, distance):
        now = ros.node.get_clock().now().nanoseconds / 1e9
        return lambda: ranges.publish(encode.range(Range(now, "", beacon, distance)))

    assert (
        "01:25:61:61:0b:00:00:01"
        in ros.says("floris_node", "unknown beacon 'kitchen'", send("kitchen", 2.0)).message
    )
    ros.says("floris_node", "is not between 0 and", send("01:25:61:61:0b:00:00:01", float("nan")))
    ros.says("floris_node", "has no frame_id", send("", 2.0))


@pytest.mark.parametrize(
    ("stamp", "reason"),
    [(lambda now: now + 30, "ahead of"), (lambda now: now - 1e9, "behind"), (lambda _: 0.0, "zero")],
    ids=["ahead", "behind", "zero"],
)
def test_a_sensor_on_another_clock_is_named_and_does_not_silence_the_rest(ros, stamp, reason):
    ros.start("floris_node", site=SITE)
    player, room = Player(ros, clock=False), Room(path=standing(3, 2))
    chirps = (chirp for chirp in room.chirps() if np.isfinite(chirp.distance))

    def send():  # the odd one first, and more often
        for _ in range(3):
            player.odometry.publish(encode.odometry(stamp(time.time()), "odom", "base_link", Pose()))
        ros.spin(0.02)
        player.ranges.publish(encode.range(replace(next(chirps), time=time.time())))

    message = ros.says("floris_node", "robot: localized", send).message
    assert re.search(f"the stamps of 'robot' are [^|]*{reason}", message)
    assert player.estimates[-1].time == pytest.approx(time.time(), abs=2)
    assert player.estimates[-1].pose.position[:2] == pytest.approx([3, 2], abs=0.3)


def test_static_transforms_that_come_late_are_named_and_then_used(ros, tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(SITE.read_text().replace("position: [-0.05, 0, 0.3]", "frame: listener_link"))
    ros.start("floris_node", site=site, use_sim_time=True)
    player, room = Player(ros), Room()
    measurements = list(room.measurements(8, markers=False))
    player.play(m for m in measurements if m.time < 2)
    ros.says("floris_node", "no transform from 'base_link' to 'listener_link'")
    assert not player.poses
    link = "base_link", "listener_link", room.site.robots["robot"].range_sensors["listener"].mount
    ros.publisher(topics.TRANSFORMS, "/tf_static", LATCHED).publish(encode.transforms(0.0, [link]))
    ros.spin(0.3)
    player.play(m for m in measurements if m.time >= 2)
    assert errors(room, player.estimates)[-1] < 0.15


def test_with_ranges_at_one_hertz_tf_always_covers_the_present(ros):
    ros.start("floris_node", site=SITE, use_sim_time=True)
    player, room, leads = Player(ros), Room(), []
    measurements = list(room.measurements(12, markers=False))
    player.play(m for m in measurements if m.time < 4)
    slow = {int(m.time): m for m in measurements if isinstance(m, Range)}.values()

    def covered_until():
        return decoding.seconds(player.transforms[-1].transforms[0].header.stamp)

    for m in (m for m in measurements if m.time >= 4 and (isinstance(m, Odometry) or m in slow)):
        player.send(m)
        # The clock stands still meanwhile. Sending again prompts a period that a busy node has skipped.
        ros.wait(lambda: covered_until() > m.time, lambda: player.send(m))  # noqa: B023
        leads.append(covered_until() - m.time)
    assert len(leads) > 150
    assert max(leads) <= 0.5 + 1e-6


def test_odometry_alone_does_not_outvote_ranges_on_another_clock(ros):
    ros.start("floris_node", site=SITE)
    player = Player(ros, clock=False)
    chirps = (chirp for chirp in Room(path=standing(3, 2)).chirps() if np.isfinite(chirp.distance))

    def send():
        player.send(Odometry(time.time(), "robot", Pose()))
        for _ in range(3):
            player.send(replace(next(chirps), time=time.time() + 30))

    ros.wait(lambda: len(player.poses) > 10, send)
    assert player.estimates[-1].pose.position[:2] == pytest.approx([3, 2], abs=0.3)


def test_a_base_with_a_parent_on_tf_gets_no_second_one(ros):
    ros.start("floris_node", site=SITE, use_sim_time=True)
    player, tf = Player(ros), ros.publisher(topics.TRANSFORMS, "/tf", listeners=2)
    wheels = encode.transforms(0.0, [("odom", "base_link", Pose())])
    tf.publish(wheels)
    ros.spin(0.3)
    player.play(Room().measurements(3, markers=False, odometry=False))
    ros.says("floris_node", "`odom` is silent", lambda: tf.publish(wheels))
    assert player.poses
    assert {link.header.frame_id for message in player.transforms for link in message.transforms} == {"odom"}


def test_a_base_under_a_static_parent_is_placed_through_that_parent(ros):
    ros.start("floris_node", site=SITE, use_sim_time=True)
    player, link = Player(ros), ("base_footprint", "base_link", Pose(np.array([0, 0, 0.1])))
    ros.publisher(topics.TRANSFORMS, "/tf_static", LATCHED).publish(encode.transforms(0.0, [link]))
    ros.spin(0.3)
    player.play(Room().measurements(5, markers=False, odometry=False), pause=0.03)
    assert {message.transforms[0].child_frame_id for message in player.transforms} == {"base_footprint"}
    assert player.transforms[-1].transforms[0].transform.translation.z == pytest.approx(
        player.estimates[-1].pose.position[2] - 0.1, abs=0.05
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "parameter 'site' is not set"),
        ({"site": "/no/such.yaml"}, "/no/such.yaml: cannot be read"),
        ({"site": SITE, "mode": "traking"}, "did you mean 'tracking'"),
        ({"site": SITE, "frequency": "fast"}, "parameter 'frequency' is 'fast'"),
        ({"site": SITE.with_name("team.yaml")}, "expected one of: leader, second, third"),
    ],
)
def test_bad_parameters_end_in_one_line(ros, parameters, message):
    assert message in ros.refusal("floris_node", **parameters)


def test_a_misspelt_parameter_is_named_but_another_nodes_is_not(ros):
    ros.start("floris_node", site=SITE, frequncy=5.0, port="/dev/ttyUSB0")
    ros.wait(lambda: ros.status("floris_node"))
    ros.wait(lambda: "'frequncy' is unknown, and ignored; did you mean 'frequency'?" in ros.log.read_text())
    assert "'port'" not in ros.log.read_text()


def test_a_malformed_command_line_gets_the_usage(ros):
    assert "-p NAME:=VALUE" in ros.refusal("floris_node", "no remap")
