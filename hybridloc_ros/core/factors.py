"""What a kind of measurement has to provide: an observation, and a factor."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, skews

FIXED = -1  # as a target: the map, not a robot


Link = tuple[str, str]  # a sensor, and what it measured


class Path(NamedTuple):
    """The way of a signal between two radios, which an obstacle can make longer."""

    link: Link
    source: Source  # at its far end
    sign: int  # how a detour moves the measured number
    length: float  # metres, roughly


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """What one robot measured of the map or of another robot, joined with the geometry that gives it meaning."""

    time: float
    observer: int
    target: int
    slack: float = field(default=0.0, kw_only=True)  # metres of further doubt about where either end was
    restamped: float = field(default=0.0, kw_only=True)  # seconds added to `time` for a clock that is off

    @property
    @abstractmethod
    def link(self) -> Link:
        """The sensor, and what it measured. Observations of one link have the same variables."""

    @property
    @abstractmethod
    def factors(self) -> Sequence[type["Factor[Any]"]]:
        """The kinds of residual that it gives."""

    @property
    def value(self) -> Hashable:
        """What was read, if noise should keep it from ever repeating exactly; else None."""
        return None

    @property
    def anchored(self) -> float:
        """When the map was last measured from the other end, if that is `FIXED`."""
        return self.time

    def first_factor_only(self) -> "Observation":
        """Return it with only the first of its `factors`."""
        return self


class Frames(NamedTuple):
    """The poses of n bodies in the map, or one pose for all."""

    positions: Array  # (n, 3)
    rotations: Array  # (n, 3, 3)


MAP = Frames(np.zeros(3), IDENTITY)


class Linearization(NamedTuple):
    """Predicted less measured, for n observations of m numbers each."""

    residuals: Array  # (n, m)
    by_observer: Array  # (n, m, 6) derivatives by a `Pose.plus` step
    by_target: Array  # (n, m, 6)
    by_own: Array  # (n, m, k) by the factor's own variables


_Observation = TypeVar("_Observation", bound=Observation)


class Factor(ABC, Generic[_Observation]):
    """One kind of residual, for a batch of observations. A subclass stacks what it needs, and sets `sigmas`."""

    rows: ClassVar[tuple[str, ...]]  # names each number. A sensor's noise is learned for each name.
    # Readings of one link that are closer in time than this share their error, and between them count as one.
    spacing: ClassVar[float] = 0.0
    angular: ClassVar[bool] = False  # it measures directions, so a turn bends it, and it tells a mirror image

    sigmas: Array  # (n, m) of the white noise, as the site states it
    bends: Array | None = None  # (n, m) the second derivative by position, where there is one

    @abstractmethod
    def __init__(self, observations: Sequence[_Observation]) -> None: ...

    @staticmethod
    @abstractmethod
    def variables(observation: _Observation) -> Sequence[Variable]:
        """Return the biases that an observation depends on."""

    @staticmethod
    def sources(observation: _Observation) -> Sequence[Source]:
        """Return each thing whose failure would spoil an observation: the narrowest first, and the sensor last."""
        return [Source("sensor", observation.link[0])]

    @staticmethod
    def paths(observation: _Observation) -> Sequence[Path]:  # noqa: ARG004
        """Return the signals that an observation of one number has timed."""
        return ()

    @staticmethod
    def least_noise(observation: _Observation) -> float:  # noqa: ARG004
        """Return the least factor on the stated variance that may be learned."""
        return 0.25

    @abstractmethod
    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the observations with poses at their stamps, and with their variables' values (n, k)."""

    def swings(self) -> Array:
        """Return how far (2, n, m) each number moves as the observer, and the target, turns right round."""
        return np.zeros((2, *self.sigmas.shape))


class Rays:
    """From points on the observers to points on the targets, in the map."""

    def __init__(self, observers: Frames, levers: Array, targets: Frames, points: Array) -> None:
        self._arms = points if targets is MAP else turned(targets.rotations, points)
        self._levers = turned(observers.rotations, levers)
        self._reaches = self._arms + (targets.positions - observers.positions)
        self.vectors: Array = self._reaches - self._levers  # (n, 3)
        self.lengths: Array = np.sqrt((self.vectors * self.vectors).sum(axis=1, keepdims=True) + 1e-18)

    def by_poses(self, slopes: Array) -> tuple[Array, Array]:
        """Turn derivatives (n, m, 3) by the rays, as the observers see them, into those by the two poses."""
        return (
            np.concatenate([-slopes, slopes @ skews(self._reaches)], axis=2),
            np.concatenate([slopes, slopes @ skews(-self._arms)], axis=2),
        )
