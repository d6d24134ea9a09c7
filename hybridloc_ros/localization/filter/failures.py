"""What it means for a source to fail, and to recover.

A failed radio is still heard, through an offset on each of its links that jumps and then wanders. So it says next
to nothing about the pose, and yet its readings have a likelihood by which hypotheses compare. A failed marker, camera
or other sensor is only judged. Failed odometry or a failed IMU gives way to the next process model.
"""

import math
from collections.abc import Sequence

import numpy as np

from hybridloc_ros.core.kalman import Judgement
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.tuning import FAILURES
from hybridloc_ros.core.variables import Key, Variable
from hybridloc_ros.localization.filter.hypothesis import OFFSET, Failure, Hypothesis
from hybridloc_ros.localization.filter.readings import Channel, Readings
from hybridloc_ros.localization.filter.stack import Stack

_REACH, _LIFETIME = 60.0, 1000.0  # m and s in which an offset is forgotten
_NEUTRAL = 4.0  # the most that a number is charged, as a squared, whitened miss
_SURCHARGE = 1.5  # of each reading, so that a source which has recovered is taken back


def offset_key(channel: Channel) -> Key:
    """Identify the offset of a channel whose source has failed."""
    return OFFSET, channel


def price_of(hypothesis: Hypothesis, fault: Source | Key) -> float:
    """Return the cost of a source's failing now, or of a variable's jumping."""
    return FAILURES.relapsing if fault in hypothesis.relapsed else FAILURES.failing


def fail(hypothesis: Hypothesis, source: Source, time: float, price: float | None = None) -> None:
    """Mark a source as failed. That accounts for the failures of its parts, whose prices are paid back."""
    price = price_of(hypothesis, source) if price is None else price
    failures, hypothesis.cost = dict(hypothesis.failures), hypothesis.cost + price
    for fit in hypothesis.fits.values():
        sources = fit.reading.sources
        for part in sources[: sources.index(source)] if source in sources else ():
            if part in failures and _only_with(hypothesis, part, source):
                failure = failures.pop(part)
                time, hypothesis.cost = min(time, failure.since), hypothesis.cost - failure.price
    hypothesis.failures = failures | {source: Failure(time, price)}


def recover(hypothesis: Hypothesis, source: Source, price: float) -> None:
    """Take a source back."""
    hypothesis.failures = {other: each for other, each in hypothesis.failures.items() if other != source}
    hypothesis.cost += price
    sound = (c for c, fit in hypothesis.fits.items() if not hypothesis.spoils(fit.reading))
    hypothesis.gaussian.leave({offset_key(channel) for channel in sound})


def enter_offsets(hypothesis: Hypothesis, readings: Readings) -> None:
    """Give each link of a failed radio its offset, wide enough for what it misses by now."""
    gaussian = hypothesis.gaussian
    failed = {r.channel: r for r in readings.items if r.length is not None and hypothesis.spoils(r)}
    if new := [reading for channel, reading in failed.items() if offset_key(channel) not in gaussian.layout]:
        residuals, offsets = Stack(hypothesis, readings).linearize(gaussian.mean)[0], []
        for reading in new:
            miss, robot = abs(residuals * readings.direction(reading)).max(), reading.observation.observer
            size = math.hypot(FAILURES.displacement, miss, 5 * readings.sigmas[reading.places.start])
            offsets.append(
                Variable(OFFSET, reading.channel, (size,), False, _LIFETIME, _REACH, (robot, -1), local=True)
            )
        gaussian.enter(offsets)


def charge_unheard(
    hypotheses: Sequence[Hypothesis], judgements: Sequence[Judgement], readings: Readings
) -> None:
    """Charge the hypotheses that only judge a reading a little more than the best that trusts it pays.

    A wrong lens or a turned marker is as predictable as a right one, to a model that we lack. Were it charged as
    noise, any pose that followed its sixty fine numbers a second would outweigh every other sensor.
    """
    for reading in readings.items if any(h.failures for h in hypotheses) else ():
        unheard = [h.ignores(reading) for h in hypotheses]
        if any(unheard):
            places, share = reading.places, reading.share
            paid = [float(judged.costs[places].sum()) for judged in judgements]
            fair = min(
                float((np.log(judged.spreads[places] / share) + _NEUTRAL * share).sum())
                if out
                else cost + _SURCHARGE * share
                for judged, cost, out in zip(judgements, paid, unheard, strict=True)
            )
            for hypothesis, cost, out in zip(hypotheses, paid, unheard, strict=True):
                hypothesis.cost += out * (fair - cost)


def _only_with(hypothesis: Hypothesis, part: Source, whole: Source) -> bool:
    return all(
        whole in fit.reading.sources for fit in hypothesis.fits.values() if part in fit.reading.sources
    )
