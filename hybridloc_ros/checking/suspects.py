"""Which landmarks fit badly, and which swaps are worth a try."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from statistics import median

from hybridloc_ros.checking.fit import Fit
from hybridloc_ros.checking.landmarks import swapped
from hybridloc_ros.checking.thresholds import THRESHOLDS
from hybridloc_ros.core import losses
from hybridloc_ros.localization.mirror import fits_as_well
from hybridloc_ros.measurements import RangeDifference
from hybridloc_ros.site.description import Landmark

_SUSPECTS = 4  # of each kind
_TRIAL = 10.0  # seconds
_SPARE = 2  # beacons beyond the unknowns of a fix, up to which a wrong track can hide which one is at fault

_Pair = tuple[Landmark, Landmark]


def suspects(fit: Fit) -> list[Landmark]:
    """Return the landmarks for which a mend could be believed. The trajectories hide about half of a misfit."""
    worst = [*_ranked(fit, "beacon")[:_SUSPECTS], *_ranked(fit, "marker")[:_SUSPECTS]]
    return [mark for mark in worst if 2 * fit.misfit(mark) > max(fit.evidence(mark), THRESHOLDS.least_gain)]


def rejected(fit: Fit) -> list[Landmark]:
    """Return the landmarks whose measurements are, by and large, outliers."""
    return [
        mark
        for mark in fit.landmarks
        if fit.misfit(mark) > max(losses.KNEE * fit.evidence(mark), THRESHOLDS.least_gain)
    ]


def lone_culprits(fit: Fit) -> list[Landmark]:
    """Return each beacon without which all others fit, if a few beacons are all that holds the track.

    The track then bends to a bad beacon, and healthy ones take the blame. So each is left out in turn.
    """
    site, steps = fit.site, (step for own in fit.run.reckonings.values() for step in own)
    unknowns = (2 if site.planar else 3) + any(isinstance(m, RangeDifference) for m in fit.messages)
    held = any(step.odometry for step in steps) or any(mark.kind == "marker" for mark in fit.landmarks)
    if held or len(fit.landmarks) > unknowns + _SPARE:
        return []
    trials = {}
    for mark in fit.landmarks:
        others = {name: beacon for name, beacon in site.beacons.items() if name != mark.name}
        if trial := Fit.of(replace(site, beacons=others), fit.messages):
            trials[mark] = trial
    explained = [trial.cost for trial in trials.values() if not suspects(trial)]
    return [mark for mark, trial in trials.items() if explained and fits_as_well(trial.cost, max(explained))]


def likely_swaps(fit: Fit) -> Iterator[_Pair]:
    """Yield each pair once, the likeliest first."""
    seen = set()
    for first, second in map(sorted, _pairs(fit)):
        if (first, second) not in seen:
            seen.add((first, second))
            yield first, second


def _pairs(fit: Fit) -> Iterator[_Pair]:
    outcasts = rejected(fit)
    # A pose that starts from a swapped marker is wrong, and makes every beacon look moved.
    markers = [mark for mark in suspects(fit) if mark.kind == "marker"]
    markers.sort(key=lambda mark: -fit.misfit(mark) / fit.evidence(mark))
    yield from (pair for pair in combinations(markers, 2) if pair[0] in outcasts)
    if len(outcasts) >= _SUSPECTS or any(landmark.kind == "beacon" for landmark in outcasts):
        yield from _pairs_by_trial(fit)
    yield from _pairs_by_gain(fit)


def _pairs_by_trial(fit: Fit) -> Iterator[_Pair]:
    """Where the trajectories may be wrong, choose swaps of beacons by trying them on the first seconds."""
    excerpt = fit.excerpt(min(fit.run.starts.values()), _TRIAL)
    beacons = _ranked(fit, "beacon")[: 2 * _SUSPECTS]
    for pair in sorted(combinations(beacons, 2), key=lambda pair: beacons.index(pair[1])):
        trial = Fit.of(swapped(fit.site, *pair), excerpt)
        if trial and trial.mean_cost < fit.mean_cost / 2:
            yield pair


def _pairs_by_gain(fit: Fit) -> list[_Pair]:
    """Choose the swaps that would help most if the trajectories stayed as they are."""
    worst = set(suspects(fit))
    gains = {(a, b): 0.0 for a, b in combinations(fit.landmarks, 2) if a.kind == b.kind and {a, b} & worst}
    for landmark in {landmark for pair in gains for landmark in pair}:
        pairs = [pair for pair in gains if landmark in pair]
        places = [fit.place(b if a == landmark else a) for a, b in pairs]
        for pair, misfit in zip(pairs, fit.misfits(landmark, places), strict=True):
            gains[pair] += fit.misfit(landmark) - misfit
    return [pair for pair in sorted(gains, key=gains.__getitem__)[::-1][:_SUSPECTS] if gains[pair] > 0]


def _ranked(fit: Fit, kind: str) -> list[Landmark]:
    """Return the landmarks of one kind, those that fit worst first."""
    landmarks = [landmark for landmark in fit.landmarks if landmark.kind == kind]
    usual = median([fit.misfit(mark) / fit.evidence(mark) for mark in landmarks] or [0.0])
    return sorted(landmarks, key=lambda mark: usual * fit.evidence(mark) - fit.misfit(mark))
