"""Finds the beacons and markers that are not where the site file says, by trying out mends."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hybridloc_ros.checking.fit import Fit
from hybridloc_ros.checking.landmarks import swapped
from hybridloc_ros.checking.suspects import likely_swaps, lone_culprits, rejected, suspects
from hybridloc_ros.checking.symmetry import (
    Relabelling,
    followed,
    in_words,
    mirror_image,
    relabelled,
    symmetries,
)
from hybridloc_ros.checking.thresholds import THRESHOLDS
from hybridloc_ros.errors import listed
from hybridloc_ros.localization.mirror import fits_as_well
from hybridloc_ros.localization.screens.units import IN_METRES
from hybridloc_ros.localization.smoother.collector import longest_stretch
from hybridloc_ros.measurements import ImuSample, Message
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Landmark, Site

_MOST_MENDS = 6
_MIRRORED = "the site seems a mirror image of the room: the robot turns the other way in it"
_UNEXPLAINED = "and no move or swap explains it"


class Mismatch(NamedTuple):
    """The landmarks of which one seems moved or does not fit, or that seem mixed up; none for the whole site."""

    landmarks: tuple[Landmark, ...]
    advice: str


class _Mend(NamedTuple):
    mismatch: Mismatch
    fit: Fit
    last: bool = False  # it leaves the map's frame in doubt, so no place can be advised after it
    move: bool = False


def find_mismatches(
    site: Site, messages: Sequence[Message], problems: Problems | None = None
) -> list[Mismatch] | None:
    """Apply the best mend for as long as one is believed. Return None if no robot can be localized.

    Measurements that the site has no use for are counted in `problems`.
    """
    messages = [m for m in longest_stretch(messages, problems) if not isinstance(m, ImuSample)]
    if not (first := Fit.of(site, messages, problems)):
        return None
    if units := [warning for warning in first.warnings() if IN_METRES in warning]:
        return [Mismatch((), warning) for warning in units]  # no move or swap mends that
    fit, mends, image = first, list[_Mend](), _mirrored(first)
    while not _too_many(mends, first) and (mend := _best_mend(fit, image)):
        mends.append(mend)
        fit, image = mend.fit, None
        if mend.last:
            break
    blames_beacons = not first.warnings() and (rejected(fit) or any(mend.move for mend in mends))
    if blames_beacons and (culprits := lone_culprits(first)):
        mixed_up = (mark for mend in mends if not mend.move for mark in mend.mismatch.landmarks)
        return [_one_of(sorted({*culprits, *mixed_up}))]
    misfits = rejected(fit)
    if len(misfits) > 1 or _too_many(mends, first):  # the mends only bent the site to a wrong track
        fit, mends, misfits = first, [], rejected(first) or suspects(first)
    oddities = [Mismatch((), oddity) for oddity in fit.warnings()]
    return [mend.mismatch for mend in mends] + oddities + _unexplained(misfits)


def _too_many(mends: Sequence[_Mend], fit: Fit) -> bool:
    """Tell whether the mends redraw the site, as three or more do once they outnumber half of its landmarks."""
    return len(mends) == _MOST_MENDS or len(mends) > max(len(fit.landmarks) / 2, 2)


def _one_of(beacons: Sequence[Landmark]) -> Mismatch:
    if len(beacons) == 1:
        advice = f"{beacons[0]} does not fit, and without it the others do; check its"
    else:
        advice = (
            f"at least one of the beacons {listed([mark.name for mark in beacons])} does not fit, and there are "
            "too few to tell which; record odometry too, or check each one's"
        )
    return Mismatch(tuple(beacons), f"{advice} id, position and offset, and what is in its way")


def _unexplained(landmarks: Sequence[Landmark]) -> list[Mismatch]:
    if len(landmarks) == 1:
        advice = (
            f"{landmarks[0]} does not fit, {_UNEXPLAINED}; check its id and position, and look for obstacles"
        )
        return [Mismatch(tuple(landmarks), advice)]
    advice = (
        f"the site does not fit the recording, {_UNEXPLAINED}; check all ids and positions. "
        f"These fit worst, but need not be the wrong ones: {listed([mark.name for mark in landmarks])}"
    )
    return [Mismatch((), advice)] if landmarks else []


def _best_mend(fit: Fit, image: _Mend | None) -> _Mend | None:
    mends = []
    if image and not suspects(image.fit):
        return image
    for mend in _swaps(fit):
        if (rejected(fit) and not suspects(mend.fit)) or (len(rejected(fit)) > 1 and not rejected(mend.fit)):
            return mend  # it explains everything, and fits that have gone astray are slow to try
        mends.append(mend)
    best = min([*mends, *_moves(fit)], key=lambda mend: mend.fit.cost, default=None)
    return best if best and (not image or _believed(image.fit, best.fit)) else image


def _moves(fit: Fit) -> Iterator[_Mend]:
    """Yield the best move, unless it adds nothing to healthy radios' offsets. Name those that do nearly as well."""
    moves = [(landmark, fit.freed(landmark)) for landmark in suspects(fit)]
    moves = [
        (landmark, better)
        for landmark, better in sorted(moves, key=lambda move: move[1].cost)
        if math.dist(better.place(landmark), fit.place(landmark)) > THRESHOLDS.least_move
        and _believed(fit, better, landmark)
        and not (landmark.kind == "beacon" and fits_as_well(fit.cost_with_offsets, better.cost_with_offsets))
    ]
    if not moves:
        return
    (landmark, better), *others = moves
    distance, gain = math.dist(better.place(landmark), fit.place(landmark)), fit.cost - better.cost
    place = ", ".join(f"{x:.2f}" for x in better.place(landmark))
    advice = (
        f"{landmark} seems moved or mistyped: it fits best {distance:.2f} m away, near [{place}] in the "
        f"map; check its position and its {'offset' if landmark.kind == 'beacon' else 'size'}"
    )
    rivals = [
        other
        for other, own in others
        # A landmark that still fits badly after this move is a second fault, not a rival.
        if own.cost - better.cost < THRESHOLDS.rival_share * gain and other not in suspects(better)
    ]
    if rivals:
        advice += f". A move of {' or of '.join(map(str, rivals))} fits about as well, so check each"
    yield _Mend(Mismatch((landmark, *rivals), advice), better, move=True)


def _swaps(fit: Fit) -> Iterator[_Mend]:
    """Localize afresh for each, since a swap can have led the trajectories anywhere."""
    for first, second in likely_swaps(fit):
        better = Fit.of(swapped(fit.site, first, second), fit.messages)
        if not (better and _believed(fit, better, first, second)):
            continue
        if first.kind == "marker":
            advice = f"markers '{first.name}' and '{second.name}' seem swapped; exchange their ids"
            yield _Mend(Mismatch((first, second), advice), better)
            continue
        swap = {first.name: second.name, second.name: first.name}
        rivals = [followed(swap, symmetry) for symmetry in symmetries(better.beacons)]
        yield _mixed_up(_standing([(swap, better), *_tried(fit, rivals)]))


def _mixed_up(candidates: Sequence[tuple[Relabelling, Fit]]) -> _Mend:
    names = sorted({name for changes, _ in candidates for name in changes})
    options = [in_words(changes) for changes, _ in candidates]
    if len(options) > 1:
        advice = (
            f"the beacons' ids seem mixed up: either {'; or '.join(options)}. "
            f"The recording fits each as well, so look where '{names[0]}' is"
        )
    elif len(names) == 2:
        advice = f"beacons '{names[0]}' and '{names[1]}' seem swapped; exchange their ids"
    else:
        advice = f"the beacons' ids seem mixed up: {options[0]}"
    mismatch = Mismatch(tuple(Landmark("beacon", name) for name in names), advice)
    return _Mend(mismatch, candidates[0][1], last=len(options) > 1)


def _mirrored(fit: Fit) -> _Mend | None:
    """Ranges fit a site's mirror image as well as the site, but there the robot turns the other way."""
    if not (excerpt := fit.excerpt_with_turns()):
        return None
    own = fit if len(excerpt) == len(fit.messages) else Fit.of(fit.site, excerpt)
    # Ranges fit both mirror images alike, so only the motion and the markers can favour one.
    if not own or own.whole_cost < THRESHOLDS.mirror_ratio * own.radio_cost + THRESHOLDS.least_gain:
        return None
    other = Fit.of(image := mirror_image(fit.site, fit.run.scene), excerpt)
    if not other or own.whole_cost < THRESHOLDS.mirror_ratio * other.whole_cost + THRESHOLDS.least_gain:
        return None
    if not (better := other if own is fit else Fit.of(image, fit.messages)) or rejected(better):
        return None
    causes = ["x and y are exchanged, or one of them is reversed (seen from above, y is to the left of x)"]
    trials = _tried(fit, list(symmetries(fit.beacons)))
    if mixes := [trial for trial in trials if fits_as_well(trial[1].whole_cost, better.whole_cost)]:
        causes += [in_words(changes) for changes, _ in _standing(mixes)]
    if not any(landmark.kind == "marker" for landmark in fit.landmarks):
        causes.append("the odometry turns the wrong way")
    return _Mend(Mismatch((), f"{_MIRRORED}. Either {'; or '.join(causes)}"), better, last=True)


def _tried(fit: Fit, relabellings: Sequence[Relabelling]) -> list[tuple[Relabelling, Fit]]:
    trials = ((changes, Fit.of(relabelled(fit.site, changes), fit.messages)) for changes in relabellings)
    return [(changes, trial) for changes, trial in trials if changes and trial]


def _standing(trials: Sequence[tuple[Relabelling, Fit]]) -> list[tuple[Relabelling, Fit]]:
    """Of those that fit as well as the best, keep the ones that change the fewest ids."""
    if len(trials) > 1:
        least = min(fit.whole_cost for _, fit in trials)
        trials = [trial for trial in trials if fits_as_well(trial[1].whole_cost, least)]
    fewest = min(len(changes) for changes, _ in trials)
    return sorted(
        (trial for trial in trials if len(trial[0]) == fewest), key=lambda trial: sorted(trial[0].items())
    )


def _believed(fit: Fit, better: Fit, *landmarks: Landmark) -> bool:
    least = THRESHOLDS.least_gain_ratio * better.mean_cost * sum(map(fit.evidence, landmarks))
    return fit.cost - better.cost > max(least, THRESHOLDS.least_gain)
