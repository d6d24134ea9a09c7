"""Range differences (TDoA) in a survey, where both beacons of a pair may be unknown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.dense import DenseFit
from hybridloc_ros.core.factors import Frames, Linearization, Observation
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.models.range_difference import DifferenceFactor, DifferenceObservation

_SURVEYED = Variable("surveyed", "", (0.0,) * 6)
_ROWS = 150  # for each beacon, in a first placing
_TRIES = 6


def beacon_place(name: str) -> Variable:
    """Declare where an unsurveyed beacon is. Its stand-in is at the origin."""
    return Variable("beacon", name, (TUNING.unsurveyed[0],) * 3 + (0.0,) * 3, is_pose=True)


@dataclass(frozen=True, eq=False)
class LooseDifference(DifferenceObservation):
    """A range difference whose beacons' places are variables."""

    places: tuple[Variable, ...]

    @property
    def factors(self) -> tuple[type[DifferenceFactor]]:
        """The kinds of residual that it gives."""
        return (LooseDifferenceFactor,)


class LooseDifferenceFactor(DifferenceFactor):
    """Adds a shift of each beacon to the factor's own variables."""

    def __init__(self, observations: Sequence[DifferenceObservation]) -> None:
        super().__init__(observations)
        self._stand_ins = self._points

    @staticmethod
    def variables(observation: DifferenceObservation) -> Sequence[Variable]:
        """Return the usual errors, and the two places."""
        assert isinstance(observation, LooseDifference)
        return *DifferenceFactor.variables(observation), *observation.places

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the differences with those to the shifted beacons."""
        self._points = self._stand_ins + np.array([own[:, -12:-9], own[:, -6:-3]])
        linear = super().linearize(observers, targets, own[:, :-12])
        first = linear.by_target[:, :, :3]
        second = -linear.by_observer[:, :, :3] - first  # a shift of all three changes nothing
        turns = np.zeros_like(first)
        return linear._replace(by_own=np.concatenate([linear.by_own, first, turns, second, turns], axis=2))


def loosened(observation: Observation, unsurveyed: Collection[str]) -> Observation:
    """Let a range difference move those of its beacons that are unsurveyed."""
    if not (isinstance(observation, DifferenceObservation) and set(observation.beacons) & set(unsurveyed)):
        return observation
    places = tuple(beacon_place(name) if name in unsurveyed else _SURVEYED for name in observation.beacons)
    return LooseDifference(
        **{f.name: getattr(observation, f.name) for f in fields(observation)}, places=places
    )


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
    sigmas = np.array([o.sigma + TUNING.sketch_error for o in chosen])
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
