"""Recordings that are images or a video, with `camera.yaml`."""

import shutil

import cv2
import numpy as np
import pytest

from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.sensors.lens_file import load_lens, save_lens
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.site.reading import load_site

SITE = """
markers:
  0: {position: [-0.4, 0, 0], orientation: [0, 0, 0, 1], size: 0.2}
  1: {position: [0.4, 0.3, 0], orientation: [0, 0, 0, 1], size: 0.2}
  2: {position: [0.4, -0.3, 0], orientation: [0, 0, 0, 1], size: 0.2}
  3: {position: [0, 0.4, 0], orientation: [0, 0, 0, 1], size: 0.2}
robots:
  rig: {cameras: {eye: {orientation: [1, 0, 0, 0]}}}
"""
TIMES = np.arange(6) / 5


def place(time):
    return np.array([0.2 * time, -0.1 * time, 1.5])


def write_video(path, images, rate=5):
    video = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"MJPG"), rate, images[0].shape[::-1], False)
    for image in images:
        video.write(image)
    video.release()


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "walk"
    (folder / "images").mkdir(parents=True)
    (folder / "site.yaml").write_text(SITE)
    save_lens(folder / "camera.yaml", LENS)
    renderer = Renderer(load_site(folder / "site.yaml").markers, "DICT_6X6_50")
    for time in TIMES:
        image = renderer.render(Pose(place(time), np.diag([1.0, -1, -1])))
        cv2.imwrite(str(folder / f"images/{time:.1f}.jpg"), image)
    return folder


def as_video(folder, name="walk.avi", rate=5):
    write_video(folder / name, [cv2.imread(str(path), 0) for path in sorted(folder.glob("images/*"))], rate)
    shutil.rmtree(folder / "images")
    return folder / name


def converted(recording, *options):
    out = (recording if recording.is_dir() else recording.parent).parent / "out"
    assert main(["convert", str(recording), "--out", str(out), "--dictionary", "6x6_50", *options]) == 0
    return read_csv_folder(out).messages


@pytest.mark.parametrize("video", [False, True])
def test_replay_finds_the_dictionary_and_the_poses(folder, tmp_path, capsys, video):
    recording = as_video(folder) if video else folder
    assert main(["replay", str(recording), "--mode", "snapshot", "--out", str(tmp_path / "out")]) == 0
    assert "DICT_6X6_50" in capsys.readouterr().err
    poses = read_tum(tmp_path / "out/rig.tum")
    assert poses[:, 0] == pytest.approx(TIMES)
    assert poses[:, 1:4] == pytest.approx(np.array([place(time) for time in TIMES]), abs=0.02)


def test_check_reads_images(folder, tmp_path, capsys):
    assert main(["check", str(folder / "site.yaml"), str(folder), "--out", str(tmp_path)]) == 0
    assert "none seems out of place" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [("{}.5.jpg", 8.5, 1), ("17000000{:02}000000000.JPG", 1_700_000_008, 1), ("IMG_{}.jpeg", 0, 2)],
)
def test_names_give_the_times_or_else_the_order(folder, name, start, step):
    for number, path in enumerate(sorted(folder.glob("images/*")), 8):
        path.rename(path.with_name(name.format(number)))
    (folder / "images/._1.jpg").write_text("what macOS leaves")
    frames = converted(folder)
    assert [frame.time for frame in frames] == pytest.approx(start + step * np.arange(6), abs=1e-3)
    across = [next(s.position[0] for s in frame.sightings if s.marker == "0") for frame in frames]
    assert across == pytest.approx(-0.4 - 0.2 * TIMES, abs=0.01)


def test_a_videos_name_may_give_its_start(folder):
    as_video(folder, "100.25.avi")
    assert [frame.time for frame in converted(folder)] == pytest.approx(100.25 + TIMES)


def test_a_broken_image_and_one_of_another_size_are_named_and_skipped(folder, capsys):
    (folder / "images/0.2.jpg").write_bytes(b"")
    cv2.imwrite(str(folder / "images/0.4.jpg"), np.zeros((60, 80), np.uint8))
    assert len(converted(folder)) == 4
    said = capsys.readouterr().err
    assert "0.2.jpg cannot be decoded" in said
    assert "images are 80 x 60" in said


def test_a_video_that_is_cut_off_keeps_its_first_frames(folder, capsys):
    video = as_video(folder)
    video.write_bytes(video.read_bytes()[: video.stat().st_size // 2])
    assert 2 <= len(converted(folder)) <= 4
    assert "of its 6 frames" in capsys.readouterr().err


def test_markers_csv_wins_and_other_files_need_no_lens(folder, tmp_path, capsys):
    (folder / "camera.yaml").unlink()
    (folder / "odometry.csv").write_text("time,robot,x,y,z,qx,qy,qz,qw\n0,rig,0,0,0,0,0,0,1\n")
    assert main(["convert", str(folder), "--out", str(tmp_path / "first")]) == 0
    assert "is not read, since there is no camera.yaml" in capsys.readouterr().err
    save_lens(folder / "camera.yaml", LENS)
    (folder / "markers.csv").write_text("time,camera,marker,x,y,z\n0,eye,0,0,0,1\n")
    assert main(["convert", str(folder), "--out", str(tmp_path / "second")]) == 0
    assert "2 messages" in capsys.readouterr().out


def rewrite(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def unstamped_beside_odometry(folder):
    for path in list(folder.glob("images/*")):
        path.rename(path.with_name("photo " + path.name))
    (folder / "odometry.csv").write_text("time,robot,x,y,z,qx,qy,qz,qw\n0,rig,0,0,0,0,0,0,1\n")


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda f: (f / "camera.yaml").unlink(), "camera.yaml: no such lens file"),
        (lambda f: rewrite(f / "camera.yaml", "height: 600", "height: 640"), "camera.yaml is for 800 x 640"),
        (lambda f: rewrite(f / "camera.yaml", "camera_matrix", "K"), "needs 'camera_matrix'"),
        (lambda f: rewrite(f / "camera.yaml", "500.0", "3.6"), "too short to be in pixels"),
        (lambda f: as_video(f, "a.avi").write_bytes(b"RIFF" * 99), "a.avi: cannot be read as a video"),
        (lambda f: shutil.copy(as_video(f), f / "b.avi"), "name one as the recording"),
        (lambda f: shutil.rmtree(f / "images"), "has no images"),
        (lambda f: rewrite(f / "site.yaml", "{eye:", "{rear: {frame: r}, eye:"), "set camera_name"),
        (
            lambda f: [cv2.imwrite(str(p), cv2.imread(str(p)) * 0) for p in f.glob("images/*")],
            "no marker was found",
        ),
        (unstamped_beside_odometry, "name each image by its time"),
    ],
)
def test_refusals(folder, tmp_path, capsys, spoil, complaint):
    spoil(folder)
    assert main(["convert", str(folder), "--dictionary", "6x6_50", "--out", str(tmp_path / "out")]) == 1
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_lens_file_of_opencvs_is_read(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "camera.yaml"), cv2.FILE_STORAGE_WRITE)
    content = {"image_width": 800, "image_height": 600, "camera_matrix": LENS.matrix}
    for key, value in (content | {"distortion_coefficients": np.full((5, 1), 0.01)}).items():
        storage.write(key, value)
    storage.release()
    lens = load_lens(tmp_path / "camera.yaml")
    assert (lens.matrix.tolist(), lens.distortion.tolist()) == (LENS.matrix.tolist(), [0.01] * 5)


@pytest.mark.parametrize("video", [False, True])
def test_real_photographs_give_poses_within_two_centimetres(data, tmp_path, video):
    source, folder = data / "cameras/umd-square", tmp_path / "square"
    shutil.copytree(
        source, folder, ignore=shutil.ignore_patterns("*.csv", "truth"), copy_function=shutil.copyfile
    )
    for each in (folder, folder / "images"):
        each.chmod(0o755)
    times = sorted(float(path.stem) for path in folder.glob("images/*"))
    if video:
        as_video(folder, rate=1)
    assert main(["replay", str(folder), "--mode", "snapshot", "--out", str(tmp_path / "out")]) == 0
    poses, truth = read_tum(tmp_path / "out/rig.tum"), read_tum(source / "truth/rig.tum")
    taken = np.array(times)[poses[:, 0].round().astype(int)] if video else poses[:, 0]
    true = np.column_stack([np.interp(taken, truth[:, 0], axis) for axis in truth[:, 1:4].T])
    assert (np.linalg.norm(poses[:, 1:4] - true, axis=1) < 0.02).sum() >= 28
