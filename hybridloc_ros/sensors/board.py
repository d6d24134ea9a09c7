"""The ChArUco board that calibrates a lens: a chessboard with a marker in each white square."""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.sensors.aruco import SQUARE, CodeReader, marker_cells, predefined_dictionary
from hybridloc_ros.sensors.lighting import evenly_lit

COLUMNS, ROWS = 7, 9  # squares. With an odd number of rows, every release of OpenCV draws the same board.
_DICTIONARY = "DICT_5X5_100"
_MARKER_CELLS, _MARGIN_CELLS = 7, 2
_SQUARE_CELLS = _MARKER_CELLS + 2 * _MARGIN_CELLS
_WHITE_SQUARES = [
    (column, row) for row in range(ROWS) for column in range(COLUMNS) if (row + column) % 2
]  # by id
_CONVERGED = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.005


class View(NamedTuple):
    """The chessboard's corners in one image."""

    points: Array  # (n, 3) on the board, in squares: x right, y down, z zero
    pixels: Array  # (n, 2)


def board_cells() -> Array:
    """Draw the board, one pixel for each cell of a marker."""
    codes = predefined_dictionary(_DICTIONARY)
    squares = np.zeros((ROWS, COLUMNS, _SQUARE_CELLS, _SQUARE_CELLS), np.uint8)
    for number, (column, row) in enumerate(_WHITE_SQUARES):
        squares[row, column] = np.pad(marker_cells(codes, number), _MARGIN_CELLS, constant_values=255)
    return squares.swapaxes(1, 2).reshape(ROWS * _SQUARE_CELLS, -1)


def find_board(image: Array) -> View:
    """Find each corner that lies between two readable markers.

    OpenCV's own search has another interface in each release, and does not cope with dim light.
    """
    outlines = CodeReader(_DICTIONARY).read(evenly_lit(image))
    markers = {
        _WHITE_SQUARES[number]: corners for number, corners in outlines if number < len(_WHITE_SQUARES)
    }
    outline = 0.5 + SQUARE[:, :2] * [1, -1] * _MARKER_CELLS / _SQUARE_CELLS
    points, pixels = [], []
    for x, y in product(range(1, COLUMNS), range(1, ROWS)):
        beside = [square for square in product((x - 1, x), (y - 1, y)) if square in markers]
        if len(beside) < 2:
            continue
        seen = np.vstack([markers[square] for square in beside])
        homography = cv2.findHomography(np.vstack([outline + square - (x, y) for square in beside]), seen)[0]
        if homography is None:
            continue
        guess = homography[:2, 2] / homography[2, 2]
        reach = max(int(0.7 * abs(seen - guess).max(axis=1).min()), 2)  # short of the markers' own corners
        corner = cv2.cornerSubPix(
            image, np.array([[guess]], np.float32), (reach, reach), (-1, -1), _CONVERGED
        )
        points.append((x, y, 0))
        pixels.append(corner.ravel())
    return View(np.array(points, float).reshape(-1, 3), np.array(pixels, float).reshape(-1, 2))
