"""Runs a localizer over recorded messages, asking for estimates as a node's timer would."""

import math
from collections.abc import Iterable, Iterator

from hybridloc_ros.localization.estimator import FREQUENCY, Estimator
from hybridloc_ros.localization.snapshot.localizer import SETTLE, SnapshotLocalizer
from hybridloc_ros.localization.timeline import LONGEST_GAP
from hybridloc_ros.measurements import Estimate, Measurement, Message


def replay(
    localizer: Estimator, messages: Iterable[Message], frequency: float = FREQUENCY
) -> Iterator[Estimate]:
    """Yield the estimates for messages in time order. Each knows only of the messages up to its tick."""
    tick = None  # counts periods, and falls midway in each: at the default rate, where a tracker's epoch ends
    for message in messages:
        if isinstance(message, Measurement):
            if tick is None or abs(message.time - tick / frequency) > LONGEST_GAP:
                tick = math.ceil(message.time * frequency - 0.5) + 0.5
            while tick / frequency < message.time:
                yield from localizer.estimates(tick / frequency)
                tick += 1
        localizer.add(message)
    if tick is not None:
        unsettled = SETTLE + 2 / frequency if isinstance(localizer, SnapshotLocalizer) else 0.0
        yield from localizer.estimates(tick / frequency + unsettled)
