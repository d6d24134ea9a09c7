"""Runs a localizer over recorded messages, asking for estimates as a node's timer would."""

import math
from collections.abc import Iterable, Iterator, Sequence

from hybridloc_ros.localization.estimator import FREQUENCY, Estimator
from hybridloc_ros.localization.snapshot.localizer import SETTLE, SnapshotLocalizer
from hybridloc_ros.localization.timeline import LATEST, LONGEST_GAP
from hybridloc_ros.measurements import Estimate, Measurement, Message, StampedTransform


class Ticks:
    """A timer on the stamps. It fires midway in each period: at the default rate, where a tracker's epoch ends."""

    def __init__(self, frequency: float = FREQUENCY) -> None:
        self._frequency = frequency
        self._count = self.next = math.nan

    def before(self, time: float) -> Sequence[float]:
        """Return the ticks that fall before a stamp, and have not been returned yet."""
        if not math.isfinite(time):
            return ()
        if not abs(time - self.next) <= LONGEST_GAP:
            self._count = math.ceil(time * self._frequency - 0.5) + 0.5
            self.next = self._count / self._frequency
        ticks = []
        while self.next < time - 1e-5:  # stamps of 10^9 s are rounded
            ticks.append(self.next)
            self._count += 1
            self.next = self._count / self._frequency
        return ticks


def replay(
    localizer: Estimator, messages: Iterable[Message], frequency: float = FREQUENCY
) -> Iterator[Estimate]:
    """Yield the estimates for messages in time order. Each knows only of the messages up to its tick."""
    ticks = Ticks(frequency)
    for message in messages:
        if isinstance(message, Measurement) and _keeps_time(localizer, message):
            for tick in ticks.before(message.time):
                yield from localizer.estimates(tick)
        localizer.add(message)
    if not math.isnan(ticks.next):
        unsettled = SETTLE + 2 / frequency if isinstance(localizer, SnapshotLocalizer) else 0.0
        yield from localizer.estimates(ticks.next + unsettled)


def _keeps_time(localizer: Estimator, measurement: Measurement) -> bool:
    """Tell whether a stamp moves the timer. TF's do only as odometry: others are often dated ahead."""
    if not isinstance(measurement, StampedTransform):
        return True
    newest = localizer.timeline.newest
    near = newest is not None and abs(measurement.time - newest) <= LATEST
    return near and measurement.child in localizer.odom_links
