"""The board as it is printed, photographed through known lenses."""

from functools import cache

import cv2
import numpy as np
import pytest
from manual import follow

from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.sensors.lens_file import load_lens
from hybridloc_ros.simulation.rendering import Renderer
from hybridloc_ros.site.reading import load_site

pdfium = pytest.importorskip("pypdfium2")

SIZE = 480, 640
BARREL = Lens(
    np.array([[520.0, 0, 326], [0, 516, 235], [0, 0, 1]]), np.array([-0.28, 0.09, 1e-3, -1e-3, 0]), SIZE
)
FISHEYE = Lens(
    np.array([[290.0, 0, 322], [0, 290, 243], [0, 0, 1]]), np.array([0.02, -0.01, 0, 0]), SIZE, True
)
PIXELS_PER_METRE = 4000


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    path = tmp_path_factory.mktemp("board") / "board.pdf"
    assert main(["markers", "--board", "--out", str(path)]) == 0
    page = pdfium.PdfDocument(path)[0].render(PIXELS_PER_METRE * 0.0254 / 72, grayscale=True)
    return cv2.GaussianBlur(page.to_numpy().squeeze(), (0, 0), 1.2)


@cache
def rays(lens):
    points = lens.undistort(np.indices(SIZE)[::-1].reshape(2, -1).T)
    return np.append(points, np.ones((len(points), 1)), axis=1).reshape(*SIZE, 3).astype(np.float32)


def photograph(folder, sheet, lens, count=12, tilt=0.5, spread=0.4):
    rng, middle = np.random.default_rng(0), np.array(sheet.shape[::-1]) / 2
    folder.mkdir()
    for number in range(count):
        around = np.array([np.cos(2.4 * number), np.sin(2.4 * number)])
        aim = np.append(around * [1, 0.7] * spread * (2 if lens.fisheye else 1), 1)
        turn = exp(np.array([*(tilt * around[::-1] * rng.choice([-1, 1], 2) * (not lens.fisheye)), 0]))
        turn = exp(np.array([-aim[1], aim[0], 0]) * 0.8 * lens.fisheye) @ turn @ exp(np.array([0, 0, number]))
        place = aim / np.linalg.norm(aim) * lens.matrix[0, 0] * rng.uniform(0.0006, 0.00075)
        on_sheet = cv2.transform(rays(lens), np.linalg.inv(np.column_stack([turn[:, :2], place])))
        pixels = (on_sheet[..., :2] / on_sheet[..., 2:] * PIXELS_PER_METRE + middle).astype(np.float32)
        image = cv2.remap(sheet, pixels, None, cv2.INTER_LINEAR, borderValue=120)
        image = rng.normal(20 + 0.8 * cv2.GaussianBlur(image, (0, 0), 0.7), 2)
        cv2.imwrite(str(folder / f"IMG_{number}.png"), image.astype(np.uint8))
    return str(folder)


@pytest.mark.parametrize("lens", [BARREL, FISHEYE], ids=["barrel", "fisheye"])
def test_the_lens_is_found(tmp_path, capsys, sheet, lens):
    assert main(["lens", photograph(tmp_path / "views", sheet, lens), "--out", str(tmp_path / "c.yaml")]) == 0
    found, said = load_lens(tmp_path / "c.yaml"), capsys.readouterr().out
    print(said)
    assert (found.size, found.fisheye) == (SIZE, lens.fisheye)
    assert found.matrix.diagonal() == pytest.approx(lens.matrix.diagonal(), rel=0.003)
    pixels = np.array([[320.0, 240], [90, 80], [560, 400]])
    assert found.undistort(pixels) == pytest.approx(lens.undistort(pixels), abs=0.006)
    assert "reprojection error 0." in said


def test_the_parts_that_were_not_covered_are_named(tmp_path, capsys, sheet):
    views = photograph(tmp_path / "views", sheet, BARREL, 8, spread=0.03)
    assert main(["lens", views, "--out", str(tmp_path / "c.yaml")]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "not covered" in line)
    assert "top left" in line
    assert "middle centre" not in line


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"count": 8, "tilt": 0}, "tilt the board"), ({"count": 3}, "only 3 distinct views")],
)
def test_views_that_cannot_fix_the_lens_are_refused(tmp_path, capsys, sheet, options, complaint):
    views = photograph(tmp_path / "views", sheet, BARREL, **options)
    for copy in range(4):  # more of the same must not count
        (tmp_path / f"views/copy {copy}.png").write_bytes((tmp_path / "views/IMG_0.png").read_bytes())
    assert main(["lens", views, "--out", str(tmp_path / "c.yaml")]) == 1
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "c.yaml").exists()


def test_no_board_is_refused_and_no_file_is_replaced_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("wall.png", np.zeros(SIZE, np.uint8))
    assert main(["lens", "."]) == 1
    assert "markers --board" in capsys.readouterr().err
    (tmp_path / "camera.yaml").write_text("mine")
    assert main(["lens", "."]) == 1
    assert "exists already" in capsys.readouterr().err


def test_undistortion_holds_to_the_corners_of_a_wide_image():
    ray = np.array([[-0.72, -0.52, 1.0]])
    pixel = cv2.projectPoints(ray, np.zeros(3), np.zeros(3), BARREL.matrix, BARREL.distortion)[0]
    assert BARREL.undistort(pixel) == pytest.approx(ray[:, :2], abs=2e-5)


def test_the_manual_leads_from_photographs_to_poses(tmp_path, monkeypatch, sheet):
    monkeypatch.chdir(tmp_path)
    photograph(tmp_path / "board", sheet, lens := Lens(BARREL.matrix, np.zeros(5), SIZE))
    (tmp_path / "walk/images").mkdir(parents=True)
    (site := tmp_path / "walk/site.yaml").write_text("""
        markers:
          0: {position: [-0.4, 0, 0], orientation: [0, 0, 0, 1], size: 0.2}
          1: {position: [0.4, 0.3, 0], orientation: [0, 0, 0, 1], size: 0.2}
          2: {position: [0.4, -0.3, 0], orientation: [0, 0, 0, 1], size: 0.2}
        robots:
          rig: {cameras: {eye: {orientation: [1, 0, 0, 0]}}}
    """)
    renderer, place = Renderer(load_site(site).markers, "DICT_4X4_50", lens), np.array([0.1, 0, 1.5])
    for time in np.arange(6) / 5:
        cv2.imwrite(f"walk/images/{time:.1f}.jpg", renderer.render(Pose(place, np.diag([1.0, -1, -1]))))
    follow("docs/cameras.md")
    assert np.linalg.norm(read_tum(tmp_path / "out/poses/rig.tum")[-1, 1:4] - place) < 0.03
