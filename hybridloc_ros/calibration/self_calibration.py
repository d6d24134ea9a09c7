"""The paper's Algorithm 2: the visual frame's place in the map, and the lever arm, from paired poses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import extents
from hybridloc_ros.geometry.rotations import IDENTITY, exp, nearest_rotation
from hybridloc_ros.solvers.checks import checked

FEWEST_POSES = 4
_LEVER_SCALE = 0.2  # metres: an axis is observed if an error this large in it would show above the noise
_MEDIAN_CHI_SQUARE = 2.37  # with three degrees of freedom


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    """The solution of `position = rotation @ (camera_rotation @ lever_arm + camera_position) + translation`."""

    rotation: Array  # (3, 3) of the visual frame in the map
    translation: Array  # (3,) its origin in the map
    lever_arm: Array  # (3,) the range sensor in the camera's frame
    residual: float  # the inliers' root-mean-square distance
    inliers: Array  # (n,) booleans
    unobservable: Array  # (k, 3) axes of the camera along which the lever arm was held at its prior


def self_calibrate(
    positions: ArrayLike, rotations: ArrayLike, translations: ArrayLike, *, lever_arm: ArrayLike = (0, 0, 0)
) -> SelfCalibration:
    """Tie the markers' frame to the beacons' from n simultaneous poses, some of which may be outliers.

    Args:
        positions: (n, 3) the range sensor in the map, from ranges alone.
        rotations: (n, 3, 3) the camera's rotation in the visual frame.
        translations: (n, 3) the camera's position in the visual frame.
        lever_arm: (3,) a prior, kept along the axes that the motion leaves unobservable. A ground robot
            turns about the vertical alone, so there the vertical part is kept.

    Raises:
        ValueError: If there are too few poses, or they lie along one line.
    """
    positions = checked("positions", positions, None, 3)
    rotations = checked("rotations", rotations, len(positions), 3, 3)
    translations = checked("translations", translations, len(positions), 3)
    prior = checked("lever_arm", lever_arm, 3)
    if len(positions) < FEWEST_POSES:
        raise InputError(f"{len(positions)} poses are too few; give at least {FEWEST_POSES}, and better 20")
    if abs(rotations @ rotations.transpose(0, 2, 1) - IDENTITY).max() > 0.01:
        raise InputError("rotations must be rotation matrices")

    knee = 2 * losses.KNEE if len(positions) >= 2 * FEWEST_POSES else 1e30  # a few poses cannot outvote any
    lever, free = prior, IDENTITY
    misses = _consensus(positions, rotations @ prior + translations)
    for _ in range(100):
        noise = max(float(np.median(misses)) / _MEDIAN_CHI_SQUARE, 1e-18)
        weights = losses.weights(misses / noise, knee)
        weights /= weights.sum()
        # Differences from the mean give the same sums as the paper's differences between all pairs.
        moves, turns, shifts = (a - np.tensordot(weights, a, 1) for a in (positions, rotations, translations))
        rotation = nearest_rotation(moves.T * weights @ (turns @ lever + shifts))
        previous = lever
        rotation, lever, free = _lever_step(rotation, lever, prior, (moves, turns, shifts), weights, noise)
        misses = ((moves - (turns @ lever + shifts) @ rotation.T) ** 2).sum(axis=1)
        steady_noise = np.isclose(np.median(misses), noise * _MEDIAN_CHI_SQUARE, 1e-3, 1e-16)
        if steady_noise and np.linalg.norm(lever - previous) < 1e-11:
            break

    inliers = losses.weights(misses / noise, knee) > losses.REJECTED
    sensors = rotations @ lever + translations
    for points in (positions[inliers], sensors[inliers]):
        length, width, _ = extents(points)
        if width < max(3 * np.sqrt(noise), 0.01 * length, 1e-6):
            raise InputError(
                "the poses lie along a straight line, to within their noise, which leaves the rotation "
                "about it unknown; drive a loop or a figure of eight"
            )
    translation = weights @ (positions - sensors @ rotation.T)
    unobservable = np.linalg.eigh(free @ free.T)[1][:, : 3 - free.shape[1]].T
    residual = float(np.sqrt(misses[inliers].mean()))
    return SelfCalibration(rotation, translation, lever, residual, inliers, unobservable)


def _consensus(targets: Array, sources: Array) -> Array:
    """Return the squared misses of the rigid fit, to a few points at a time, that suits the most."""
    rng = np.random.default_rng(0)
    fits = []
    for _ in range(60):
        some = rng.choice(len(targets), max(FEWEST_POSES, 8 - len(targets) // 4), replace=len(targets) < 8)
        moves, shifts = targets - targets[some].mean(axis=0), sources - sources[some].mean(axis=0)
        fits.append(((moves - shifts @ nearest_rotation(moves[some].T @ shifts[some]).T) ** 2).sum(axis=1))
    return np.asarray(min(fits, key=lambda misses: float(np.median(misses))))


def _lever_step(
    rotation: Array,
    lever: Array,
    prior: Array,
    centred: tuple[Array, Array, Array],
    weights: Array,
    noise: float,
) -> tuple[Array, Array, Array]:
    """Solve for the lever arm; return the rotation, the arm, and the axes (3, k) along which it is observed.

    Unlike the paper's step, this lets the rotation follow. The plain alternation crawls when the two are
    nearly interchangeable, as on a circular drive, and cannot tell when they are exactly so.
    """
    moves, turns, shifts = centred
    points, roots = turns @ lever + shifts, np.sqrt(weights)[:, None, None]
    by_turn = (roots * np.cross(IDENTITY, points[:, None]).transpose(0, 2, 1)).reshape(-1, 3)
    by_lever = (roots * turns).reshape(-1, 3)
    errors = (roots[:, 0] * (moves @ rotation - points)).ravel() + by_lever @ (lever - prior)
    follow = np.linalg.pinv(by_turn, 1e-9)
    own = by_lever - by_turn @ (follow @ by_lever)
    excitations, axes = np.linalg.eigh(own.T @ own)
    seen = excitations * _LEVER_SCALE**2 > min(max(noise, 1e-14), (0.3 * _LEVER_SCALE) ** 2)
    change = axes[:, seen] @ (errors @ own @ axes[:, seen] / excitations[seen])
    return rotation @ exp(follow @ (errors - by_lever @ change)), prior + change, axes[:, seen]
