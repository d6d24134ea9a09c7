"""`floris_node` in a robot's TF tree."""

import heapq
from dataclasses import replace

import numpy as np
import pytest
from scenes import errors

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range, StampedTransform, StaticTransform
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room

SITE = share_folder() / "config/site.yaml"
TOLERANCE = 0.5  # the default of `transform_tolerance`


def on_tf(odometry):
    return StampedTransform(odometry.time, "odom", "base_link", odometry.pose)


def misses(room, links, measurements):
    """Return how far each `map -> odom` puts the base from the truth, in metres and radians."""
    wheels = {round(m.time, 2): m.pose for m in measurements if isinstance(m, Odometry)}
    times = [round(decoding.seconds(link.header.stamp) - TOLERANCE, 2) for link in links]
    steps = [
        (decoding.pose(link.transform) @ wheels[time]).minus(room.path(time))
        for link, time in zip(links, times, strict=True)
        if time in wheels
    ]
    return np.linalg.norm(np.reshape(steps, (-1, 2, 3)), axis=2)


def test_map_to_odom_composes_to_the_pose_and_goes_on_through_a_gap(ros):
    room, player = Room(), ros.player(site=SITE)
    player.send(room.calibration)
    measurements = [m for m in room.measurements(18) if 0.2 < m.time < 8 or isinstance(m, Odometry)]
    player.play(measurements)
    ros.says("floris_node", "carried forward")

    assert {link.child_frame_id for link in player.links} == {"odom"}
    wheels = {round(m.time, 2): m.pose for m in measurements if isinstance(m, Odometry)}
    poses = {round(e.time, 2): e.pose for e in (decoding.estimate_of(m, "") for m in player.odometry)}
    assert len(player.links) > 160
    for link in player.links[:-1]:
        time = round(decoding.seconds(link.header.stamp) - TOLERANCE, 2)
        assert poses[time].minus(decoding.pose(link.transform) @ wheels[time]) == pytest.approx(
            np.zeros(6), abs=1e-6
        )
    assert player.odometry[-1].twist.twist.linear.x == pytest.approx(0.5, abs=0.05)

    stamps = np.array([estimate.time for estimate in player.estimates])
    assert (np.diff(stamps) > 0).all()
    assert 17.85 < stamps[-1] < 18.01  # so none is wall time
    assert 170 <= len(stamps) <= 180  # one per period
    spread = {round(e.time): np.trace(e.covariance[:2, :2]) for e in player.estimates}
    assert spread[17] > 5 * spread[7]


def test_tf_begins_once_the_pose_has_settled_and_then_always_covers_the_present(ros):
    room, player = Room(), ros.player(site=SITE)
    measurements = list(room.measurements(14, markers=False))
    slow = {int(m.time): m for m in measurements if isinstance(m, Range)}.values()  # one a second
    player.play(m for m in measurements if m.time < 7 or isinstance(m, Odometry) or m in slow)
    stamps = [decoding.seconds(link.header.stamp) - TOLERANCE for link in player.links]
    assert player.estimates[0].time + 1 < stamps[0] < 7
    assert stamps == pytest.approx(np.arange(stamps[0], 14.05, 0.1))
    assert (misses(room, player.links, measurements).max(axis=0) < [0.3, 0.2]).all()


@pytest.mark.parametrize("topic", [False, True], ids=["tf alone", "an ekf owns tf"])
def test_map_to_odom_is_against_the_odometry_that_is_on_tf(ros, topic):
    room, player = Room(), ros.player(site=SITE)
    drift, measurements = (
        Pose(np.array([1.0, -2, 0]), about_z(0.4)),
        list(room.measurements(10, markers=False)),
    )

    def send(m):
        player.send(on_tf(m) if isinstance(m, Odometry) else m)
        if topic and isinstance(m, Odometry):
            player.send(replace(m, pose=drift @ m.pose))

    player.play(measurements, send=send)
    assert {link.child_frame_id for link in player.links} == {"odom"}
    assert (misses(room, player.links, measurements)[-1] < [0.1, np.radians(5)]).all()


def test_tf_may_be_under_the_namespace_as_nav2_has_it(ros):
    room, own = Room(), ros.record(topics.TRANSFORMS, "/rover/tf")
    player = ros.player("/tf:=tf", "/tf_static:=tf_static", namespace="/rover", site=SITE)
    player.tf_topic, measurements = "tf", list(room.measurements(8, markers=False))
    player.play(on_tf(m) if isinstance(m, Odometry) else m for m in measurements)
    links = [link for message in own for link in message.transforms if link.header.frame_id == "map"]
    assert misses(room, links, measurements)[-1, 0] < 0.1
    assert not player.transforms


def test_a_base_with_a_parent_on_tf_gets_no_second_one(ros):
    player = ros.player(site=SITE)
    still = [StampedTransform(tick / 10, "odom", "base_link", Pose()) for tick in range(120)]
    player.play(
        heapq.merge(still, Room().measurements(12, markers=False, odometry=False), key=lambda m: m.time)
    )
    assert {link.child_frame_id for link in player.links} == {"odom"}


def test_a_base_under_a_static_parent_is_placed_through_that_parent(ros):
    player = ros.player(site=SITE)
    player.send(StaticTransform("base_footprint", "base_link", Pose(np.array([0, 0, 0.1]))))
    player.play(Room().measurements(5, markers=False, odometry=False))
    assert {link.child_frame_id for link in player.links} == {"base_footprint"}
    height = player.odometry[-1].pose.pose.position.z
    assert player.links[-1].transform.translation.z == pytest.approx(height - 0.1, abs=1e-3)


def test_static_transforms_that_come_late_are_named_and_then_used(ros, tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(SITE.read_text().replace("position: [-0.05, 0, 0.3]", "frame: listener_link"))
    player, room = ros.player(site=site), Room()
    measurements = list(room.measurements(8, markers=False))
    player.play(m for m in measurements if m.time < 2)
    ros.counted("floris_node", "no transform from 'base_link' to 'listener_link'")
    assert not player.poses
    player.send(StaticTransform("base_link", "listener_link", Pose(np.array([-0.05, 0, 0.3]))))
    player.play(m for m in measurements if m.time >= 2)
    assert errors(room, player.estimates)[-1] < 0.15


def test_a_camera_on_a_pan_joint_is_taken_at_each_images_stamp(ros, tmp_path):
    site, room = tmp_path / "site.yaml", Room()
    site.write_text(
        SITE.read_text().partition("    cameras:")[0] + "    cameras: {camera: {frame: camera}}\n"
    )
    player, fixed = ros.player(site=site), room.base_from_camera
    player.send(room.calibration)

    def send(m):
        if isinstance(m, MarkerFrame):
            mount = Pose(fixed.position, about_z(0.5 * np.sin(m.time)) @ fixed.rotation)
            turn = mount.rotation.T @ fixed.rotation
            seen = (replace(s, position=turn @ s.position, rotation=turn @ s.rotation) for s in m.sightings)
            player.send(replace(m, sightings=tuple(seen)))
            m = StampedTransform(m.time, "base_link", "camera", mount)
        player.send(m)

    player.play(room.measurements(8, odometry=False), send=send)
    turns = [e.pose.minus(room.path(e.time))[5] for e in player.estimates if e.time > 2]
    assert np.degrees(np.sqrt(np.mean(np.square(turns)))) < 3
