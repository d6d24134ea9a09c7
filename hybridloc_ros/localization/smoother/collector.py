"""Files a whole recording's measurements, for those who use hindsight."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.localization.epochs import Epoch, knot_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LONGEST_GAP
from hybridloc_ros.measurements import Estimate, ImuSample, Measurement, Message
from hybridloc_ros.problems import Problems


class Collector(Estimator):
    """Screens and files messages as the tracker does, and forgets none. They must have no jump in time."""

    def __init__(self, scene: Scene, messages: Iterable[Message]) -> None:
        super().__init__(scene, memory=math.inf)
        for message in sorted(messages, key=lambda message: isinstance(message, Measurement)):
            self.add(message)  # with hindsight, a calibration holds from the start
        last = max(knot_of(self.timeline.newest or 0.0), *self.epochs) if self.epochs else -1
        self.knots = range(min(self.epochs, default=1) - 1, last + 1)

    def estimates(self, now: float) -> list[Estimate]:
        """Return none: estimates come when the whole run has been solved."""
        del now
        return []

    def _restart(self) -> None:
        super()._restart()
        self.epochs: defaultdict[int, Epoch] = defaultdict(Epoch)
        self.reckoner = Reckoner(self.scene, self.odometry, hindsight=True)

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImuSample):
            self.reckoner.imus.add(measurement)
        else:
            super()._take(measurement)

    def _use(self, observations: list[Observation]) -> None:
        self.epochs[knot_of(observations[0].time)].add(observations, self.scene.problems)


def longest_stretch(messages: Sequence[Message], problems: Problems | None = None) -> list[Message]:
    """Keep what has no time, and of the measurements the longest stretch with no jump in time."""
    timeless = [message for message in messages if not isinstance(message, Measurement)]
    kept = [*timeless, *max(stretches(m for m in messages if isinstance(m, Measurement)), key=len)]
    if problems and (left_out := len(messages) - len(kept)):
        problems.add(f"measurements over {LONGEST_GAP:g} s away from the main drive are left out", left_out)
    return kept


def stretches(messages: Iterable[Message]) -> Iterator[list[Message]]:
    """Cut messages wherever the tracker would start afresh."""
    stretch: list[Message] = []
    time = math.inf
    for message in messages:
        if isinstance(message, Measurement):
            if message.time - time >= LONGEST_GAP:
                yield stretch
                stretch = []
            time = message.time
        stretch.append(message)
    yield stretch
