"""How far the latest readings of each link have missed the estimate."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Factor, Observation
from hybridloc_ros.core.kalman import Update
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.epochs import Link
from hybridloc_ros.localization.filter.hypothesis import Hypothesis

Channel: TypeAlias = tuple[Link, type[Factor[Any]]]  # a sighting's position and its orientation fail apart


_SQUARE = attrgetter("square")
_NOISY, _LIVELY_MEMORY = 0.1, 0.1  # standard deviations between two readings; the weight of each


class Reading(NamedTuple):
    """One observation's numbers of one kind, after they have been used."""

    square: float  # the sum of the squared misses, each over its variance
    misses: list[float]  # measured less predicted, with no credit for errors that fade
    variances: list[float]  # of a healthy source's misses
    observation: Observation

    def excess(self, source: str) -> float:
        """Return the metres by which the way to a source seems too long; zero if this measures no such way."""
        return self.observation.factors[0].lengthening(self.observation, source) * self.misses[0]

    def distance(self, other: "Reading") -> float:
        """Return the standard deviations between two readings' misses."""
        rows = zip(self.misses, other.misses, self.variances, strict=True)
        return math.sqrt(sum((a - b) ** 2 / variance for a, b, variance in rows))


class Repeat(NamedTuple):
    """Readings in a row that were exactly the one before."""

    times: int
    since: float
    position: Array  # where the robot was at the first


class LinkLog(NamedTuple):
    """One channel's recent past."""

    sources: Sequence[str]
    readings: tuple[Reading, ...]  # the last three
    typical: Reading  # of those
    abrupt: bool = True  # if it misses, it began to from one reading to the next
    repeat: Repeat | None = None  # if its last reading was exactly the one before
    lively: float = 0.0  # the recent share of readings that showed fresh noise, up to the last that changed
    strays: float = 0.0  # the recent share of readings that were wildly off after a good one

    @property
    def time(self) -> float:
        """Of the latest reading."""
        return self.readings[-1].observation.time

    @property
    def jumped(self) -> bool:
        """Whether it misses by more than a healthy one would, and began to at once."""
        return self.abrupt and self.typical.square > TUNING.off**2

    def fits_since(self, time: float) -> bool:
        """Tell whether its last reading fits, and came after some time."""
        return self.time > time and self.readings[-1].square < TUNING.off**2

    def restarted(self) -> "LinkLog":
        """Return it with only its last reading."""
        return self._replace(readings=self.readings[-1:], typical=self.readings[-1])

    def extended(self, reading: Reading, position: Array) -> "LinkLog":
        """Return it with one more reading, taken where the robot's centre is."""
        last, abrupt, limit = self.readings[-1], self.abrupt, TUNING.off**2
        wild = reading.square > TUNING.wild**2 and last.square < limit
        strays = self.strays + TUNING.stray_memory * (wild - self.strays)
        if reading.observation.time - last.observation.time > TUNING.link_retention / 2:
            return LinkLog(self.sources, (reading,), reading, strays=strays)
        if reading.square > limit >= last.square:
            abrupt = reading.distance(last) > TUNING.off
        readings, value = (*self.readings[-2:], reading), reading.observation.value
        repeat, lively = self.repeat, self.lively
        if value is not None and value == last.observation.value:
            repeat = repeat or Repeat(0, last.observation.time, position.copy())
            repeat = repeat._replace(times=repeat.times + 1)
        else:
            noisy = (reading.misses[0] - last.misses[0]) ** 2 > _NOISY**2 * reading.variances[0]
            lively *= (1 - _LIVELY_MEMORY) ** (1 + (repeat.times if repeat else 0))
            repeat, lively = None, lively + _LIVELY_MEMORY * noisy
        return LinkLog(self.sources, readings, _typical(readings), abrupt, repeat, lively, strays)


def _typical(readings: Sequence[Reading]) -> Reading:
    """Return the median, or the best if the two others differ too: a fault repeats, and outliers do not."""
    best, *others = sorted(readings, key=_SQUARE)
    if len(others) < 2:
        return best
    median, worst = others
    stray = median.square > TUNING.off**2 > best.square and median.distance(worst) > TUNING.off / 2
    return best if stray else median


def readings_of(
    hypothesis: Hypothesis, terms: Sequence[Term], update: Update
) -> Iterator[tuple[Channel, Reading]]:
    """Return how each observation misses the hypothesis that it has just corrected."""
    gaussian = hypothesis.gaussian
    fading = gaussian.layout.fading
    slopes = update.jacobian[:, fading.unknowns]
    absorbed = slopes @ gaussian.mean[gaussian.layout.free[fading.unknowns]]
    misses = (update.innovations - update.jacobian @ update.step + absorbed).tolist()
    # A fault teaches the filter a wider noise, which must not hide it.
    stated = np.concatenate([term.factor.sigmas.ravel() for term in terms]) ** 2
    learned = [factor for term in terms for factor in hypothesis.measurement_noise.white_factors(term)]
    white = np.maximum(
        update.noise.variances - stated * np.maximum(np.subtract(learned, TUNING.widest_noise), 0), stated
    )
    variances, row = (white + slopes * slopes @ fading.variances).tolist(), 0
    squares = [miss * miss / variance for miss, variance in zip(misses, variances, strict=True)]
    for term in terms:
        kind, size = term.kind, len(term.factor.rows)
        for observation in term.observations:
            own, row = slice(row, row + size), row + size
            yield (
                (observation.link, kind),
                Reading(sum(squares[own]), misses[own], variances[own], observation),
            )
