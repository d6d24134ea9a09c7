import cv2
import numpy as np
import pytest

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.sensors.aruco import MarkerDetector
from hybridloc_ros.sensors.dictionary_search import DictionarySearch
from hybridloc_ros.sensors.lighting import evenly_lit
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.site.description import Marker

TILTED = exp(np.array([0.3, -0.4, 0.2])) @ np.diag([1.0, -1, -1])
WALL = {
    str(n): Marker(np.array([0.5 * (n % 4) - 0.75, 0.5 * (n // 4) - 0.5, 1.6]), TILTED) for n in range(12)
}
LIGHTS = {
    "dim": 0.08,
    "falling off": np.geomspace(0.06, 1, LENS.size[1]),
    "half in shadow": np.repeat([0.1, 1], LENS.size[1] // 2),
}


def lit(image, light):
    return np.random.default_rng(0).normal(image * light, 2).round().clip(0, 255).astype(np.uint8)


def ids(detections):
    return sorted(int(found.sighting.marker) for found in detections)


@pytest.mark.parametrize("dictionary", ["DICT_4X4_50", "DICT_APRILTAG_36h11"])
@pytest.mark.parametrize("light", LIGHTS)
def test_markers_are_found_and_placed_in_poor_light(dictionary, light):
    image = lit(Renderer(WALL, dictionary).render(Pose()), LIGHTS[light])
    detections = MarkerDetector(dictionary).detect(image, LENS)
    assert ids(detections) == list(range(12))
    for found in detections:
        assert found.sighting.position == pytest.approx(WALL[found.sighting.marker].position, abs=0.02)


def test_good_light_is_left_alone():
    image = Renderer(WALL).render(Pose())
    assert abs(evenly_lit(image).astype(int) - image).max() < 10


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 500), (9, 9)])
def test_a_tiny_image_has_no_markers(shape):
    assert evenly_lit(np.zeros(shape, np.uint8)).shape == shape


def test_a_marker_that_fills_a_dim_image_is_found():
    image = Renderer({"0": Marker(np.array([0, 0, 0.16]), np.diag([1.0, -1, -1]))}).render(Pose())
    assert [ids(MarkerDetector().detect(lit(image, light), LENS)) for light in (1, 0.1)] == [[0], [0]]


@pytest.mark.parametrize("light", [1, 0.08])
def test_other_codes_and_noise_give_no_false_ids(light):
    for dictionary in ("DICT_APRILTAG_36h11", "DICT_7X7_50"):
        image = lit(Renderer(WALL, dictionary).render(Pose()), light)
        assert ids(MarkerDetector("DICT_4X4_1000").detect(image, LENS)) == []


@pytest.mark.parametrize("folder", ["umd-square", "frc-2024"])
def test_real_images_at_a_twelfth_of_the_light(data, folder):
    detector, lens = MarkerDetector("DICT_APRILTAG_36h11"), type(LENS)(LENS.matrix, LENS.distortion)
    images = [cv2.imread(str(path), 0) for path in sorted((data / "cameras" / folder).glob("images/*"))[::2]]
    clean, dim = (
        sum(len(detector.detect(x, lens)) for x in own) for own in (images, [lit(x, 0.08) for x in images])
    )
    assert dim >= 0.85 * clean > 0  # OpenCV 4.5 keeps 87% or more, and OpenCV 5 over 90%


@pytest.mark.parametrize(
    "dictionary",
    ["DICT_4X4_50", "DICT_6X6_50", "DICT_ARUCO_ORIGINAL", "DICT_APRILTAG_16h5", "DICT_APRILTAG_36h11"],
)
def test_the_dictionary_is_found_from_the_first_image(dictionary):
    search = DictionarySearch(WALL, 0.15, {})
    assert ids(search.detect(Renderer(WALL, dictionary).render(Pose()), LENS)) == list(range(12))
    assert search.dictionary == dictionary


def test_the_sites_ids_outvote_a_board_of_other_markers():
    others = {str(100 + n): marker for n, marker in enumerate(list(WALL.values())[4:])}
    image = Renderer(others, "DICT_5X5_250").render(Pose())
    image[:220] = Renderer({"2": WALL["2"]}, "DICT_APRILTAG_25h9").render(Pose())[:220]
    search = DictionarySearch(["2"], 0.15, {})
    assert (ids(search.detect(image, LENS)), search.dictionary) == ([2], "DICT_APRILTAG_25h9")
