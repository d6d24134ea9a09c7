"""The residual and Jacobian of every measurement, shared by all the estimators.

Each measured number is one *row*, and there are only two kinds: the length of the ray from an
observer to a target, or its angle from where it was seen. A marker's orientation is three more
angles, of its axes taken as rays to points at infinity.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.linear import cross, dots, turned
from hybridloc_ros.localization.biases import NONE, Biases
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation

_ZERO = np.zeros(3)


class Row(NamedTuple):
    """One measured number. Vectors are in the observer's frame, unless they say otherwise."""

    time: float
    observer: int
    target: int
    sigma: float
    lever: Array  # where the ray starts
    point: Array  # where it ends, in the target's frame
    length: float = 0.0  # as measured; an angle is measured from `toward`, so as zero
    toward: Array = _ZERO  # for an angle: the measured direction
    across: Array = _ZERO  # and the direction in which the angle grows
    slots: tuple[int, int, int] = (NONE, NONE, NONE)  # of the biases that add to it
    gains: tuple[float, float, float] = (0, 0, 0)  # each counts by its gain, plus its rate times the length
    rates: tuple[float, float, float] = (0, 0, 0)
    angular: bool = False
    finite: float = 1.0  # 0 where `point` is a direction
    # For an orientation, to choose between a marker's two poses:
    sight: Array = _ZERO  # the direction to the marker
    lean: Array = _ZERO  # the part of its measured normal that is across that direction
    normal: Array = _ZERO  # its normal, in the target's frame


_TYPES = {"observer": "i8", "target": "i8", "slots": "3i8", "angular": "?"}
_TYPES |= dict.fromkeys(("time", "sigma", "length", "finite"), "f8")
_TABLE = np.dtype([(name, _TYPES.get(name, "3f8")) for name in Row._fields], align=True)


def table(rows: Iterable[Row]) -> Array:
    """Stack rows into an array that is indexed by field: `rows["time"]`."""
    return np.array(list(rows), dtype=_TABLE)


def rows_of(observation: Observation, biases: Biases) -> list[Row]:
    """Split an observation into rows: a distance first; for a marker then two directions, and any orientation."""
    return (
        [_range_row(observation, biases)]
        if isinstance(observation, RangeObservation)
        else _marker_rows(observation, biases)
    )


def _range_row(observation: RangeObservation, biases: Biases) -> Row:
    slots = (
        biases.slots["offset", observation.sensor],
        biases.slots["offset", observation.beacon],
        biases.slots["range scale", ""],
    )
    sigma = math.hypot(observation.sigma, observation.slack)
    ends = (
        observation.time,
        observation.observer,
        observation.target,
        sigma,
        observation.lever,
        observation.point,
    )
    return Row(*ends, observation.distance, slots=slots, gains=(1, 1, 0), rates=(0, 0, 1))


def _marker_rows(observation: MarkerObservation, biases: Biases) -> list[Row]:
    optics, turn = observation.optics, observation.mount.rotation
    distance = math.hypot(*observation.sighting.position)
    x, y, z = (observation.sighting.position / distance).tolist()
    level = math.hypot(x, z)
    right = (z / level, 0, -x / level) if level > 1e-6 else (1, 0, 0)
    sight, rightward, downward = np.array([(x, y, z), right, (y * right[2], level, -y * right[0])]) @ turn.T

    who, ends = (
        (observation.time, observation.observer, observation.target),
        (observation.mount.position, observation.point),
    )
    scale, off_axis, pan, tilt = (
        biases.slots[kind, observation.camera]
        for kind in ("distance scale", "distance off axis", "pan", "tilt")
    )
    sigma = math.hypot(optics.distance_sigma_ratio * distance, observation.slack)
    rows = [Row(*who, sigma, *ends, distance, slots=(scale, off_axis, NONE), rates=(1, 1 - z * z, 0))]
    sigma = math.hypot(optics.bearing_sigma, observation.slack / distance)
    rows += [
        Row(*who, sigma, *ends, 0, sight, across, (slot, NONE, NONE), (1, 0, 0), angular=True)
        for across, slot in ((rightward, pan), (downward, tilt))
    ]
    if observation.marker.rotation is not None and observation.sighting.rotation is not None:
        seen, known = (turn @ observation.sighting.rotation).T, observation.marker.rotation.T
        twin = {"sight": sight, "lean": seen[2] - (seen[2] @ sight) * sight, "normal": known[2]}
        axis = Row(*who, optics.orientation_sigma, _ZERO, _ZERO, angular=True, finite=0.0)._replace(**twin)
        rows += [
            axis._replace(point=known[a], toward=seen[a], across=seen[b]) for a, b in ((0, 1), (0, 2), (1, 2))
        ]
    return rows


class Residuals(NamedTuple):
    """Predicted less measured, for n rows, with derivatives by `Pose.plus` steps."""

    errors: Array  # (n,)
    by_observer: Array  # (n, 6)
    by_target: Array  # (n, 6)
    by_bias: Array  # (n, 3), for the rows' slots
    lengths: Array  # (n,) of the rays


def evaluate(
    rows: Array, observers: tuple[Array, Array], targets: tuple[Array, Array], biases: Array
) -> Residuals:
    """Compare rows with poses. Each pose is a position (n, 3) and a rotation (n, 3, 3), or one for all."""
    finite = rows["finite"][:, None]
    levers, arms = turned(observers[1], rows["lever"]), turned(targets[1], rows["point"])
    rays = arms + finite * (targets[0] - observers[0] - levers)
    lengths = np.sqrt(dots(rays, rays) + 1e-18)
    values, slopes = lengths, rays / lengths[:, None]

    angular = rows["angular"]
    if angular.any():
        toward, across = _nearer_twin(rows, observers[1], targets[1])
        toward, across = turned(observers[1], toward), turned(observers[1], across)
        ahead, aside = dots(toward, rays), dots(across, rays)
        turns = (ahead[:, None] * across - aside[:, None] * toward) / (ahead**2 + aside**2 + 1e-18)[:, None]
        values = np.where(angular, np.arctan2(aside, ahead), lengths)
        slopes = np.where(angular[:, None], turns, slopes)

    own = biases[rows["slots"]]
    by_bias = rows["gains"] + rows["rates"] * lengths[:, None]
    slopes = slopes * (1 + dots(rows["rates"], own))[:, None]
    return Residuals(
        values + dots(by_bias, own) - rows["length"],
        -np.concatenate([finite * slopes, cross(rays + levers, slopes)], axis=1),
        np.concatenate([finite * slopes, cross(arms, slopes)], axis=1),
        by_bias,
        lengths,
    )


def _nearer_twin(rows: Array, observers: Array, targets: Array) -> tuple[Array, Array]:
    """Return `toward` and `across`, mirrored where the marker's other pose is nearer the predicted one."""
    toward, across = rows["toward"], rows["across"]
    if rows["finite"].all():
        return toward, across
    flipped = dots(turned(observers, rows["lean"]), turned(targets, rows["normal"])) < 0
    mirror = rows["sight"] * flipped[:, None]

    def mirrored(vectors: Array) -> Array:
        return np.asarray(vectors - 2 * dots(vectors, mirror)[:, None] * mirror)

    return mirrored(toward), mirrored(across)
