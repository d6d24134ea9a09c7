"""Finds the beacons and markers that are not where the site file says, by trying out mends."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from statistics import median
from typing import NamedTuple

from hybridloc_ros.checking.fit import Fit
from hybridloc_ros.checking.landmarks import Landmark, swapped
from hybridloc_ros.core import losses
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.smoother.collector import longest_stretch
from hybridloc_ros.measurements import ImuSample, Measurement, Message
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site

_SUSPECTS = 4  # of each kind
_MOST_MENDS = 6
_TRIAL = 10.0  # seconds

_Pair = tuple[Landmark, Landmark]


class Mismatch(NamedTuple):
    """One landmark that seems moved or does not fit, two that seem swapped, or none for a wrong scale."""

    landmarks: tuple[Landmark, ...]
    advice: str


class _Mend(NamedTuple):
    mismatch: Mismatch
    fit: Fit


def find_mismatches(
    site: Site, messages: Sequence[Message], problems: Problems | None = None
) -> list[Mismatch] | None:
    """Apply the best mend for as long as one is believed. Return None if no robot can be localized.

    Measurements that the site has no use for are counted in `problems`.
    """
    messages = [m for m in longest_stretch(messages, problems) if not isinstance(m, ImuSample)]
    if not (fit := Fit.of(site, messages, problems)):
        return None
    found: list[Mismatch] = []
    while len(found) < _MOST_MENDS and (mend := _best_mend(fit, messages)):
        mismatch, fit = mend
        found.append(mismatch)
    found += [Mismatch((), oddity) for oddity in fit.warnings()]
    advice = "does not fit, and no move or swap explains it; check its id, its entry and what is in its way"
    return found + [Mismatch((landmark,), f"{landmark} {advice}") for landmark in _rejected(fit)]


def _best_mend(fit: Fit, messages: Sequence[Message]) -> _Mend | None:
    mends = []
    for mend in _swaps(fit, messages):
        if len(_rejected(fit)) > 1 and not _rejected(mend.fit):
            return mend  # it explains everything, and fits that have gone astray are slow to try
        mends.append(mend)
    return min([*mends, *_moves(fit)], key=lambda mend: mend.fit.cost, default=None)


def _moves(fit: Fit) -> Iterator[_Mend]:
    for landmark in _suspects(fit):
        better = fit.freed(landmark)
        distance = math.dist(better.place(landmark), fit.place(landmark))
        if distance > TUNING.least_move and _believed(fit, better, landmark):
            place = ", ".join(f"{x:.2f}" for x in better.place(landmark))
            advice = (
                f"{landmark} seems moved or mistyped: it fits best {distance:.2f} m away, near [{place}] in the "
                f"map; check its position and its {'offset' if landmark.kind == 'beacon' else 'size'}"
            )
            yield _Mend(Mismatch((landmark,), advice), better)


def _swaps(fit: Fit, messages: Sequence[Message]) -> Iterator[_Mend]:
    """Localize afresh for each, since a swap can have led the trajectories anywhere."""
    for first, second in map(sorted, _pairs(fit, messages)):
        better = Fit.of(swapped(fit.site, first, second), messages)
        if better and _believed(fit, better, first, second):
            advice = f"{first.kind}s '{first.name}' and '{second.name}' seem swapped; exchange their ids"
            yield _Mend(Mismatch((first, second), advice), better)


def _pairs(fit: Fit, messages: Sequence[Message]) -> Iterator[_Pair]:
    """Yield the swaps that are worth a try, the likeliest first."""
    rejected = _rejected(fit)
    # A robot that starts by a swapped marker takes the other of the pair for the truth, and blames all beacons.
    markers = [mark for mark in _suspects(fit) if mark.kind == "marker"]
    markers.sort(key=lambda mark: -fit.misfit(mark) / fit.evidence(mark))
    yield from (pair for pair in combinations(markers, 2) if pair[0] in rejected)
    if len(rejected) >= _SUSPECTS or any(landmark.kind == "beacon" for landmark in rejected):
        yield from _pairs_by_trial(fit, messages)
    yield from _pairs_by_gain(fit)


def _pairs_by_trial(fit: Fit, messages: Sequence[Message]) -> Iterator[_Pair]:
    """Where the trajectories may be wrong, choose swaps of beacons by trying them on the first seconds."""
    end = min(fit.run.starts.values()) + _TRIAL
    start = [message for message in messages if not isinstance(message, Measurement) or message.time < end]
    beacons = _ranked(fit, "beacon")[: 2 * _SUSPECTS]
    for pair in sorted(combinations(beacons, 2), key=lambda pair: beacons.index(pair[1])):
        trial = Fit.of(swapped(fit.site, *pair), start)
        if trial and trial.mean_cost < fit.mean_cost / 2:
            yield pair


def _pairs_by_gain(fit: Fit) -> list[_Pair]:
    """Choose the swaps that would help most if the trajectories stayed as they are."""
    worst = set(_suspects(fit))
    gains = {(a, b): 0.0 for a, b in combinations(fit.landmarks, 2) if a.kind == b.kind and {a, b} & worst}
    for landmark in {landmark for pair in gains for landmark in pair}:
        pairs = [pair for pair in gains if landmark in pair]
        places = [fit.place(b if a == landmark else a) for a, b in pairs]
        for pair, misfit in zip(pairs, fit.misfits(landmark, places), strict=True):
            gains[pair] += fit.misfit(landmark) - misfit
    return [pair for pair in sorted(gains, key=gains.__getitem__)[::-1][:_SUSPECTS] if gains[pair] > 0]


def _suspects(fit: Fit) -> list[Landmark]:
    """Return the landmarks for which a mend could be believed. The trajectories hide about half of a misfit."""
    worst = [*_ranked(fit, "beacon")[:_SUSPECTS], *_ranked(fit, "marker")[:_SUSPECTS]]
    return [mark for mark in worst if 2 * fit.misfit(mark) > max(fit.evidence(mark), TUNING.least_gain)]


def _ranked(fit: Fit, kind: str) -> list[Landmark]:
    """Return the landmarks of one kind, those that fit worst first."""
    landmarks = [landmark for landmark in fit.landmarks if landmark.kind == kind]
    usual = median([fit.misfit(mark) / fit.evidence(mark) for mark in landmarks] or [0.0])
    return sorted(landmarks, key=lambda mark: usual * fit.evidence(mark) - fit.misfit(mark))


def _rejected(fit: Fit) -> list[Landmark]:
    """Return the landmarks whose measurements are, by and large, outliers."""
    return [
        mark
        for mark in fit.landmarks
        if fit.misfit(mark) > max(losses.KNEE * fit.evidence(mark), TUNING.least_gain)
    ]


def _believed(fit: Fit, better: Fit, *landmarks: Landmark) -> bool:
    least = TUNING.least_gain_ratio * better.mean_cost * sum(map(fit.evidence, landmarks))
    return fit.cost - better.cost > max(least, TUNING.least_gain)
