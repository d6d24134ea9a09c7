"""A camera alone, whose sightings are made from noisy corners, as a detector makes them."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scenes import accused, errors, rmse, snapshots, track, within_95

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import MarkerFrame, Sighting
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.metrics import compare, score, trust
from hybridloc_ros.sensors.aruco import SQUARE, unit_square_pose
from hybridloc_ros.site.description import Camera, Marker, Robot, Site
from hybridloc_ros.site.reading import load_site

SIZE = 0.12
DOWNWARD = Pose(rotation=np.diag([1.0, -1, -1]))


def hovering(time):
    position = np.array([0.5 * np.sin(0.9 * time), 0.4 * np.cos(0.7 * time), 1.3 + 0.1 * np.sin(time)])
    return Pose(position, exp(np.array([0.2 * np.sin(1.3 * time), 0.2 * np.cos(time), 0.4 * time])))


def floor(side, *, pitch=0.3, path=hovering, **camera):
    """Return a square of markers on the floor, under a camera that looks straight down."""
    steps = pitch * (np.arange(side) - (side - 1) / 2)
    places = [np.array([x, y, 0.0]) for x in steps for y in steps]
    markers = {str(number): Marker(place, np.eye(3), SIZE) for number, place in enumerate(places)}
    robot = Robot(cameras={"camera": Camera(DOWNWARD, **{"noise_stated": False} | camera)})
    return SimpleNamespace(site=Site({}, markers, {"robot": robot}), robot="robot", path=path)


def corners_seen(room, seconds, noise, rate=10):
    """Yield each image's time, and its markers' corners (n, 4, 2) on the plane z = 1."""
    rng = np.random.default_rng(0)
    corners = np.array([marker.position + SIZE * SQUARE for marker in room.site.markers.values()])
    for time in np.arange(seconds * rate) / rate:
        seen = (room.path(time) @ DOWNWARD).inverse().apply(corners.reshape(-1, 3)).reshape(-1, 4, 3)
        yield time, rng.normal(seen[..., :2] / seen[..., 2:], noise)


def detected(room, seconds, noise, rate=10):
    for time, squares in corners_seen(room, seconds, noise, rate):
        poses = zip(room.site.markers, map(unit_square_pose, squares), strict=True)
        yield MarkerFrame(
            time, "camera", tuple(Sighting(name, SIZE * at, turn) for name, (at, turn) in poses)
        )


def pnp_rmse(room, seconds, noise):
    points, misses = np.vstack([marker.position + SIZE * SQUARE for marker in room.site.markers.values()]), []
    for time, squares in corners_seen(room, seconds, noise):
        _, turn, shift = cv2.solvePnP(points, squares.reshape(-1, 2), np.eye(3), None)
        misses.append(-exp(turn.ravel()).T @ shift.ravel() - room.path(time).position)
    return np.sqrt(np.mean(np.square(misses).sum(axis=1)))


def sigmas(room, position, rotation):
    frame = MarkerFrame(0.0, "camera", (Sighting("0", np.array(position, float), rotation),))
    return Scene(room.site).observations(frame)[0].sigmas


def test_a_sighting_weighs_by_its_size_distance_and_slant():
    slanted = exp(np.array([0.7, 0, 0])) @ DOWNWARD.rotation
    near, far = (sigmas(floor(1), [0, 0, distance], slanted) for distance in (1, 5))
    assert far.distance_ratio > 3 * near.distance_ratio
    assert far.slant > 3 * near.slant
    assert sigmas(floor(1), [0, 0, 1], DOWNWARD.rotation).slant > 4 * near.slant


def test_sigmas_that_a_site_states_hold_at_any_distance(tmp_path):
    for stated, expected in [(", orientation_sigma: 0.02", 0.02), ("", pytest.approx(0.7, abs=0.05))]:
        (tmp_path / "site.yaml").write_text(
            "markers: {0: {position: [0, 0, 0], size: 0.12}}\n"
            f"robots: {{robot: {{cameras: {{camera: {{orientation: [1, 0, 0, 0]{stated}}}}}}}}}"
        )
        room = SimpleNamespace(site=load_site(tmp_path / "site.yaml"))
        assert sigmas(room, [0, 0, 5], DOWNWARD.rotation).slant == expected


@pytest.mark.parametrize("noise", [0.0002, 0.002])
def test_snapshots_come_near_pnp_with_no_setting_for_the_noise(noise):
    room = floor(4)
    estimates = snapshots(room.site, detected(room, 3, noise))
    assert {estimate.status for estimate in estimates} == {"ok"}
    # Under white noise PnP is the best there is, and a pose holds only six of its corners' eight numbers.
    assert rmse(room, estimates) < 1.35 * pnp_rmse(room, 3, noise)
    assert within_95(room, estimates) > 0.85


def test_markers_placed_by_a_tape_measure_are_no_outliers():
    room, rng = floor(3, pitch=0.5), np.random.default_rng(1)
    rough = {
        name: Marker(rng.normal(marker.position, 0.008), exp(rng.normal(0, 0.02, 3)), SIZE)
        for name, marker in room.site.markers.items()
    }
    estimates = snapshots(replace(room.site, markers=rough), detected(room, 3, 0.0002))
    assert {(estimate.status, estimate.faults) for estimate in estimates} == {("ok", ())}
    assert within_95(room, estimates) > 0.85


def test_one_flipped_marker_of_a_tight_group_is_outvoted():
    room = floor(2, pitch=0.14, path=lambda _: Pose(np.array([0.8, 0.0, 2.5])))
    frames = [
        replace(frame, sightings=(*frame.sightings[:3], frame.sightings[3].flipped()))
        for frame in detected(room, 1, 0.0001)
    ]
    assert errors(room, snapshots(room.site, frames)).max() < 0.15


def test_markers_whose_orientations_have_other_axes_still_give_their_places():
    room, other_axes = floor(3, pitch=0.5), exp(np.full(3, 2 * np.pi / 3**1.5))
    copied = {name: replace(marker, rotation=other_axes) for name, marker in room.site.markers.items()}
    estimates = snapshots(replace(room.site, markers=copied), detected(room, 1, 0.0005))
    assert errors(room, estimates).max() < 0.02
    assert {estimate.status for estimate in estimates} == {"conflict"}


def test_tracking_learns_the_noise_and_keeps_up_with_the_snapshots():
    room = floor(3)
    frames = list(detected(room, 8, 0.0005, rate=20))
    estimates = track(room.site, frames)
    assert rmse(room, estimates, 3) < 1.3 * pnp_rmse(room, 8, 0.0005)
    assert estimates[-1].covariance[:3, :3].trace() < 0.02**2


def test_a_camera_that_is_swung_after_a_rest_is_followed_and_not_blamed():
    def swung(time):
        swing = np.sin(5 * max(time - 4, 0))
        return Pose(np.array([0.15 * swing, 0, 1.3]), exp(np.array([0.4, 0.3, 0.5]) * swing))

    room = floor(2, pitch=0.6, path=swung)
    estimates = track(room.site, detected(room, 8, 0.0005, rate=20))
    assert (accused(estimates), {estimate.status for estimate in estimates[5:]}) == ({}, {"ok"})
    assert errors(room, estimates).max() < 0.12  # the swing starts at 0.75 m/s, between two images


def test_a_lone_marker_is_tracked_through_head_on_and_from_a_flipped_start():
    room = floor(1, path=lambda time: Pose(np.array([0.8 * np.cos(0.6 * time), 0.03, 1.0])))
    frames = [
        replace(frame, sightings=(frame.sightings[0].flipped(),)) if index % 25 < 2 else frame
        for index, frame in enumerate(detected(room, 14, 0.0005, rate=20))
    ]
    estimates = track(room.site, frames)
    assert errors(room, estimates, 2).max() < 0.25  # the other path is up to 1.3 m away
    assert estimates[-1].status == "ok"


@pytest.mark.parametrize(
    ("name", "imu", "most"), [("four", "", 0.03), ("one", "", 0.15), ("one", "-imu", 0.15)]
)
def test_a_real_hand_held_camera(data, name, imu, most):
    folder = data / "cameras" / f"euroc-{name}"
    recording = read_csv_folder(folder)
    messages = [message for message in recording.messages if imu or isinstance(message, MarkerFrame)]
    compared = [compare(track(load_site(folder / f"site{imu}.yaml"), messages), recording.truth["rig"])]
    assert score(compared, planar=False)["rmse"] < most
    shares = trust(compared, planar=False)
    assert shares["ok"] > 0.9
    assert shares["confidently_wrong"] < 0.02
