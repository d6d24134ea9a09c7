"""Places a marker's corners by its edges.

Blur rounds a corner inward, which makes a small marker read several percent too far away and tilts
its pose. A straight edge stays where it is.
"""

import cv2
import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.sensors.lens import Lens

_ALONG = np.linspace(0.12, 0.88, 12)[:, None]
_ACROSS = np.linspace(-1, 1, 11)


def sharpened_corners(image: Array, corners: Array, cells: int, lens: Lens) -> Array:
    """Take clockwise corners (n, 4, 2) in pixels, of markers `cells` wide, to the plane z = 1."""
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(sides, axis=2, keepdims=True)
    # Search within the black border, whose width is set by the neighbouring sides.
    reach = np.clip(0.6 * np.roll(lengths, 1, axis=1) / cells, 1.0, 4.0)
    outward = (sides[..., ::-1] * [1, -1] * reach / lengths)[:, :, None]
    stations = corners[:, :, None] + _ALONG * sides[:, :, None]
    probes = (stations[..., None, :] + _ACROSS[:, None] * outward[..., None, :]).astype(np.float32)
    profiles = cv2.remap(
        image, probes.reshape(-1, len(_ACROSS), 2), None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    steps = np.diff(profiles.astype(float)).reshape(len(corners), -1, len(_ACROSS) - 1)
    steps *= np.sign(steps.sum(axis=(1, 2), keepdims=True))  # a white-on-black marker darkens outward
    rises = np.maximum(steps.reshape(len(profiles), -1), 0) ** 2 + 1e-9
    shifts = rises @ (_ACROSS[1:] + _ACROSS[:-1]) / (2 * rises.sum(axis=1))
    edges = stations + shifts.reshape(*stations.shape[:3], 1) * outward

    points = lens.undistort(edges).reshape(edges.shape)
    middles = points.mean(axis=2)
    headings = (points * (_ALONG - 0.5)).sum(axis=2)  # the least-squares slope, up to scale
    # Each corner is where its own side meets the one before it.
    normals = np.roll(headings, 1, axis=1)[..., ::-1] * [1, -1]
    gaps = ((np.roll(middles, 1, axis=1) - middles) * normals).sum(axis=2, keepdims=True)
    return np.asarray(middles + headings * gaps / (headings * normals).sum(axis=2, keepdims=True))
