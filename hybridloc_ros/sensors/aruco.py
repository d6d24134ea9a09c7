"""Finds ArUco markers and their poses, on OpenCV 4.5 to 5."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, suggestion
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, exp
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.sensors.corners import sharpened_corners
from hybridloc_ros.sensors.inverted import inverted_markers
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.sensors.lighting import evenly_lit
from hybridloc_ros.site.description import DICTIONARY, MARKER_SIZE

# Only this test tells the two interfaces apart: on 4.6 the new DetectorParameters exists, and crashes.
_NEW_INTERFACE = hasattr(cv2.aruco, "ArucoDetector")
SQUARE = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])
_RENUMBERINGS = [np.diag([1, -1, -1]) @ about_z(turns * np.pi / 2) for turns in range(4)]
_SAFE_BITS = 6  # along a side. With fewer, clutter reads as a code now and then.
_LEAST_LIKENESS = 0.8  # most blurred markers reach this, and little clutter does

Outline = tuple[int, Array]  # a marker's id, and its corners (4, 2) in pixels, clockwise from its top left


def predefined_dictionary(name: str) -> Any:
    """Look up one of OpenCV's dictionaries, with or without `DICT_`, in any letter case."""
    known = {key.upper(): getattr(cv2.aruco, key) for key in dir(cv2.aruco) if key.startswith("DICT_")}
    key = "DICT_" + name.upper().removeprefix("DICT_")
    if key not in known:
        raise InputError(f"dictionary '{name}' is not one of OpenCV's; {suggestion(key, known)}")
    return cv2.aruco.getPredefinedDictionary(known[key])


def marker_cells(dictionary: Any, number: int) -> Array:
    """Draw a marker with its black border, one pixel per cell."""
    draw = cv2.aruco.generateImageMarker if _NEW_INTERFACE else cv2.aruco.drawMarker
    return np.asarray(draw(dictionary, number, dictionary.markerSize + 2))


@dataclass(frozen=True, eq=False)
class Detection:
    """A marker's pose, and its corners (4, 2) in pixels, clockwise from its top left."""

    sighting: Sighting
    corners: Array


class CodeReader:
    """Finds the outlines of one dictionary's markers, black on white or white on black."""

    def __init__(self, dictionary: str) -> None:
        self._codes = predefined_dictionary(dictionary)
        self.cells: int = self._codes.markerSize + 2
        self._find = _finder(self._codes)
        self._find_in_patch = _finder(self._codes, shortest_outline=1.0)

    def read(self, image: Array) -> list[Outline]:
        """Search a grey image that is `evenly_lit`."""
        outlines, ids, rejected = self._find(image)
        pixels = np.reshape(outlines, (-1, 4, 2))
        found = list(zip(np.ravel(ids).tolist(), pixels, strict=False))
        if len(rejected):
            found += inverted_markers(image, np.reshape(rejected, (-1, 4, 2)), pixels, self._find_in_patch)
        if self._codes.markerSize >= _SAFE_BITS:
            return found
        return [outline for outline in found if self._likeness(image, *outline) > _LEAST_LIKENESS]

    def _likeness(self, image: Array, number: int, corners: Array) -> float:
        """Correlate an outline's pixels with its marker. A pattern that only averages to the code scores low."""
        ideal = marker_cells(self._codes, number).repeat(2, axis=0).repeat(2, axis=1)
        frame = (SQUARE[:, :2] * [1, -1] + 0.5) * len(ideal) - 0.5
        homography = cv2.getPerspectiveTransform(corners.astype(np.float32), frame.astype(np.float32))
        seen = cv2.warpPerspective(image, homography, ideal.shape)
        return abs(float(cv2.matchTemplate(seen, ideal, cv2.TM_CCOEFF_NORMED)[0, 0]))


class MarkerDetector:
    """Detects the markers of one dictionary. `sizes` gives the side of those that differ from `size`."""

    def __init__(
        self,
        dictionary: str = DICTIONARY,
        size: float = MARKER_SIZE,
        sizes: Mapping[str, float] | None = None,
    ) -> None:
        self._size, self._sizes = size, sizes or {}
        self._reader = CodeReader(dictionary)

    def detect(self, image: Array, lens: Lens) -> list[Detection]:
        """Find the markers in a grey image."""
        lens.check(image)
        outlines = self._read(evenly_lit(image))
        if not outlines:
            return []
        pixels = np.array([corners for _, corners in outlines])
        squares = sharpened_corners(image, pixels, self._reader.cells, lens)
        detections = []
        for (number, corners), square in zip(outlines, squares, strict=True):
            name, (position, rotation) = str(number), unit_square_pose(square)
            if math.isfinite(position.sum() + rotation.sum()):
                sighting = Sighting(name, position * self._sizes.get(name, self._size), rotation)
                detections.append(Detection(sighting, corners))
        return detections

    def _read(self, image: Array) -> list[Outline]:
        return self._reader.read(image)


def _finder(codes: Any, shortest_outline: float = 0.03) -> Callable[[Array], Any]:
    """Return OpenCV's `detectMarkers`. The `shortest_outline` is a share of the image's longer side."""
    options = cv2.aruco.DetectorParameters() if _NEW_INTERFACE else cv2.aruco.DetectorParameters_create()
    options.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
    options.minMarkerPerimeterRate = shortest_outline
    options.minDistanceToBorder = 1
    options.perspectiveRemovePixelPerCell = 7  # with the usual 4, the cells of small markers are misread
    if not _NEW_INTERFACE:
        # Of two close outlines it keeps the outer, which with fine cells is that of the white margin.
        options.minMarkerDistanceRate = 0.3 / (codes.markerSize + 2)
        return partial(cv2.aruco.detectMarkers, dictionary=codes, parameters=options)
    # A bound method would not keep its detector alive.
    return partial(cv2.aruco.ArucoDetector.detectMarkers, cv2.aruco.ArucoDetector(codes, options))


def unit_square_pose(corners: Array) -> tuple[Array, Array]:
    """Return the position and rotation of a marker of side 1, whose z axis points out of its face.

    OpenCV's IPPE fails for rotations near a half turn, and a marker seen head-on is exactly that. So
    the corners are renumbered to make the rotation small, and the renumbering is undone after.
    """
    turns = int(corners.sum(axis=1).argmin())
    points = corners[[(turns - 1 - index) % 4 for index in range(4)]]
    _, turn, position = cv2.solvePnP(SQUARE, points, IDENTITY, None, flags=cv2.SOLVEPNP_IPPE_SQUARE)
    return position.ravel(), exp(turn.ravel()).dot(_RENUMBERINGS[turns])


def annotate(image: Array, detections: list[Detection]) -> Array:
    """Draw outlines, ids and distances on a colour copy of a grey image."""
    picture = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
    for detection in detections:
        outline = np.rint(detection.corners).astype(np.int32)
        label = f"{detection.sighting.marker}: {np.linalg.norm(detection.sighting.position):.2f} m"
        cv2.polylines(picture, [outline], True, (0, 200, 0), 2)
        cv2.circle(picture, outline[0].tolist(), 4, (0, 0, 255), -1)
        above = (outline.min(axis=0) - [0, 6]).tolist()
        cv2.putText(picture, label, above, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (255, 80, 0), 2)
    return np.asarray(picture)
