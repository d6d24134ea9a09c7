"""Measurements between a robot and a neighbour that another filter tracks.

The neighbour is at `reported pose + own_root @ u + borrowed_root @ v`, where u and v are standard normal. Each
neighbour has its own u. One v serves them all, since what they have borrowed may all come from one source.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Factor, Frames, Linearization, Observation, Path
from hybridloc_ros.core.sources import NEIGHBOUR, Source
from hybridloc_ros.core.tuning import MOTION, PRIORS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exps
from hybridloc_ros.models.marker import MarkerFactor, MarkerObservation, OrientationFactor
from hybridloc_ros.models.range import RangeFactor, RangeObservation

NEIGHBOUR_ERROR = "neighbour error"  # the kind of u and of v

Sighted = RangeObservation | MarkerObservation  # what one robot can measure of another


@dataclass(frozen=True, eq=False)
class NeighbourState:
    """Where a robot's centre is, by its own filter."""

    name: str
    time: float
    pose: Pose
    twist: Array | None  # (6,) along the map's axes, if it is known
    # (6, 12) the triangular roots of its covariance's two parts: from its own sensors, and borrowed from others
    roots: Array
    oriented: bool  # if not, the roots leave the attitude out
    adrift: float = 0.0  # seconds since it, or a teammate that it follows, measured the map

    @cached_property
    def covariance(self) -> Array:
        """(6, 6) the sum of the two parts."""
        return self.roots @ self.roots.T

    def pose_at(self, time: float) -> Pose:
        """Carry the pose to a time nearby."""
        return self.pose if self.twist is None else self.pose.plus(self.twist * (time - self.time))

    def slack(self, time: float, lever: float) -> float:
        """Return the further doubt, in metres, about a point this far from the centre at a time nearby."""
        age = abs(time - self.time)
        if self.twist is None:
            speed, turn, shift = PRIORS.unknown_twist[0], PRIORS.unknown_twist[3], age + MOTION.clock_doubt
        else:
            twist, shift = self.twist.tolist(), MOTION.clock_doubt
            speed, turn = math.hypot(*twist[:3]), math.hypot(*twist[3:])
        swing = turn * shift + MOTION.neighbour_acceleration * age * age / 2 if self.oriented else 0.5**0.5
        return math.hypot(speed * shift + MOTION.neighbour_acceleration * age * age / 2, swing * lever)


@dataclass(frozen=True, eq=False)
class NeighbourObservation(Observation):
    """A range or a sighting, whichever of the two robots made it. Its `observer` is always our robot."""

    inner: Sighted  # with the robots numbered as in the whole team
    neighbour: NeighbourState
    seen: bool  # the neighbour made it
    planar: bool

    @classmethod
    def of(
        cls, inner: Sighted, robot: int, neighbour: NeighbourState, *, seen: bool, planar: bool
    ) -> "NeighbourObservation | None":
        """Join the two, unless the observation means nothing without the neighbour's heading."""
        if isinstance(inner, RangeObservation):
            lever = math.hypot(*(inner.lever if seen else inner.point).tolist())
        elif seen:
            if not neighbour.oriented:
                return None
            lever = math.hypot(*inner.sighting.position.tolist())
        else:
            lever = math.hypot(*inner.point.tolist())
            if not neighbour.oriented:
                inner = replace(inner, sighting=replace(inner.sighting, rotation=None))
        inner = replace(inner, slack=math.hypot(inner.slack, neighbour.slack(inner.time, lever)))
        return cls(inner.time, robot, FIXED, inner, neighbour, seen, planar)

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.inner.link

    @property
    def factors(self) -> Sequence[type[Factor[Any]]]:
        """The kinds of residual that it gives."""
        return [_ACROSS[kind] for kind in self.inner.factors]

    @property
    def value(self) -> Hashable:
        """What was read."""
        return self.inner.value

    @property
    def anchored(self) -> float:
        """When the map was last measured from the other end."""
        return self.neighbour.time - self.neighbour.adrift

    def first_factor_only(self) -> "NeighbourObservation":
        """Return it without a marker's orientation."""
        return replace(self, inner=self.inner.first_factor_only())  # type: ignore[arg-type]


class _NeighbourFactor(Factor[NeighbourObservation]):
    """Another kind of factor, with the neighbour at one end."""

    kind: ClassVar[type[Factor[Any]]]

    def __init_subclass__(cls, kind: type[Factor[Any]]) -> None:
        cls.kind = kind
        for name in ("rows", "spacing", "angular"):
            setattr(cls, name, getattr(kind, name))

    def __init__(self, observations: Sequence[NeighbourObservation]) -> None:
        self._inner = self.kind([o.inner for o in observations])
        self.sigmas, self.bends = self._inner.sigmas, self._inner.bends
        states, still = [o.neighbour for o in observations], np.zeros(6)
        ages = np.array([o.time - o.neighbour.time for o in observations])
        moves = np.array([still if s.twist is None else s.twist for s in states]) * ages[:, None]
        self._neighbours = Frames(
            np.array([s.pose.position for s in states]) + moves[:, :3],
            exps(moves[:, 3:]) @ np.array([s.pose.rotation for s in states]),
        )
        self._roots = np.array([s.roots for s in states])
        self._seen = np.array([o.seen for o in observations])[:, None, None]

    @classmethod
    def variables(cls, observation: NeighbourObservation) -> Sequence[Variable]:
        """Return those of the other kind, and then u and v. What is the neighbour's leaves with it."""
        theirs, up = observation.link[not observation.seen], float(not observation.planar)
        sigmas = 1.0, 1.0, up, up, up, 1.0
        return [
            *(
                v._replace(local=v.local or v.name == theirs, robots=(observation.observer, FIXED), faulty=())
                if v.fades or v.name == theirs
                else v
                for v in cls.kind.variables(observation.inner)
            ),
            Variable(NEIGHBOUR_ERROR, observation.neighbour.name, sigmas, local=True),
            Variable(NEIGHBOUR_ERROR, None, sigmas),
        ]

    @classmethod
    def sources(cls, observation: NeighbourObservation) -> Sequence[Source]:
        """Return the neighbour, and our sensor if it took part."""
        inner, neighbour = observation.inner, Source(NEIGHBOUR, observation.neighbour.name)
        sensor = cls.kind.sources(inner)[-1]
        if not observation.seen:
            return neighbour, sensor
        return (neighbour, sensor._replace(name=inner.link[1])) if cls.kind.paths(inner) else (neighbour,)

    @classmethod
    def paths(cls, observation: NeighbourObservation) -> Sequence[Path]:
        """Return those of the other kind, which now end at the neighbour."""
        neighbour = Source(NEIGHBOUR, observation.neighbour.name)
        return [path._replace(source=neighbour) for path in cls.kind.paths(observation.inner)]

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Linearize about the reported pose."""
        del targets
        seen, ends = self._seen, (observers, self._neighbours)
        first, second = (
            Frames(np.where(seen[:, 0], b.positions, a.positions), np.where(seen, b.rotations, a.rotations))
            for a, b in (ends, ends[::-1])
        )
        inner = self._inner.linearize(first, second, own[:, :-12])
        ours = np.where(seen, inner.by_target, inner.by_observer)
        by_errors = np.where(seen, inner.by_observer, inner.by_target) @ self._roots
        residuals = inner.residuals + turned(by_errors, own[:, -12:])
        return Linearization(residuals, ours, 0 * ours, np.concatenate([inner.by_own, by_errors], axis=2))

    def swings(self) -> Array:
        """Return those of our robot. The neighbour's are in the slack."""
        swings = self._inner.swings()
        ours = np.where(self._seen[:, 0], swings[1], swings[0])
        return np.array([ours, 0 * ours])


class NeighbourRangeFactor(_NeighbourFactor, kind=RangeFactor):
    """A range between our radio and the neighbour's."""


class NeighbourMarkerFactor(_NeighbourFactor, kind=MarkerFactor):
    """The ray from one robot's camera to the other's marker."""


class NeighbourOrientationFactor(_NeighbourFactor, kind=OrientationFactor):
    """The orientation of that marker."""

    @classmethod
    def sources(cls, observation: NeighbourObservation) -> Sequence[Source]:
        """Name the marker's orientation first, since its position may be sound."""
        return cls.kind.sources(observation.inner)[0], *super().sources(observation)


_ACROSS = {
    factor.kind: factor
    for factor in (NeighbourRangeFactor, NeighbourMarkerFactor, NeighbourOrientationFactor)
}
