"""Draws what the simulated camera sees: real ArUco markers on grey walls."""

from collections.abc import Mapping

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.sensors.aruco import marker_cells, predefined_dictionary
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.site.description import DICTIONARY, MARKER_SIZE, Marker

LENS = Lens(np.array([[500.0, 0, 399.5], [0, 500, 299.5], [0, 0, 1]]), np.zeros(5), (600, 800))
_OVERSAMPLING = 5  # so that edges fall between pixels, as in a photograph
_WALL, _INK, _PAPER = 150, 25, 230


class Renderer:
    """A pinhole camera among markers."""

    def __init__(
        self, markers: Mapping[str, Marker], dictionary: str = DICTIONARY, lens: Lens = LENS
    ) -> None:
        codes = predefined_dictionary(dictionary)
        self._markers, self._lens = markers, lens
        self._sheets = {
            name: np.pad(np.where(marker_cells(codes, int(name)), _PAPER, _INK), 1, constant_values=_PAPER)
            for name in markers
        }
        self._grain = np.random.default_rng(0).integers(0, 7, np.prod(lens.size) + 1000, dtype=np.uint8)
        self._frames = 0

    def render(self, map_from_camera: Pose) -> Array:
        """Return a grey image, slightly blurred and noisy."""
        image = np.full(self._lens.size, _WALL, np.uint8)
        for name, marker in self._markers.items():
            self._draw(image, self._sheets[name].astype(np.uint8), marker.moved(map_from_camera.inverse()))
        self._frames += 1
        grain = self._grain[self._frames * 37 % 1000 :][: image.size].reshape(image.shape)
        return np.asarray(cv2.GaussianBlur(image, (3, 3), 0.5) + grain)

    def _draw(self, image: Array, sheet: Array, marker: Marker) -> None:
        assert marker.rotation is not None
        cells = len(sheet)
        cell = (marker.size or MARKER_SIZE) / (cells - 2)
        right, down = cell * marker.rotation[:, 0], -cell * marker.rotation[:, 1]
        first = marker.position - (cells - 1) / 2 * (right + down)
        image_from_sheet = self._lens.matrix @ np.column_stack([right, down, first])
        corners = (
            np.array([[x, y, 1] for x in (-0.5, cells - 0.5) for y in (-0.5, cells - 0.5)])
            @ image_from_sheet.T
        )
        if corners[:, 2].min() < 0.05 or marker.position @ marker.rotation[:, 2] >= 0:
            return
        pixels = corners[:, :2] / corners[:, 2:]
        left, top = np.maximum(pixels.min(axis=0) - 1, 0).astype(int)
        patch = image[top : max(int(pixels[:, 1].max()) + 2, 0), left : max(int(pixels[:, 0].max()) + 2, 0)]
        if not patch.size:
            return
        k = _OVERSAMPLING
        fine_from_image = np.array([[k, 0, (k - 1) / 2 - k * left], [0, k, (k - 1) / 2 - k * top], [0, 0, 1]])
        fine = cv2.resize(patch, None, fx=k, fy=k, interpolation=cv2.INTER_NEAREST)
        cv2.warpPerspective(
            sheet,
            fine_from_image @ image_from_sheet,
            fine.shape[::-1],
            fine,
            cv2.INTER_NEAREST,
            cv2.BORDER_TRANSPARENT,
        )
        patch[:] = cv2.resize(fine, patch.shape[::-1], interpolation=cv2.INTER_AREA)
