"""Variables, and their places in a vector of values."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.sources import Source
from hybridloc_ros.geometry.rotations import composed

Key: TypeAlias = tuple[str, Hashable]  # a kind, and whose it is
HELD = -1  # in place of an unknown's index: the last column of a Jacobian, which is thrown away


class Variable(NamedTuple):
    """A few numbers that are estimated together, with their prior."""

    kind: str
    name: Hashable
    sigmas: tuple[float, ...]  # of the prior. A number whose sigma is zero is held, and is no unknown.
    is_pose: bool = False  # a position, and then a rotation vector
    # Give either to make it a Gauss-Markov process, which forgets its value
    lifetime: float = math.inf  # in this many seconds,
    reach: float = math.inf  # and in this many metres that
    robots: tuple[int, int] = (-1, -1)  # the faster of these robots travels. -1 stands still.
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)  # For each metre that the first robot is from here,
    angle: float = 0.0  # the reach is this much longer.
    level: str = ""  # the variables of one level share a factor on their variance, which the filter learns
    local: bool = False  # it belongs to a landmark or a link, and leaves the filter when that is not heard
    walk: float = 0.0  # the variance that the filter adds in each second to one that does not fade
    # The sigmas that a fault gives it: a number that proves far beyond its prior may have this one instead.
    faulty: tuple[float, ...] = ()
    source: Source | None = (
        None  # which has failed in that case, if the variable cannot stand for the fault itself
    )

    @property
    def key(self) -> Key:
        """What identifies it."""
        return self.kind, self.name

    @property
    def fades(self) -> bool:
        """Whether it is a Gauss-Markov process."""
        return self.lifetime < math.inf or self.reach < math.inf

    def held(self) -> "Variable":
        """Return it as a constant."""
        return self._replace(sigmas=(0.0,) * len(self.sigmas))


class Space:
    """Relates a vector of values to the shorter vector of unknowns, in which steps and covariances live.

    Value 0 is always zero, and stands for every variable that is absent.

    Args:
        free: The index of each unknown's value.
        size: How many values there are.
        attitudes: (k, 3) the indices of the poses' rotation vectors.
    """

    def __init__(self, free: Array, size: int, attitudes: Array) -> None:
        self.free, self.size = free, size
        self.unknowns = np.full(size, HELD)  # the inverse of `free`
        self.unknowns[free] = np.arange(len(free))
        self._attitudes = attitudes
        # A level pose turns about z alone, so its angle simply adds.
        self._tilting = attitudes[self.unknowns[attitudes[:, 0]] != HELD]

    def plus(self, values: Array, step: Array) -> Array:
        """Return the values after a step. A pose turns on the spot, about the map's axes."""
        moved = values.copy()
        moved[self.free] += step
        if len(self._tilting):
            turns = np.append(step, 0.0)[self.unknowns[self._tilting]]
            moved[self._tilting] = composed(turns, values[self._tilting])
        return moved

    def minus(self, values: Array, origin: Array) -> Array:
        """Return the step for which `plus(origin, step)` is `values`."""
        gap = values - origin
        gap[self._attitudes] = composed(values[self._attitudes], -origin[self._attitudes])
        return np.asarray(gap[self.free])


class Fading(NamedTuple):
    """The Gauss-Markov unknowns of a layout, as arrays."""

    unknowns: Array
    variables: list[Variable]
    variances: Array
    per_second: Array
    reaches: Array
    robots: Array  # (n, 2)
    origins: Array  # (n, 3)
    angles: Array

    def kept(self, seconds: float, travel: Array, positions: Array) -> Array:
        """Return the share (..., n) that each keeps, given the robots' travel (..., r) and positions (..., r, 3)."""
        rays = positions[..., self.robots[:, 0], :] - self.origins
        reaches = self.reaches + self.angles * np.sqrt((rays * rays).sum(axis=-1))
        return np.asarray(
            np.exp(-seconds * self.per_second - travel[..., self.robots].max(axis=-1) / reaches)
        )


class Layout(Space):
    """The space of some variables, in the order given. It never changes, so its look-ups can be cached."""

    def __init__(self, variables: Iterable[Variable] = ()) -> None:
        self.variables = {variable.key: variable for variable in variables}
        self.starts: dict[Key, int] = {}
        sigmas, attitudes = [0.0], []
        for key, variable in self.variables.items():
            self.starts[key] = len(sigmas)
            if variable.is_pose:
                attitudes.append(len(sigmas) + 3)
            sigmas += variable.sigmas
        self.sigmas = np.array(sigmas)  # by value
        super().__init__(
            self.sigmas.nonzero()[0], len(sigmas), np.array(attitudes, int)[:, None] + np.arange(3)
        )
        self.cache: dict[Hashable, Any] = {}  # for what callers work out from `columns`

    def __contains__(self, key: Key) -> bool:
        return key in self.starts

    def slice(self, key: Key) -> slice:
        """Return where a variable's values are."""
        return slice(self.starts[key], self.starts[key] + len(self.variables[key].sigmas))

    def columns(self, variables: Sequence[Variable]) -> Array:
        """Return the indices of these variables' values, end to end."""
        indices: list[int] = []
        for variable in variables:
            start, size = self.starts.get(variable[:2]), len(variable.sigmas)
            indices += [0] * size if start is None else range(start, start + size)
        return np.array(indices, int)

    @cached_property
    def fallible(self) -> list[tuple[Variable, int, int, int]]:
        """Each unknown that has a `faulty` sigma: its variable, which number of that it is, its value and its place."""
        return [
            (variable, index, self.starts[key] + index, self.unknowns.item(self.starts[key] + index))
            for key, variable in self.variables.items()
            for index, sigma in enumerate(variable.faulty)
            if sigma and variable.sigmas[index]
        ]

    @cached_property
    def walking(self) -> tuple[Array, Array]:
        """The unknowns that have a `walk`, and that of each."""
        walkers = [variable for variable in self.variables.values() if variable.walk]
        walks = [variable.walk * bool(sigma) for variable in walkers for sigma in variable.sigmas]
        return self.unknowns[self.columns(walkers)], np.array(walks)

    @cached_property
    def fading(self) -> Fading:
        """Its Gauss-Markov unknowns."""
        rows = [
            (variable, self.unknowns[self.starts[key] + index], sigma**2)
            for key, variable in self.variables.items()
            if variable.fades
            for index, sigma in enumerate(variable.sigmas)
            if sigma
        ]
        variables = [row[0] for row in rows]
        return Fading(
            np.array([row[1] for row in rows], int),
            variables,
            np.array([row[2] for row in rows]),
            np.array([1 / variable.lifetime for variable in variables]),
            np.array([variable.reach for variable in variables]),
            np.array([variable.robots for variable in variables], int).reshape(-1, 2),
            np.array([variable.origin for variable in variables]).reshape(-1, 3),
            np.array([variable.angle for variable in variables]),
        )
