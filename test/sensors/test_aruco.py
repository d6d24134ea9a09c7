from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp, log
from hybridloc_ros.sensors.aruco import MarkerDetector
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.site.description import Marker

HEAD_ON = np.diag([1.0, -1, -1])


def detect(position, rotation=HEAD_ON, dictionary="DICT_4X4_50", noise=None):
    image = Renderer({"7": Marker(np.array(position), rotation, 0.2)}, dictionary).render(Pose())
    image = (
        image if noise is None else (image + noise.normal(0, 4, image.shape)).clip(0, 255).astype(np.uint8)
    )
    (detection,) = MarkerDetector(dictionary, 1.0, {"7": 0.2}).detect(image, LENS)
    return detection.sighting


def camera_info(k, d=(), p=(0,) * 12, model="plumb_bob", size=(0, 0), binning=0):
    roi = SimpleNamespace(x_offset=0, y_offset=0, height=0, width=0)
    return SimpleNamespace(
        k=np.ravel(k),
        d=d,
        r=np.eye(3).ravel(),
        p=np.ravel(p),
        distortion_model=model,
        height=size[0],
        width=size[1],
        binning_x=binning,
        binning_y=binning,
        roi=roi,
    )


@pytest.mark.parametrize(
    "dictionary", ["DICT_4X4_50", "6x6_250", "DICT_APRILTAG_36h11", "DICT_ARUCO_ORIGINAL"]
)
@pytest.mark.parametrize("spin", [0, 0.8, np.pi / 2, np.pi, -2.0])
def test_pose_of_a_rendered_marker(dictionary, spin):
    rotation = exp(np.array([0.3, -0.5, 0])) @ HEAD_ON @ about_z(spin)
    sighting = detect([0.3, -0.2, 1.5], rotation, dictionary)
    assert sighting.position == pytest.approx([0.3, -0.2, 1.5], abs=0.008)
    assert np.linalg.norm(log(sighting.rotation @ rotation.T)) < 0.02


def test_a_shift_of_a_third_of_a_pixel_is_followed():
    # Slightly turned, since the renderer places an upright edge only to a fifth of a pixel.
    before, after = (detect([x, 0, 2.0], HEAD_ON @ about_z(0.1)).position for x in (0.1, 0.1 + 0.3 * 2 / 500))
    assert 500 * (after[0] / after[2] - before[0] / before[2]) == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize("spin", [0, np.pi])
def test_a_head_on_marker_passes_through_the_image_centre(spin):
    for x in np.linspace(-0.02, 0.02, 9):
        sighting = detect([x, 0, 1.0], HEAD_ON @ about_z(spin))
        assert sighting.position == pytest.approx([x, 0, 1], abs=0.005)
        assert np.linalg.norm(log(sighting.rotation.T @ HEAD_ON @ about_z(spin))) < 0.1


def test_the_direction_to_a_small_head_on_marker_is_steady_though_its_pose_flips():
    rng = np.random.default_rng(0)
    rays = np.array([detect([0.1, 0.1, 3.5], noise=rng).position for _ in range(40)])
    assert (500 * (rays[:, :2] / rays[:, 2:]).std(axis=0) < 0.2).all()


@pytest.mark.parametrize("model", ["plumb_bob", "equidistant"])
def test_raw_and_rectified_pixels_give_one_direction(model):
    k, d = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]]), np.array([-0.1, 0.02, 0.001, 0.002])
    p, point = (
        np.array([[430.0, 0, 300, -25], [0, 440, 250, 0], [0, 0, 1, 0]]),
        np.array([[[0.4, -0.3, 1.0]]]),
    )
    project = cv2.projectPoints if model == "plumb_bob" else cv2.fisheye.projectPoints
    raw, rectified = project(point, np.zeros(3), np.zeros(3), k, d)[0], (p[:, :3] @ point.ravel())[:2]
    for pixel, flag in ((raw, False), (rectified, True)):
        lens = Lens.from_camera_info(camera_info(k, d, p, model), rectified=flag)
        assert lens.undistort(pixel).ravel() == pytest.approx([0.4, -0.3], abs=1e-4)


def test_a_calibration_for_another_image_size_is_refused_unless_binned():
    image = np.zeros((300, 400), np.uint8)
    with pytest.raises(InputError, match="400 x 300 but camera_info is for 800 x 600"):
        MarkerDetector().detect(
            image, Lens.from_camera_info(camera_info(LENS.matrix, size=(600, 800)), rectified=False)
        )
    binned = Lens.from_camera_info(camera_info(LENS.matrix, size=(600, 800), binning=2), rectified=False)
    assert (MarkerDetector().detect(image, binned), binned.matrix[0, 0]) == ([], 250)


@pytest.mark.parametrize(
    ("photograph", "dictionary", "ids"),
    [
        ("fiducials/tag_01_d7_14cm.png", "DICT_5X5_1000", [1]),
        ("fiducials/tag_245-246_d7_14cm.png", "DICT_5X5_1000", [245, 246]),
        ("opencv/singlemarkersoriginal.jpg", "DICT_6X6_250", [23, 40, 62, 98, 124, 203]),
        ("opencv/choriginal.jpg", "DICT_6X6_250", list(range(17))),
    ],
)
def test_real_photographs(data, photograph, dictionary, ids):
    image = cv2.imread(str(data / "photos" / photograph), cv2.IMREAD_GRAYSCALE)
    detections = MarkerDetector(dictionary).detect(image, Lens(LENS.matrix, np.zeros(5)))
    assert sorted(int(detection.sighting.marker) for detection in detections) == ids
    negative = MarkerDetector(dictionary).detect(255 - image, Lens(LENS.matrix, np.zeros(5)))
    assert sorted(int(detection.sighting.marker) for detection in negative) == ids
    if ids == [1]:
        expected = [(569.90, 201.56), (777.43, 206.85), (767.96, 415.38), (565.75, 409.24)]
        assert detections[0].corners == pytest.approx(np.array(expected), abs=1)


@pytest.mark.parametrize("dictionary", ["DICT_4X4_50", "DICT_APRILTAG_36h11"])
@pytest.mark.parametrize("depth", [0.7, 1.5, 3.0])
def test_a_white_on_black_marker_beside_an_ordinary_one(dictionary, depth):
    rotation, places = exp(np.array([0.3, -0.4, 0])) @ HEAD_ON, {"7": [-0.3, 0, 1], "8": [0.3, 0, 1]}
    markers = {name: Marker(depth * np.array(place), rotation, 0.2) for name, place in places.items()}
    image = Renderer(markers, dictionary).render(Pose())
    image[:, : image.shape[1] // 2] ^= 255
    sightings = [found.sighting for found in MarkerDetector(dictionary, 0.2).detect(image, LENS)]
    assert sorted(seen.marker for seen in sightings) == ["7", "8"]
    for seen in sightings:
        assert seen.position == pytest.approx(markers[seen.marker].position, abs=0.01 * depth)
        assert np.linalg.norm(log(seen.rotation @ rotation.T)) < 0.05


def matrix(fx=500.0, fy=500.0, cx=320.0, cy=240.0):
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


@pytest.mark.parametrize(
    ("info", "complaint"),
    [
        (camera_info(matrix(), size=(720, 1280)), "principal point .320, 240. is far from the middle"),
        (camera_info(matrix(cx=640, cy=360), size=(480, 640)), "principal point"),
        (camera_info(matrix(cx=0, cy=0), size=(480, 640)), "principal point"),
        (camera_info(matrix(3.6, 3.6), size=(480, 640)), "too short to be in pixels"),
        (camera_info(matrix(fy=250), size=(480, 640)), "differ too much"),
        (camera_info(matrix(), [0.5, 0.1, 0, 0], model="double_sphere"), "distortion model 'double_sphere'"),
        (camera_info(matrix(), [0.1, 0, 0, 0, 0.2], model="equidistant"), "5 'equidistant' coefficients"),
    ],
)
def test_an_implausible_camera_info_is_refused(info, complaint):
    with pytest.raises(InputError, match=f"camera_info .*{complaint}"):
        Lens.from_camera_info(info, rectified=False)


def test_a_matrix_that_is_binned_already_is_not_divided_again():
    lens = Lens.from_camera_info(camera_info(matrix(), size=(1920, 2560), binning=4), rectified=False)
    assert (lens.size, lens.matrix.tolist()) == ((480, 640), matrix().tolist())


def test_equidistant_coefficients_may_be_padded():
    lens = Lens.from_camera_info(
        camera_info(matrix(), [0.1, 0, 0, 0.2, 0], model="equidistant"), rectified=False
    )
    assert (lens.fisheye, lens.distortion.tolist()) == (True, [0.1, 0, 0, 0.2])
