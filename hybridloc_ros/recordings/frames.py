"""Reads the images of a folder or a video, with their stamps, and shows the progress."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.footage import IMAGES, files_in
from hybridloc_ros.recordings.recording import NOTE
from hybridloc_ros.sensors.images import decoded

_STILLS_APART = 2.0  # seconds, for photographs whose names give no time
_LATEST = 1e11  # seconds. A larger stamp counts milli-, micro- or nanoseconds since 1970.
_WHOLE = 0.9  # of the frames that a video's header promises; some formats only estimate that number

Frames = Iterator[tuple[float, Array]]


def read_frames(footage: Path, problems: Problems, *, stamped: bool) -> Frames:
    """Yield stamps and grey images, in time order. With `stamped`, an image's name must give its time."""
    return _images(footage, problems, stamped=stamped) if footage.is_dir() else _video(footage, problems)


def _images(folder: Path, problems: Problems, *, stamped: bool) -> Frames:
    paths = files_in(folder, IMAGES)
    if not paths:
        raise InputError(f"{folder}: holds no images; JPEG, PNG, TIFF, BMP, WebP and PGM are read")
    stamps = _stamps(paths, problems, stamped=stamped)
    unread = []
    for path in tqdm(sorted(stamps, key=stamps.__getitem__), "images", leave=False, disable=None):
        try:
            yield stamps[path], decoded(np.fromfile(path, np.uint8), str(path))
        except OSError as error:
            unread.append(f"{path} cannot be read ({error.strerror})")
        except InputError as error:
            unread.append(str(error))
    if len(unread) == len(stamps):
        raise InputError(unread[0])
    problems.counts.update(unread)


def _stamps(paths: Sequence[Path], problems: Problems, *, stamped: bool) -> dict[Path, float]:
    """Take the times from the names. If most give none, space the images out in the order of their names."""
    named = {path: _seconds(path.stem) for path in paths if re.fullmatch(r"-?\d+([.,]\d+)?", path.stem)}
    unnamed = [path for path in paths if path not in named]
    mend = "name each image by its time in seconds, as in 12.345.jpg"
    if len(named) > len(unnamed):
        if unnamed:
            problems.add(f"{unnamed[0]} is left out, since its name is not a time; {mend}", len(unnamed))
        return named
    if stamped:
        raise InputError(f"{unnamed[0]}: to be used with the other sensors, {mend}")
    problems.add(
        f"{NOTE}the images' names are not times, so the images are taken as {_STILLS_APART:g} s apart"
    )
    in_order = sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name))
    return {path: index * _STILLS_APART for index, path in enumerate(in_order)}


def _seconds(text: str) -> float:
    stamp = float(text.replace(",", "."))
    return stamp if stamp < _LATEST else stamp / 1000.0 ** math.ceil(math.log(stamp / _LATEST, 1000))


def _video(path: Path, problems: Problems) -> Frames:
    """Yield a video's frames. It starts at zero, or at the time that is its name, as in 1700000000.25.mp4."""
    start = float(path.stem) if re.fullmatch(r"\d+\.\d+", path.stem) else 0.0
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # its complaints about damage are repeated below
    video, count, time = cv2.VideoCapture(str(path.resolve())), 0, -math.inf
    try:
        video.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # the lens is calibrated in the sensor's own orientation
        promised, rate = max(int(video.get(cv2.CAP_PROP_FRAME_COUNT)), 0), video.get(cv2.CAP_PROP_FPS)
        with tqdm(desc="frames", total=promised or None, leave=False, disable=None) as progress:
            while (frame := video.read())[0]:
                stamp = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
                # OpenCV 4.5 stamps the last few frames with zero.
                time, count = stamp if stamp > time else time + 1 / (rate or 30), count + 1
                progress.update()
                yield start + time, cv2.cvtColor(frame[1], cv2.COLOR_BGR2GRAY)
    finally:
        video.release()
    if not count:
        raise InputError(
            f"{path}: cannot be read as a video; it may be cut off or damaged. Copy it again, or convert it to MP4"
        )
    if count < _WHOLE * promised:
        problems.add(f"{path}: damaged after {count} of its {promised} frames; the rest is left out")
