"""Places beacons by range differences (TDoA), where both beacons of a pair may be unknown."""

from collections.abc import Mapping, Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.dense import DenseFit
from hybridloc_ros.models.range_difference import DifferenceObservation

PATH_ERROR = 0.05  # m, added to a radio's sigma along a first path
_ROWS = 150  # for each beacon
_TRIES = 6


def multilaterate(
    observations: Sequence[DifferenceObservation], sensors: Array, known: Mapping[str, Array], side: float
) -> dict[str, Array]:
    """Place all beacons but the `known` together, given where (n, 3) the sensor was. Some starts are tried.

    They begin above (`side` 1) or below (-1) the drive.
    """
    names = list(dict.fromkeys(name for observation in observations for name in observation.beacons))
    rows = np.random.default_rng(0).permutation(len(observations))[: _ROWS * len(names)]
    chosen, sensors = [observations[row] for row in rows], sensors[rows]
    signs = np.array([[(n == o.beacons[0]) - (n == o.beacons[1]) for n in names] for o in chosen], float)
    differences = np.array([o.difference for o in chosen])
    sigmas = np.array([o.sigma + PATH_ERROR for o in chosen])
    free = np.array([name not in known for name in names])
    if not free.any():
        return {}

    def residuals(places: Array) -> tuple[Array, Array]:
        rays = places - sensors[:, None]
        lengths = np.linalg.norm(rays, axis=2) + 1e-9
        slopes = (rays * (signs / lengths)[:, :, None])[:, free].reshape(len(rays), -1)
        return ((signs * lengths).sum(axis=1) - differences) / sigmas, slopes / sigmas[:, None]

    def plus(places: Array, step: Array) -> Array:
        moved = places.copy()
        moved[free] += step.reshape(-1, 3)
        return moved

    given = np.array([known.get(name, np.zeros(3)) for name in names])
    starts = (np.where(free[:, None], start, given) for start in _starts(sensors, signs, differences, side))
    fits = [DenseFit(residuals, plus, start, 1e-3) for start in starts]
    best = min(fits, key=lambda fit: float(losses.loss(fit.errors**2).sum()))
    return {name: place for name, place in zip(names, best.values, strict=True) if name not in known}


def _starts(sensors: Array, signs: Array, differences: Array, side: float) -> list[Array]:
    """Start each beacon where it was heard; and in the direction that it would have if it were far away."""
    middle, heard = sensors.mean(axis=0), abs(signs)
    # A far beacon's distance is linear in the sensor's position, and its slope is the direction.
    design = (signs[:, :, None] * np.c_[middle - sensors, np.ones(len(sensors))][:, None]).reshape(
        len(signs), -1
    )
    directions = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), differences @ design)
    directions = directions.reshape(-1, 4)[:, :3]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9
    radius = 2 * float(np.linalg.norm(sensors.std(axis=0))) + 1.0
    near = heard.T @ sensors / np.maximum(heard.sum(axis=0), 1)[:, None]
    rng, lift = np.random.default_rng(0), np.array([0, 0, side])
    return [
        middle + radius * directions + lift / 2,
        middle + 2 * radius * directions + lift,
        *(near + lift + rng.normal(0, radius / 4, near.shape) for _ in range(_TRIES - 2)),
    ]
