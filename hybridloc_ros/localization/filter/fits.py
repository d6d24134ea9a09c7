"""Keeps the record of how each channel's latest reading fitted, and each robot's as a whole."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.core.kalman import Judgement, Noise, Update
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import FAILURES, SEARCH
from hybridloc_ros.localization.filter.failures import offset_key
from hybridloc_ros.localization.filter.hypothesis import Fit, Hypothesis
from hybridloc_ros.localization.filter.readings import Reading, Readings

SOUND = 9.0  # the squared, whitened miss up to which a reading fits
LEAST_FAILURE = 16.0  # and that of a raw miss, below which it is noise however long it lasts
_EXPECTED = 2.5  # of such a square, with a margin: only more is a surprise
_WILD = 100.0  # the square of a reading that is another landmark's
_STRAY_MEMORY = 0.03  # the weight of each reading in the share of those


@dataclass
class _Tally:
    numbers: float = 0.0
    fitted: float = 0.0
    surprise: float = 0.0
    latest: float = -math.inf  # the time of the last that fitted
    anchored: float = -math.inf
    sided: bool = False


def note_fits(hypothesis: Hypothesis, readings: Readings, noise: Noise, update: Update) -> None:
    """Take in how an epoch's readings fitted the hypothesis that they have corrected."""
    judged = update.judgement
    misses, spreads, sound, detours = (x.tolist() for x in judged[1:5])
    blocked = noise.blocked.tolist()
    raw, variances = _raw_misses(hypothesis, readings, noise, update)
    tallies = defaultdict[int, _Tally](_Tally)
    tracks = hypothesis.tracks
    for reading in readings.items:
        o, places = reading.observation, reading.places
        fitted = [probability > 0.5 for probability in sound[places]]
        if hypothesis.ignores(reading):
            _note(hypothesis, reading, misses[places], spreads[places], fitted=all(fitted))
            continue
        if hypothesis.spoils(reading):
            _note_failed(hypothesis, reading, raw[places.start], variances[places.start], judged)
            continue
        _note(hypothesis, reading, raw[places], variances[places], fitted=all(fitted))
        if blocked[places.start] > 0.5 and not fitted[0]:  # that was expected
            continue
        surprise = sum(
            min(m * m / s, SOUND) - _EXPECTED for m, s in zip(misses[places], spreads[places], strict=True)
        )
        ends = (o.observer,) if o.target == FIXED else (o.observer, o.target)
        tie = o.anchored if o.target == FIXED else max(tracks[robot].anchored for robot in ends)
        for robot in ends:
            tally = tallies[robot]
            tally.numbers += reading.share * len(fitted)
            tally.fitted += reading.share * sum(fitted)
            tally.surprise += reading.share * surprise * (1 - detours[places.start])
            if any(fitted):
                tally.latest, tally.anchored = max(tally.latest, o.time), max(tally.anchored, tie)
            tally.sided |= reading.channel[1].angular and all(fitted) and o.target == FIXED

    for robot, tally in tallies.items():
        track = tracks[robot]
        # A start that its very first measurements contradict is suspect at once.
        first = tally.numbers > 2 and readings.items[0].observation.time - track.birth < 2 * STEP
        misfit = 1 - tally.fitted / tally.numbers
        tracks[robot] = track._replace(
            last_fit=max(tally.latest, track.last_fit),
            anchored=max(tally.anchored, track.anchored),
            misfit=track.misfit + SEARCH.outlier_memory * (1 + first) * (misfit - track.misfit),
            surprise=max(track.surprise + tally.surprise, 0.0),
            sided=track.sided or tally.sided,
            crossed=track.crossed and not tally.sided,
        )


def _raw_misses(
    hypothesis: Hypothesis, readings: Readings, noise: Noise, update: Update
) -> tuple[list[float], list[float]]:
    """Return the misses with no credit for errors that fade, and their variances by the noise that the site states."""
    gaussian, judged, rows = hypothesis.gaussian, update.judgement, readings.rows
    fading = gaussian.layout.fading.unknowns
    unexplained = -update.step
    unexplained[fading] += gaussian.mean[gaussian.layout.free[fading]]
    misses, stated = update.innovations + update.jacobian @ unexplained, np.square(readings.sigmas)
    variances = (
        np.maximum(stated[:rows], noise.variances)
        + stated[:rows] / 2
        + judged.spreads[:rows]
        - noise.variances
    )
    return [*misses.tolist(), *judged.misses[rows:].tolist()], [
        *variances.tolist(),
        *(judged.spreads + stated)[rows:].tolist(),
    ]


def _note_failed(
    hypothesis: Hypothesis, reading: Reading, miss: float, variance: float, judged: Judgement
) -> None:
    """Record a failed radio's reading. If it misses in spite of its offset, that has jumped again."""
    gaussian, key, place = hypothesis.gaussian, offset_key(reading.channel), reading.places.start
    (own,), jumped = gaussian.unknowns(key), judged.sound[place] < 0.5
    if place >= len(judged.precision):  # the miss of an arrival is on top of its offset
        miss = float(gaussian.value(key)[0] + jumped * miss)
    # The offset is known only as well as the pose. What it may wander by between two readings is no excuse.
    variance = float(max(variance - judged.spreads[place], 0.0) + 2 * gaussian.covariance[own, own])
    if miss < 0 and (last := hypothesis.fits.get(reading.channel)):
        hypothesis.cost += FAILURES.too_short * min(
            reading.observation.time - last.reading.observation.time, 1.0
        )
    _note(hypothesis, reading, [miss], [variance], fitted=miss * miss < SOUND * variance)
    gaussian.widen(key, [jumped * judged.misses[place] ** 2])
    # Healthy links wander too, so a small offset must not pass for a failure.
    hypothesis.cost += (
        reading.share * FAILURES.recovering * max(1 - miss * miss / (FAILURES.telling**2 * variance), 0.0)
    )


def _note(
    hypothesis: Hypothesis, reading: Reading, misses: list[float], spreads: list[float], *, fitted: bool
) -> None:
    square, miss, spread = max((m * m / s, m, s) for m, s in zip(misses, spreads, strict=True))
    last, time = hypothesis.fits.get(reading.channel), reading.observation.time
    strays = (
        last.strays + _STRAY_MEMORY * ((square > _WILD and last.square < SOUND) - last.strays)
        if last
        else 0.0
    )
    if fitted:
        hypothesis.fits[reading.channel] = Fit(reading, miss, square, math.inf, 0, strays)
    elif last and last.run:
        alike = (miss - last.miss) ** 2 < SOUND * spread + (miss / 10) ** 2
        hypothesis.fits[reading.channel] = Fit(
            reading, miss, square, last.since, last.run + 1 if alike else 1, strays
        )
    else:
        hypothesis.fits[reading.channel] = Fit(reading, miss, square, time, 1, strays)
