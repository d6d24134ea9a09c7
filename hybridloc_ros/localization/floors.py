"""Finds the floor that a robot is on, and follows it through a ride in a lift.

The candidates are levels: the floors, and steps between them. A few times a second, the latest measurements are
fitted at each level. Their costs add up along the best sequence of levels (Viterbi), in which a ride has a price.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import MAP, Factor, Frames, Link, Observation
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.site.description import Floor, Landmark

_STEPS = 4  # levels to a storey
_PERIOD, _WINDOW = 0.25, 0.5  # seconds between fits, and the age of their oldest reading
_SILENCE = 1.5  # seconds without a signal, in which a lift may have gone half a storey
_RIDE, _SURE = 16.0, 8.0  # the price of a ride, and the cost by which every other floor must be behind
_IDLE = 2.0  # of a fit's cost, that counts for nothing: lasting errors would add up to any certainty
_RIDING = 1.5  # the cost, in each fit, of being between floors: lifts do not stop there
_BLOCKED = (0.1, 0.7)  # the share of signals that make a detour: on one floor, and through a ceiling
_DETOUR = 0.7  # metres of one, on average; and of each ceiling's
_MUFFLED = 0.5  # the cost of hearing a beacon through a ceiling at all
_OPAQUE = 16.0  # and that of seeing a marker through one: its id was misread
_GROSS = 0.002  # the density of wild readings, per metre
_ENOUGH = 4  # beacons on a robot's own floor, with which those on others are not needed for its pose
_ITERATIONS = 6
_MOST_READINGS = 24  # in a fit
_MOST_CHANGES = 100_000


class Level(NamedTuple):
    """Where a robot is in the building, from some time on."""

    since: float
    height: float  # of what it stands on: a floor, or a lift between two
    floor: str  # that floor, or the one under the lift
    sure: bool  # it is on that floor, and no other fits


class FloorFinder:
    """For one robot. `names` are the floors', from the lowest up."""

    def __init__(self, floors: Mapping[str, Floor], *, has_radio: bool) -> None:
        self.names = sorted(floors, key=lambda name: floors[name].height)
        self._floors = [floors[name].height for name in self.names]
        storeys = [np.linspace(low, high, _STEPS, endpoint=False) for low, high in pairwise(self._floors)]
        self._heights = np.concatenate([*storeys, self._floors[-1:]])
        self._storeys, steps = np.divmod(np.arange(len(self._heights)), _STEPS)
        self._riding = steps > 0
        self._silence = _SILENCE if has_radio else math.inf  # a camera drives from one marker to the next
        self.level: Level | None = None
        self._history: list[Level] = []
        self._recent: dict[Link, tuple[Observation, float]] = {}  # each with its landmarks' lowering
        self._costs, self._place = np.zeros(len(self._heights)), np.zeros(2)
        self._heard = self._fitted = -math.inf
        self._self_sufficient = False

    def forget_after(self, time: float) -> None:
        """Forget what was heard with later stamps."""
        if self._heard > time:
            self._history = [level for level in self._history if level.since <= time]
            self.level = self._history[-1] if self._history else None
            self._recent, self._heard, self._costs = {}, time, np.zeros(len(self._heights))

    def at(self, time: float) -> Level | None:
        """Return the level at a time; None if nothing has been heard."""
        if not self._history:
            return None
        level = self._history[max(bisect_right(self._history, time, key=lambda each: each.since) - 1, 0)]
        return level._replace(sure=False) if time > self._heard + self._silence else level

    def hear(self, observations: Sequence[Observation], lowered: float, height: float) -> None:
        """Take in one measurement of the map, whose landmarks are `lowered` by some metres.

        `height` is that of the robot's centre above what it stands on.
        """
        time = observations[0].time
        if self.level and time > self._heard + self._silence:
            self._note(self.level._replace(since=self._heard + self._silence, sure=False))
            self._costs = self._costs.clip(max=_SURE / 2)
        if not self._recent:
            self._fitted = time
        self._heard = max(self._heard, time)
        self._recent |= {o.link: (o, lowered) for o in observations}
        seen = {
            floor
            for o in observations
            for landmark, floor in self._floors_of(o, lowered).items()
            if landmark.kind == "marker"
        }
        settled = self.level and self.level.sure and seen == {self.names.index(self.level.floor)}
        if (seen and not settled) or time - self._fitted > _PERIOD:
            self._fit(self._heard, height)

    def doubt(self, observation: Observation) -> float | None:
        """Return the metres by which a ceiling or a ride may spoil an observation; None if it is better left out."""
        if not self.level:
            return None
        own = self.names.index(self.level.floor)
        beyond = [
            end for end, floor in self._floors_of(observation, self.level.height).items() if floor != own
        ]
        if beyond and (self._self_sufficient or beyond[0].kind == "marker"):
            return None
        return _DETOUR if beyond else 0.0 if self.level.height in self._floors else _DETOUR / 2

    def _floors_of(self, observation: Observation, lowered: float) -> dict[Landmark, int]:
        """Return the floor of each landmark: the highest that is not above it."""
        places = kind_of(observation).landmarks(observation).items()
        return {end: max(bisect_right(self._floors, at[2] + lowered + 1e-6) - 1, 0) for end, at in places}

    def _fit(self, time: float, height: float) -> None:
        newest = sorted(self._recent.values(), key=lambda pair: -pair[0].time)
        self._recent = {pair[0].link: pair for pair in newest if pair[0].time > time - 4 * _SILENCE}
        # Slow radios give too few readings for a fit, and then the floors that they come from decide.
        fresh = [pair for pair in newest if pair[0].time > time - _WINDOW][:_MOST_READINGS]
        costs, places = self._costs_of(fresh, height)
        self._costs = (
            np.minimum(self._costs, _RIDE) + (costs - costs.min() - _IDLE).clip(0) + _RIDING * self._riding
        )
        self._costs -= self._costs.min()
        best = int(self._costs.argmin())
        floor, self._place, self._fitted = int(self._storeys[best]), places[best], time
        rivals = self._costs[abs(np.arange(len(costs)) - best) >= _STEPS / 2]
        sure = not self._riding[best] and rivals.min(initial=math.inf) > _SURE
        self._note(Level(time, float(self._heights[best]), self.names[floor], bool(sure)))
        near = [self._floors_of(*pair) for pair in newest if pair[0].time > time - _SILENCE]
        own = {end for ends in near if set(ends.values()) == {floor} for end in ends if end.kind == "beacon"}
        self._self_sufficient = len(own) >= _ENOUGH

    def _note(self, level: Level) -> None:
        if not self.level or level[1:] != self.level[1:]:
            self._history.append(level)
            del self._history[:-_MOST_CHANGES]
            self.level = level

    def _costs_of(self, readings: Sequence[tuple[Observation, float]], height: float) -> tuple[Array, Array]:
        """Return each level's cost, and the place (levels, 2) that fits best there."""
        costs, timed = np.zeros(len(self._heights)), defaultdict(list)
        for o, lowered in readings:
            floors = self._floors_of(o, lowered)
            ceilings = abs(self._storeys[:, None] - list(floors.values())).max(axis=1)
            through = ceilings > 0
            marker = any(landmark.kind == "marker" for landmark in floors)
            costs += through * (_OPAQUE if marker else _MUFFLED if o.factors[0].paths(o) else 2 * _IDLE)
            costs += marker * _OPAQUE * (self._riding & ~through)
            if o.factors[0].paths(o):
                timed[o.factors[0]].append((o, self._heights + height - lowered, ceilings))
        if not timed:
            return costs, np.tile(self._place, (len(costs), 1))
        kind = max(timed, key=lambda each: len(timed[each]))
        observations, heights, crossed = zip(*timed[kind], strict=True)
        points = [at[:2] for o in observations for at in kind_of(o).landmarks(o).values()]
        starts = np.array([self._place, np.mean(points, axis=0) + _DETOUR / 2])  # off any line of beacons
        misfits, places = _fits(kind, observations, np.transpose(heights), np.transpose(crossed), starts)
        return costs + misfits, places


def _fits(
    kind: type[Factor[Any]],
    observations: Sequence[Observation],
    heights: Array,
    ceilings: Array,
    starts: Array,
) -> tuple[Array, Array]:
    """Fit a place and the radio's offset to n timed signals, at every level and from each of some starts.

    `heights` (levels, n) are the robot's, as each observation counts them. `ceilings` are how many each crosses.
    Returns the cost (levels,) and the place (levels, 2) of each level's best fit.
    """
    levels, count = heights.shape
    heights, ceilings = np.tile(heights, (len(starts), 1)), np.tile(ceilings, (len(starts), 1))
    factor, one_way = kind([*observations] * len(heights)), len(kind.paths(observations[0])) == 1
    own = np.zeros((heights.size, sum(len(v.sigmas) for v in kind.variables(observations[0]))))
    # The heading is not known here, so a radio's lever counts as noise. So do the errors that last.
    variances = (1.5 * factor.sigmas**2 + factor.swings()[0] ** 2 / 2).reshape(heights.shape)
    offset_variance = 4 * float(factor.sigmas.min()) ** 2
    prior = np.diag([1e-3, 1e-3, 1 / offset_variance])
    state = np.pad(starts.repeat(levels, axis=0), ((0, 0), (0, 1)))
    for step in range(_ITERATIONS + 1):
        positions = np.column_stack([state[:, :2].repeat(count, axis=0), heights.ravel()])
        linear = factor.linearize(
            Frames(positions, np.broadcast_to(IDENTITY, (heights.size, 3, 3))), MAP, own
        )
        excess = -linear.residuals.reshape(heights.shape) - one_way * state[:, 2:]
        blur = _DETOUR**2 * max(1 - step / 3, 0.0) * 10  # a far start must not take every reading for wild
        density, weights = _density(excess, variances + blur, ceilings, one_way=one_way)
        if step < _ITERATIONS:
            slopes = linear.by_observer[:, 0, :3].reshape(-1, count, 3).copy()
            slopes[:, :, 2] = one_way
            weighted = (slopes * weights[:, :, None]).swapaxes(1, 2)
            pulls = weighted @ excess[:, :, None] - (prior[2] * state)[:, :, None] * [[0], [0], [1]]
            state = state + np.linalg.solve(weighted @ slopes + prior, pulls)[:, :, 0]
    costs = (state[:, 2] ** 2 / offset_variance - 2 * np.log(density).sum(axis=1)).reshape(-1, levels)
    best = costs.argmin(axis=0)
    return costs.min(axis=0), state.reshape(-1, levels, 3)[best, np.arange(levels), :2]


def _density(excess: Array, variances: Array, ceilings: Array, *, one_way: bool) -> tuple[Array, Array]:
    """Return the density of readings that are too long by `excess`, and their weights in a least-squares step.

    A reading is sound, or wild, or has made a detour. A detour lengthens a range, and moves a difference either way.
    """
    blocked = np.where(ceilings, _BLOCKED[1], _BLOCKED[0])
    delayed = variances + 2 * (_DETOUR * np.maximum(ceilings, 1)) ** 2
    sound = (1 - blocked) * np.exp(-(excess**2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
    widths = np.where(one_way & (excess < 0), variances, delayed)
    scale = np.sqrt(delayed) + np.sqrt(variances if one_way else widths)
    detour = blocked * np.exp(-(excess**2) / (2 * widths)) / (math.sqrt(np.pi / 2) * scale)
    density = sound + detour + _GROSS
    return density, (sound / variances + detour / widths + _GROSS / (variances + excess**2)) / density
