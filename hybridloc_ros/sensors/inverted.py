"""Finds white-on-black markers, such as engraved or retroreflective ones, among the detector's rejects.

OpenCV's own `detectInvertedMarker` moves the corners of ordinary markers by up to ten pixels, and a second pass
over the negative would double the time. So only the likely patches get that second pass.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cv2
import numpy as np

from hybridloc_ros.arrays import Array

_CONTRAST = 20  # grey levels
_MARGIN = 0.2  # of a patch, around its outline
# Squares about an outline's centre, in shares of its size. The outline may lie just outside a white border, or
# be that of the black plate around it.
_RINGS = np.array([0.15, 0.3, 0.45, 0.53, 0.61, 0.7, 0.8, 0.9, 1.03])[:, None, None]
_ALONG = np.linspace(0, 1, 4, endpoint=False)[:, None]


def inverted_markers(
    image: Array, rejected: Array, found: Array, find: Callable[[Array], Any]
) -> Iterator[tuple[int, Array]]:
    """Yield ids with corners (4, 2), given the outlines (n, 4, 2) that were `rejected` and `found` as markers."""
    centres = list(map(tuple, found.mean(axis=1).tolist()))
    for outline in rejected[_look_inverted(image, rejected)]:
        # Such as the white sheet around an ordinary marker.
        if any(cv2.pointPolygonTest(outline, centre, False) > 0 for centre in centres):
            continue
        margin = _MARGIN * np.ptp(outline, axis=0) + 4
        left, top = np.maximum(outline.min(axis=0) - margin, 0).astype(int)
        right, bottom = (outline.max(axis=0) + margin).astype(int)
        outlines, numbers, _ = find(255 - image[top:bottom, left:right])
        for index, corners in enumerate(np.reshape(outlines, (-1, 4, 2)) + np.array([left, top])):
            centre = tuple(corners.mean(axis=0).tolist())
            if cv2.pointPolygonTest(outline, centre, False) > 0:  # else it is a neighbour, with its own patch
                centres.append(centre)
                yield int(np.ravel(numbers)[index]), corners


def _look_inverted(image: Array, outlines: Array) -> Array:
    """Tell which outlines (n, 4, 2) hold a bright ring, with a dark one outside it and dark cells inside."""
    sides = np.roll(outlines, -1, axis=1) - outlines
    around = (outlines[:, :, None] + _ALONG * sides[:, :, None]).reshape(-1, 1, 4 * len(_ALONG), 2)
    centres = outlines.mean(axis=1)[:, None, None]
    points = np.rint(centres + _RINGS * (around - centres)).astype(int).clip(0, np.flip(image.shape) - 1)
    levels = np.sort(image[points[..., 1], points[..., 0]].astype(int))  # (n, rings, points)
    darkest, most_above, most_below = levels[..., 0], levels[..., 3], levels[..., -4]
    inside = np.minimum.accumulate(darkest, axis=1)[:, :-2]
    outside = np.minimum.accumulate(most_below[:, ::-1], axis=1)[:, ::-1][:, 2:]
    return np.asarray((most_above[:, 1:-1] > np.maximum(inside, outside) + _CONTRAST).any(axis=1))
