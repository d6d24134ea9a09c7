"""The hypotheses as one mixture: which survive, and what the rivals add to the leader's covariance."""

import math
from collections.abc import Hashable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import YAW
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.tuning import BANK, FAILURES, SIDES
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.sides import sides
from hybridloc_ros.localization.mirror import Mirror

_NEGLIGIBLE = 1e-3  # of the probability
_OVERLAP = 3.5  # standard deviations within which the robot may as well be between two hypotheses


class Rivalry(NamedTuple):
    """What the other hypotheses say of one robot."""

    spread: Array | None = None  # (6, 6) that they add to the leader's covariance
    shift: Array | None = None  # (3,) from the leader's position to the mean with those that overlap it
    mirrored: bool = False  # as in `Evidence`
    contested: bool = False


def survivors(hypotheses: list[Hypothesis], mirror: Mirror | None, time: float) -> list[Hypothesis]:
    """Sort hypotheses best first, merge those that have become alike, and drop the hopeless."""
    if len(hypotheses) == 1:
        return hypotheses
    kept, *others = ([h] for h in sorted(hypotheses, key=attrgetter("cost")))
    leader, leader.trial = kept[0], None
    for (hypothesis,) in others:
        behind, trial = hypothesis.cost - leader.cost, hypothesis.trial
        if behind > BANK.hopeless:
            break
        if trial and time - trial.since < BANK.trial:
            hypothesis.trial = trial._replace(handicap=behind) if trial.handicap == math.inf else trial
            if behind < max(trial.handicap, FAILURES.failing) + FAILURES.failing / 2:
                kept.append(hypothesis)
        elif twin := next((other for other in kept if _alike(hypothesis, other, mirror)), None):
            twin.absorb(hypothesis)
        elif not trial or behind < FAILURES.failing:
            kept.append(hypothesis)
    return kept[: BANK.most]


def shares(hypotheses: Sequence[Hypothesis]) -> list[float]:
    """Return the probability of each."""
    odds = [math.exp((hypotheses[0].cost - h.cost) / (2 * BANK.temper)) for h in hypotheses]
    return [odd / sum(odds) for odd in odds]


def rivalry(hypotheses: Sequence[Hypothesis], robot: int) -> Rivalry:
    """Hold the rivals against the leader. They only ever widen its covariance."""
    if len(hypotheses) == 1:
        return Rivalry()
    leader, spread, elsewhere = hypotheses[0], np.zeros((6, 6)), set[bool]()
    held, shift = leader.pose(robot), np.zeros(3)
    for hypothesis, share in zip(hypotheses[1:], shares(hypotheses)[1:], strict=True):
        if share < _NEGLIGIBLE:
            break
        rival = hypothesis.pose(robot)
        gap = rival.pose.minus(held.pose) * ([1] * 6 if rival.oriented else [1, 1, 1, 0, 0, 0])
        spread += share * np.outer(gap, gap)
        spread[YAW, YAW] += share * max(rival.covariance[YAW, YAW] - held.covariance[YAW, YAW], 0.0)
        near = math.hypot(*gap[:3]) < SIDES.nearby
        shift += share * gap[:3] * (near or held.agrees_with(rival, attitude=False, sigmas=_OVERLAP))
        if share > BANK.rival_share and not (near or held.agrees_with(rival, attitude=False)):
            elsewhere.add(hypothesis.failures.keys() == leader.failures.keys())
    return Rivalry(spread, shift, True in elsewhere, False in elsewhere)


def _alike(a: Hypothesis, b: Hypothesis, mirror: Mirror | None) -> bool:
    if _claims(a) != _claims(b) or (mirror and sides(a, mirror) != sides(b, mirror)):
        return False
    return all(a.pose(robot).agrees_with(b.pose(robot)) for robot in a.tracks)


def _claims(hypothesis: Hypothesis) -> set[Hashable]:
    """Return the sources that it takes to have failed, and the variables that it takes to have jumped."""
    return {*hypothesis.failures, *(key for key in hypothesis.relapsed if not isinstance(key, Source))}
