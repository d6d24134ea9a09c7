"""Sorts observations into epochs: the tenth of a second that ends at each knot."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridloc_ros.core.factors import Factor, Link, Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.terms import Term
from hybridloc_ros.measurements import PoseHint
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.changes import SiteChange

MOST_PER_ROBOT = 1000  # observations in an epoch. The fastest radios send 240, and bursts of 650.
_LEAST_SHARE = 0.3  # a reading that adds less is not worth its time


def knot_of(time: float) -> int:
    """Return the number of the first knot at or after a time."""
    return math.ceil(time / STEP - 0.5 - 1e-4)


def time_of(knot: int) -> float:
    """Return a knot's time. Knots lie between round tenths, where a stamp's rounding cannot change its epoch."""
    return (knot + 0.5) * STEP


@dataclass
class Epoch:
    """What was measured up to one knot."""

    observations: list[Observation] = field(default_factory=list)
    hints: list[PoseHint] = field(default_factory=list)
    changes: list[SiteChange] = field(default_factory=list)
    _counts: dict[int, int] = field(default_factory=dict)  # by robot

    def add(self, observations: Sequence[Observation], problems: Problems) -> None:
        """File the observations of one measurement, up to a limit."""
        robot = observations[0].observer
        count = self._counts.get(robot, 0)
        self._counts[robot] = count + len(observations)
        self.observations += observations[: max(MOST_PER_ROBOT - count, 0)]
        if self._counts[robot] > MOST_PER_ROBOT:
            problems.add(
                f"more than {MOST_PER_ROBOT} measurements of one robot are stamped within {STEP:g} s; "
                "check that the stamps advance, or slow the sensors down"
            )


def thinned(
    observations: Iterable[Observation], heard: dict[Link, Observation]
) -> list[tuple[Observation, float]]:
    """Give each how much of an independent reading it is, drop those that add little, and note the rest in `heard`."""
    kept, in_order = [], sorted(observations, key=lambda observation: (observation.time, observation.link))
    newest = {observation.link: observation for observation in in_order}
    for observation in in_order:
        # A steady twist carries a pose to an earlier stamp too coarsely for a direction.
        if observation.factors[0].angular and observation is not newest[observation.link]:
            continue
        last, spacing = heard.get(observation.link), observation.factors[0].spacing
        share = min((observation.time - last.time) / spacing, 1.0) if last and spacing else 1.0
        if share >= _LEAST_SHARE - 1e-4:  # the rounding of a large stamp must not decide
            heard[observation.link] = observation
            kept.append((observation, share))
    return kept


def terms_of(shared: Iterable[tuple[Observation, float]]) -> list[Term]:
    """Group observations, each with its share, by kind of factor."""
    groups: dict[type[Factor[Any]], list[tuple[Observation, float]]] = defaultdict(list)
    for pair in shared:
        for kind in pair[0].factors:
            groups[kind].append(pair)
    terms = []
    for kind, pairs in groups.items():
        shares, lags = np.array(
            [(share, o.time - o.restamped - time_of(knot_of(o.time))) for o, share in pairs]
        ).T
        terms.append(Term.of(kind, [observation for observation, _ in pairs], shares, lags))
    return terms
