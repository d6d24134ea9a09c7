from dataclasses import replace

import numpy as np
import pytest
from scenes import errors, positions, rmse, snapshots, standing, within_95

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.measurements import MarkerFrame, Range, Sighting, StaticTransform
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.simulation.room import Faults, Room, example_site
from hybridloc_ros.site.description import Camera
from hybridloc_ros.site.reading import load_site

CLEAN = Faults(0, 0, 0)


def changed(room, duration, change):
    for m in room.measurements(duration):
        yield replace(m, sightings=tuple(change(m.sightings))) if isinstance(m, MarkerFrame) else m


@pytest.mark.parametrize("planar", [False, True])
def test_ranges_alone_give_a_position_and_no_attitude(planar):
    room = Room(replace(example_site(), planar=planar), standing(2, 1.5, 2.0))
    estimates = snapshots(room.site, room.measurements(15))
    assert np.median(errors(room, estimates, 2)) < 0.08  # of which 5 cm is the listener's lever
    assert not any(estimate.oriented for estimate in estimates)
    assert within_95(room, estimates) > 0.9


def test_without_bounds_the_mirror_image_is_admitted():
    room = Room(replace(example_site(), bounds=None), standing(2, 1.5), CLEAN)
    last = snapshots(room.site, room.measurements(4))[-1]
    assert (last.status, last.pose.position[2]) == ("mirror", pytest.approx(0, abs=0.05))
    assert last.covariance[2, 2] > 4


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("flip", [False, True])
def test_two_beacons_and_one_marker_in_either_pose(planar, flip):
    room = Room(replace(example_site(), planar=planar), standing(5.2, 2, -2.0), CLEAN)
    one = changed(room, 6, lambda sightings: [s.flipped() if flip else s for s in sightings[:1]])
    assert rmse(room, snapshots(room.site, [room.calibration, *one]), 2) < 0.06


def test_a_lone_marker_admits_its_other_pose():
    room = Room(replace(example_site(), bounds=None), standing(4, 1, 0.5), CLEAN)
    frames = [m for m in changed(room, 1, lambda sightings: sightings[:1]) if isinstance(m, MarkerFrame)]
    estimates = snapshots(room.site, [room.calibration, *frames])
    assert {estimate.status for estimate in estimates} == {"mirror"}
    assert np.median(errors(room, estimates)) < 0.15


@pytest.mark.parametrize(("count", "oriented"), [(2, False), (3, True)])
def test_markers_without_orientation_give_bearings_from_three_on(count, oriented):
    room = Room(path=standing(3.2, 2), faults=CLEAN)
    bare = changed(room, 4, lambda sightings: [Sighting(s.marker, s.position) for s in sightings[:count]])
    estimates = snapshots(room.site, [room.calibration, *bare])
    assert estimates[-1].oriented == oriented
    assert rmse(room, estimates, 2) < 0.08


def test_a_misread_id_does_not_move_the_fix():
    room = Room(path=standing(3.2, 2), faults=CLEAN)
    misread = changed(room, 4, lambda sightings: [replace(sightings[0], marker="1")])
    assert rmse(room, snapshots(room.site, [room.calibration, *misread]), 2) < 0.1


def test_too_few_ranges_give_a_reason_and_no_pose():
    room = Room(path=standing(5.2, 2))
    localizer = SnapshotLocalizer(Scene(room.site))
    assert list(replay(localizer, room.measurements(4))) == []
    assert localizer.statuses == ["too_few"]


def test_a_mount_waits_for_its_static_transform():
    room = Room(path=standing(3.2, 2), faults=CLEAN)
    robot = replace(room.site.robots["robot"], cameras={"camera": Camera(None, "optical")})
    scene = Scene(replace(room.site, robots={"robot": robot}))
    tree = [
        StaticTransform("footprint", "base_link", Pose(np.array([0, 0, 0.1]))),
        StaticTransform("footprint", "optical", Pose(np.array([0, 0, 0.1])) @ room.base_from_camera),
    ]
    measurements = list(room.measurements(4))
    half = len(measurements) // 2
    estimates = list(
        replay(
            SnapshotLocalizer(scene), [room.calibration, *measurements[:half], *tree, *measurements[half:]]
        )
    )
    assert list(scene.problems.counts) == [
        "no transform from 'base_link' to 'optical' yet; publish it on /tf_static"
    ]
    assert not any(estimate.oriented for estimate in estimates if estimate.time < 1.9)
    assert errors(room, estimates)[-1] < 0.05
    assert estimates[-1].oriented


def test_a_camera_frame_that_is_not_optical_draws_a_warning():
    room = Room()
    robot = replace(room.site.robots["robot"], cameras={"camera": Camera(Pose(), "camera_link")})
    scene = Scene(replace(room.site, robots={"robot": robot}))
    scene.mounts.camera_mount("camera")
    assert "name its optical frame" in next(iter(scene.problems.counts))


@pytest.mark.parametrize(("seen", "in_base"), [([0, 0, 2], [2.1, 0, 0.2]), ([-1, 0, 2], [2.1, 1, 0.2])])
def test_the_images_centre_is_ahead_and_its_left_is_left(seen, in_base):
    scene = Scene(example_site())
    assert scene.mounts.camera_mount("camera").apply(np.array(seen)) + scene.mounts.centre(
        0
    ) == pytest.approx(in_base)


def test_the_order_of_topics_changes_no_fix():
    room = Room()
    measurements = [room.calibration, *room.measurements(5)]
    slow_camera = sorted(measurements[1:], key=lambda m: m.time + 0.15 * isinstance(m, MarkerFrame))
    assert np.array_equal(
        positions(snapshots(room.site, measurements)),
        positions(snapshots(room.site, measurements[:1] + slow_camera)),
    )


def test_on_a_real_recording_markers_beat_ranges_alone(data):
    folder = data / "starloc-loop-2d_s5"
    recording, scene = read_csv_folder(folder), Scene(load_site(folder / "site.yaml"))
    observations, truth = (
        [observation for m in recording.messages for observation in scene.observations(m)],
        recording.truth["rig"],
    )
    alone = [
        observation
        for m in recording.messages
        if isinstance(m, Range)
        for observation in scene.observations(m)
    ]
    squares = []
    for time in (m.time for m in recording.messages if isinstance(m, MarkerFrame)):
        true = [np.interp(time, truth[:, 0], axis) for axis in truth[:, 1:4].T]
        fixes = [locate(scene, as_of(time, some)).estimate(time, scene, 0) for some in (observations, alone)]
        squares.append([np.sum((fix.pose.position - true) ** 2) for fix in fixes])
    with_markers, without = np.sqrt(np.mean(squares, axis=0))
    print(f"RMSE {with_markers:.3f} m with markers, {without:.3f} m without, at {len(squares)} instants")
    assert with_markers < 0.8 * without
