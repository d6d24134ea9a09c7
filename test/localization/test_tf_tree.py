"""Mounts and odometry from the robot's TF tree, and odometry that has only a twist."""

import heapq
import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import positions, rmse, track

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import about_z, exp
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import (
    MarkerFrame,
    Odometry,
    Range,
    Sighting,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.site.transform_tree import TransformTree

ELSEWHERE = Pose(np.array([7.0, -3.0, 0.0]), about_z(2.0))


def on_tf(odometry, parent="odom", origin=ELSEWHERE):
    return StampedTransform(odometry.time, parent, "base_link", origin @ odometry.pose)


def intake(messages, site=None):
    """Return an estimator that has taken the messages in."""
    estimator = SnapshotLocalizer(Scene(site or surveyed_site()))
    for message in messages:
        estimator.add(message)
    return estimator


def step(history, start, end):
    return (history.at(start).inverse() @ history.at(end)).minus(Pose())


@pytest.mark.parametrize("angle", [0.0, 0.3, 3.1, math.pi])
@pytest.mark.parametrize("share", [0.25, 1.5])
def test_a_history_interpolates_along_the_shortest_turn(angle, share):
    start = Pose(np.array([1.0, 2, 3]), exp(np.array([0.3, -1, 0.5])))
    end = start.plus(np.array([1, 0, -1, *(angle * np.array([0.6, 0, 0.8]))]))
    history = PoseHistory(longest_gap=2, reach=1)
    history.add(1.0, end)
    history.add(0.0, start)
    assert history.at(share).minus(start.toward(end, share)) == pytest.approx(np.zeros(6), abs=1e-9)


def test_the_tree_keeps_only_the_links_that_matter_and_starts_over_with_the_clock():
    tree = TransformTree(["head"])
    assert not tree.add_stamped(StampedTransform(0, "base_link", "wheel", Pose()))
    for lap in (1, -1):
        for time in range(100):
            assert tree.add_stamped(
                StampedTransform(time, "neck", "head", Pose(np.array([lap * time, 0, 0.0])))
            )
        assert tree.lookup("neck", "head", 95.5).position[0] == pytest.approx(lap * 95.5)
    assert tree.followed == {"head", "neck"}
    assert tree.lookup("neck", "head", 50) is None
    assert tree.lookup("neck", "head", 101) is None


def test_odometry_on_tf_alone_serves_as_the_topic_does():
    room = Room(surveyed_site())
    messages = list(room.measurements(8, markers=False))
    from_tf = track(room.site, [on_tf(m) if isinstance(m, Odometry) else m for m in messages])
    assert from_tf[-1].oriented
    assert positions(from_tf)[-20:] == pytest.approx(positions(track(room.site, messages))[-20:], abs=0.02)


@pytest.mark.parametrize(("parent", "moves"), [("map", True), ("world", True), ("odom", False)])
def test_a_map_a_motion_capture_or_a_placeholder_is_not_odometry(parent, moves):
    messages = [
        on_tf(m if moves else replace(m, pose=Pose()), parent) if isinstance(m, Odometry) else m
        for m in Room().measurements(3, markers=False)
    ]
    assert intake(messages).odometry[0].times == []


def test_tf_takes_over_from_a_silent_topic_and_hands_back_without_a_leap():
    messages, wheels = [], PoseHistory(2, 1)
    for m in Room().measurements(8, markers=False):
        if isinstance(m, Odometry):
            wheels.add(m.time, m.pose)
            messages += [on_tf(m)] if 3 < m.time < 6 else [m, on_tf(m)]
        else:
            messages.append(m)
    estimator = intake(messages)
    assert step(estimator.odometry[0], 4.5, 7.5) == pytest.approx(step(wheels, 4.5, 7.5), abs=0.01)
    assert estimator.odometry_paths[0].at(7.5).minus(wheels.at(7.5)) == pytest.approx(np.zeros(6), abs=1e-9)
    assert not estimator.scene.problems.counts


def test_tf_on_another_clock_moves_neither_the_timeline_nor_the_replay():
    room = Room(surveyed_site())
    messages = list(room.measurements(3, markers=False))
    ahead = [on_tf(replace(m, time=m.time + 30)) if isinstance(m, Odometry) else m for m in messages]
    without = [m for m in messages if isinstance(m, Range)]
    assert positions(track(room.site, ahead)) == pytest.approx(positions(track(room.site, without)))


def test_a_twist_is_integrated_only_while_the_pose_stands_still():
    twist = (0.5, 0, 0, 0, 0, 0.2)
    circle = intake(Odometry(k / 10, "robot", Pose(), twist=twist) for k in range(51)).odometry[0]
    assert step(circle, 0, 5) == pytest.approx(
        [2.5 * math.sin(1), 2.5 - 2.5 * math.cos(1), 0, 0, 0, 1], abs=1e-3
    )
    poses = [Pose(np.array([min(k, 10) / 10, 0, 0])) for k in range(51)]
    stopped = intake(Odometry(k / 10, "robot", pose, twist=twist) for k, pose in enumerate(poses)).odometry[0]
    assert step(stopped, 0, 5) == pytest.approx([1, 0, 0, 0, 0, 0])
    garbled = intake(Odometry(k / 10, "robot", Pose(), twist=(math.nan,) * 6) for k in range(9)).odometry[0]
    assert step(garbled, 0, 0.8) == pytest.approx(np.zeros(6))


@pytest.fixture
def panning():
    """A site whose camera is on a joint, and its drive. The joint's angle comes only after each image."""
    room = Room(surveyed_site())
    body = room.site.robots["robot"]
    camera = replace(body.cameras["camera"], mount=None, frame="optical")
    site = replace(room.site, robots={"robot": replace(body, cameras={"camera": camera})})

    def head(time):
        return Pose(rotation=about_z(0.5 * abs(time % 0.8 - 0.4)))  # it turns back abruptly

    def seen(frame):
        move = (head(frame.time) @ room.base_from_camera).inverse() @ room.base_from_camera
        sightings = (
            Sighting(s.marker, move.apply(s.position), move.rotation @ s.rotation) for s in frame.sightings
        )
        return replace(frame, sightings=tuple(sightings))

    drive = [seen(m) if isinstance(m, MarkerFrame) else m for m in room.measurements(6, odometry=False)]
    joint = [StampedTransform(k / 5, "base_link", "head", head(k / 5)) for k in range(31)]
    fixed = StaticTransform("head", "optical", room.base_from_camera)
    return room, site, [fixed, *heapq.merge(drive, joint, key=lambda m: m.time)]


def test_a_moving_camera_is_taken_where_it_was_at_each_image(panning):
    room, site, messages = panning
    estimates = [e for e in replay(SnapshotLocalizer(Scene(site)), messages) if e.time > 2 and e.oriented]
    turns = [e.pose.minus(room.path(e.time))[5] for e in estimates]
    assert len(turns) > 25
    assert np.median(np.abs(turns)) < 0.02
    assert rmse(room, track(site, messages), after=2) < 0.05


def test_a_joint_that_falls_silent_is_named_and_its_camera_left_out(panning):
    _, site, messages = panning
    estimator = intake((m for m in messages if not isinstance(m, StampedTransform) or m.time < 2), site)
    assert any(
        "'optical' moves, but /tf does not give it" in reason for reason in estimator.scene.problems.counts
    )
    assert max(each.time for each in estimator.observations if each.link[0] == "camera") < 2.4
