"""Places a robot many of whose ranges make detours. FLORIS takes errors to go either way, and is drawn off."""

import itertools

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.snapshot.position_fix import Spheres

_CELLS, _ZOOMS = 11, 4  # along each axis, and how many times the best cell is divided
_DETOURS, _GROSS = 0.3, 1e-3  # densities at a miss of zero, over that of a sound range


def fix_behind_walls(spheres: Spheres, height: float | None) -> PoseWithCovariance | None:
    """Return the likeliest position if ranges are often too long and seldom too short; None if they are too few.

    A position is inside every sphere but a faulty one, so a grid over the second smallest holds it.
    """
    axes = 3 if height is None else 2
    if len(spheres.radii) < axes + 3:
        return None
    grid = np.array(list(itertools.product(*[np.linspace(-1, 1, _CELLS)] * axes, *[[0.0]] * (3 - axes))))
    second = np.argsort(spheres.radii)[1]
    best, reach = spheres.centres[second].copy(), spheres.radii[second] + 2 * spheres.sigmas[second]
    best[2] = best[2] if height is None else height
    for _ in range(_ZOOMS):
        points, cell = best + reach * grid, 2 * reach / (_CELLS - 1)
        excess = spheres.radii - np.linalg.norm(points[:, None] - spheres.centres, axis=2)
        best, reach = points[_likelihoods(excess / np.hypot(spheres.sigmas, cell / 2)).argmax()], 1.5 * cell
    return PoseWithCovariance.of_position(
        best[:axes], (2 * np.median(spheres.sigmas)) ** 2 * np.eye(axes), height
    )


def _likelihoods(misses: Array) -> Array:
    """Return the log-likelihood of each row of misses, which are in sigmas and positive where a range is too long."""
    detours = _DETOURS * (misses > 0) / (1 + abs(misses) / 5) ** 2
    return np.asarray(np.log(np.exp(-misses * misses / 2) + detours + _GROSS).sum(axis=1))
