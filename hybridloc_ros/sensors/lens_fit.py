"""Fits a lens to views of the board, with OpenCV's calibration, and judges whether they fix it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.rotations import exps
from hybridloc_ros.sensors.board import COLUMNS, ROWS, View
from hybridloc_ros.sensors.lens import Lens

_FEWEST_CORNERS = 12
_FEWEST_VIEWS, _MOST_VIEWS = 5, 40
_DISTINCT = 0.03  # of the image's longer side: a board that has moved less shows the same errors again
_LEAST_TILT = math.radians(
    15
)  # between two views. Parallel ones cannot tell the focal length from the distance.
_WIDEST_SIGMA = 0.005  # of the focal length
_WORST_ERROR = 0.0015  # of the image's longer side
_STRAY = 3.0  # times the median view's error
_FISHEYE_GAIN = 0.8  # of the pinhole model's error, below which the fisheye model is taken
_ADVICE = (
    "tilt the board by 30 to 45 degrees in several directions, and let it fill a third of the image or more"
)


class LensFit(NamedTuple):
    """A lens, and how it fits the views that it was made from."""

    lens: Lens
    views: Sequence[View]
    errors: Array  # (views,) root mean square reprojection errors, in pixels
    focal_sigma: float  # as a share of the focal length
    tilt: float  # the widest angle between the board's normals in two views

    @property
    def error(self) -> float:
        """The root mean square reprojection error, in pixels."""
        return math.sqrt(np.average(self.errors**2, weights=[len(view.points) for view in self.views]))


def fit_lens(views: Sequence[View], size: tuple[int, int]) -> LensFit:
    """Fit the lens of images of this height and width, or say why these views cannot fix it."""
    usable = [
        v for v in views if len(v.points) >= _FEWEST_CORNERS and np.ptp(v.points[:, :2], axis=0).min() > 1
    ]
    if not usable:
        raise InputError("no image shows enough of the board; print it with `hybridloc markers --board`")
    fit = _best_fit(_distinct(usable, max(size)), size)
    if (
        stray := fit.errors > _STRAY * np.median(fit.errors)
    ).any():  # blurred, or sheared by a rolling shutter
        fit = _best_fit([view for view, out in zip(fit.views, stray, strict=True) if not out], size)
    if fit.error > _WORST_ERROR * max(size):
        raise InputError(
            f"no lens fits the views: the reprojection error is {fit.error:.1f} px; keep the board flat and "
            "still, and the zoom, focus and stabilizer fixed"
        )
    if fit.tilt < _LEAST_TILT:
        raise InputError(f"the board faces the same way in all views, which cannot fix the lens; {_ADVICE}")
    if not fit.focal_sigma < _WIDEST_SIGMA:
        raise InputError(f"the views fix the focal length only to {fit.focal_sigma:.1%}; {_ADVICE}")
    return fit


def uncovered_parts(fit: LensFit) -> list[str]:
    """Name each ninth of the image of which the board's corners reached half or less."""
    rows, columns = np.vstack([view.pixels for view in fit.views]).T[::-1]
    reached = np.histogram2d(rows, columns, 6, [(0, side) for side in fit.lens.size])[0] > 0
    names = product(("top", "middle", "bottom"), ("left", "centre", "right"))
    shares = reached.reshape(3, 2, 3, 2).mean(axis=(1, 3)).ravel()
    return [" ".join(name) for name, share in zip(names, shares, strict=True) if share <= 0.5]


def _distinct(views: Sequence[View], side: int) -> list[View]:
    """Choose views, each the farthest from those chosen so far, by where the board's corners are."""
    grids = np.full((len(views), COLUMNS, ROWS, 2), np.nan)
    for grid, view in zip(grids, views, strict=True):
        grid[tuple(view.points[:, :2].astype(int).T)] = view.pixels
    chosen: list[View] = []
    gaps = side + np.array([len(view.points) for view in views], float)
    while len(chosen) < _MOST_VIEWS and gaps.max() > _DISTINCT * side:
        index = int(gaps.argmax())
        chosen.append(views[index])
        moves = np.linalg.norm(grids - grids[index], axis=3).reshape(len(views), -1)
        gaps = np.fmin(gaps, np.fmax.reduce(moves, axis=1))
    return chosen


def _best_fit(views: Sequence[View], size: tuple[int, int]) -> LensFit:
    if len(views) < _FEWEST_VIEWS:
        raise InputError(
            f"the board is in only {len(views)} distinct views, and a lens needs {_FEWEST_VIEWS} or more; "
            f"move it about the image, {_ADVICE}"
        )
    fits = []
    for fisheye in (False, True):
        with suppress(cv2.error, np.linalg.LinAlgError):  # either model may fail on the other's lens
            fits.append(_fit(views, size, fisheye=fisheye))
    fits = [fit for fit in fits if math.isfinite(fit.error)]
    if not fits:
        raise InputError(f"these views cannot fix the lens; {_ADVICE}")
    return min(fits, key=lambda fit: fit.error / _FISHEYE_GAIN**fit.lens.fisheye)


def _fit(views: Sequence[View], size: tuple[int, int], *, fisheye: bool) -> LensFit:
    opencv: Any = cv2  # its functions take other types, and its flags live elsewhere, from release to release
    points = [view.points[None].astype(np.float32) for view in views]
    pixels = [view.pixels[None].astype(np.float32) for view in views]
    if fisheye:
        names = opencv.fisheye if hasattr(opencv.fisheye, "CALIB_FIX_SKEW") else opencv
        flags = names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW
        found = opencv.fisheye.calibrate(points, pixels, size[::-1], None, None, flags=flags)
    else:
        found = opencv.calibrateCamera(points, pixels, size[::-1], None, None)
    _, matrix, distortion, turns, shifts = found

    errors, information = [], 0.0
    for view, turn, shift in zip(views, turns, shifts, strict=True):
        project = opencv.fisheye.projectPoints if fisheye else opencv.projectPoints
        projected, slopes = project(view.points[None], turn, shift, matrix, distortion)
        by_lens, by_pose = (slopes[:, :8], slopes[:, 8:14]) if fisheye else (slopes[:, 6:], slopes[:, :6])
        by_lens = by_lens - by_pose @ np.linalg.lstsq(by_pose, by_lens, rcond=None)[0]  # the pose is free
        information += by_lens.T @ by_lens
        errors.append(np.linalg.norm(projected.reshape(-1, 2) - view.pixels) / math.sqrt(len(view.pixels)))
    sigma = np.median(errors) * math.sqrt(abs(np.linalg.inv(np.asarray(information))[0, 0])) / matrix[0, 0]
    normals = exps(np.reshape(turns, (-1, 3)))[:, :, 2]
    tilt = math.acos(min((normals @ normals.T).min(), 1.0))
    return LensFit(
        Lens(matrix, distortion.ravel(), size, fisheye), views, np.array(errors), float(sigma), tilt
    )
