"""Prepares a dim, noisy or unevenly lit image for OpenCV's detector, whose thresholds are fixed grey levels."""

import cv2
import numpy as np

from hybridloc_ros.arrays import Array

_BRIGHT = 100.0  # the grey level of white, from which a part is well lit
_STEEPNESS = 1.3  # of the gain, as a power: the dimmest parts are raised a little beyond that level
_DIM = 1.5  # the gain from which a part counts as dim
_TILES = 32  # along the image's shorter side
_WIDEST_BLACK = np.ones((15, 15), np.uint8)  # tiles: a dark patch up to this size may be a marker's ink
_TOLERATED_NOISE = 5.0  # grey levels, which the detector's threshold of 7 mostly ignores
_LEAST_NOISE = 0.5  # grey levels: rounding and compression
_BLURRED_NOISE = 0.375  # the share of white noise that a 3 x 3 Gaussian blur leaves


def evenly_lit(image: Array) -> Array:
    """Brighten the dim parts of a grey image, and blur those that are noisy too. Well-lit parts stay as they are."""
    if min(image.shape) < _TILES:
        return image
    noise = max(_noise(image), _LEAST_NOISE)
    blurred = cv2.GaussianBlur(image, (3, 3), 0)
    most = max(_TOLERATED_NOISE / (_BLURRED_NOISE * noise), 1)
    gains = np.clip((_BRIGHT / (_whites(blurred) + 1e-3)) ** _STEEPNESS, 1, most)
    # What seems noise in a bright part may be fine texture, with small markers that a blur would wipe out.
    noisy = ((gains > _DIM) & (gains * noise > _TOLERATED_NOISE)).astype(np.uint8)
    size = image.shape[::-1]
    if noisy.any():
        image = cv2.copyTo(blurred, cv2.resize(noisy, size, interpolation=cv2.INTER_NEAREST), image.copy())
    if gains.max() > 1:
        image = cv2.multiply(image, cv2.resize(gains.astype(np.float32), size), dtype=cv2.CV_8U)
    return image


def _noise(image: Array) -> float:
    """Estimate the pixels' standard deviation from mixed differences, in the parts that have the least texture."""
    rows = image[:-1:4].astype(np.float32) - image[1::4]
    differences = abs(rows[:, :-1:4] - rows[:, 1::4])
    means = cv2.resize(differences, (8, 8), interpolation=cv2.INTER_AREA)
    return float(np.sort(means, None)[6]) / 1.6  # the mean size of such a difference, in standard deviations


def _whites(image: Array) -> Array:
    """Return each tile's level of white. A closing fills in the ink, and keeps the edges of shadows and lamps."""
    rows, columns = (np.arange(0, side, min(image.shape) / _TILES).astype(int) for side in image.shape)
    strips = np.array([strip.max(axis=0) for strip in np.split(image, rows[1:])])
    brightest = np.maximum.reduceat(strips, columns, axis=1)
    return np.asarray(cv2.morphologyEx(brightest, cv2.MORPH_CLOSE, _WIDEST_BLACK), float)
