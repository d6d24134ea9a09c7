"""A camera's part of a recording: `camera.yaml`, with a folder of images or a video."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.measurements import MarkerFrame
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.csv_folder import csv_files
from hybridloc_ros.recordings.recording import NOTE, Stream

if TYPE_CHECKING:
    from hybridloc_ros.sensors.aruco import MarkerDetector

LENS_FILE = "camera.yaml"
IMAGES = (".jpg", ".jpeg", ".png", ".bmp", ".pgm", ".ppm", ".tif", ".tiff", ".webp")
VIDEOS = (".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".wmv")
_BAGS = (".mcap", ".db3", ".bag", ".zstd")


def files_in(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """List a folder's files of some kinds, without the hidden ones that macOS leaves beside them."""
    paths = sorted(folder.glob("*"))
    return [p for p in paths if p.suffix.lower() in suffixes and not p.name.startswith(".") and p.is_file()]


def find_footage(path: Path) -> list[Path]:
    """Return the video that `path` is, or else a folder's `images` folder and its videos."""
    if not path.is_dir():
        return [path] if path.suffix.lower() in VIDEOS else []
    return [each for each in path.glob("[Ii]mages") if each.is_dir()] + files_in(path, VIDEOS)


def is_bag(path: Path) -> bool:
    """Tell whether a recording is to be read as a bag, and not as CSV files and footage."""
    if csv_files(path):
        return False
    return bool(files_in(path, _BAGS)) or not (find_footage(path) or (path / LENS_FILE).exists())


def footage_to_read(path: Path, problems: Problems) -> Path | None:
    """Return the images or the video in which a recording's markers are to be found, unless it has `markers.csv`."""
    tables, found = csv_files(path), find_footage(path)
    if "markers.csv" in tables or (tables and not found):
        return None
    if not found:
        raise InputError(f"{path}: has no images; put them in a folder called images, or add a video")
    if not (lens := found[0].parent / LENS_FILE).exists():
        if tables:
            problems.add(f"{NOTE}{found[0]} is not read, since there is no {LENS_FILE} beside it")
            return None
        raise InputError(f"{lens}: no such lens file, and images need one; `hybridloc lens` makes it")
    if len(found) > 1 and not found[0].is_dir():
        raise InputError(
            f"{path}: has the videos {listed([p.name for p in found])}; name one as the recording"
        )
    return found[0]


def read_footage(
    footage: Path, cameras: Sequence[str], detector: "MarkerDetector", problems: Problems, *, alone: bool
) -> Stream:
    """Detect the markers. Footage that is `alone` shares its clock with nothing, so its images need no stamps."""
    from hybridloc_ros.recordings.frames import read_frames
    from hybridloc_ros.sensors.lens_file import load_lens

    lens_path = footage.parent / LENS_FILE
    lens, camera = load_lens(lens_path), _camera_of(lens_path, cameras)
    frames, refusals = [], Problems()
    for time, image in read_frames(footage, problems, stamped=not alone):
        try:
            detections = detector.detect(image, lens)
        except InputError as error:
            refusals.add(f"{footage}: {error}")
        else:
            frames.append(MarkerFrame(time, camera, tuple(found.sighting for found in detections)))
    if not frames:
        raise InputError(refusals.counts.most_common(1)[0][0])
    problems.counts.update(refusals.counts)
    if not any(frame.sightings for frame in frames):
        complaint = (
            f"{footage}: no marker was found in its {len(frames)} images; check any --dictionary, and that the "
            "images are sharp and not mirrored"
        )
        if alone:
            raise InputError(complaint)
        problems.add(complaint)
    return Stream.of(frames)


def _camera_of(lens_path: Path, cameras: Sequence[str]) -> str:
    from hybridloc_ros.sensors.lens_file import camera_name

    if not cameras:
        raise InputError("the site lists no camera for the images; add one under the robot's `cameras`")
    if len(cameras) == 1:
        return cameras[0]
    if (name := camera_name(lens_path)) not in cameras:
        raise InputError(
            f"{lens_path}: set camera_name to the camera that took the images: {listed(cameras)}"
        )
    return name
