"""Tells a late or wild stamp from a clock that has jumped."""

import math

from hybridloc_ros.measurements import Measurement
from hybridloc_ros.problems import Problems

LATEST = 2.0  # seconds by which a measurement may trail the newest and still count
LONGEST_GAP = 600.0  # seconds without measurements, after which the past says nothing
_WITNESSES = 5
_MOST_HELD = 10_000


class Timeline:
    """Follows the newest stamp, and holds back those far from it until others agree with them."""

    def __init__(self, problems: Problems) -> None:
        self.newest: float | None = None
        self._problems = problems
        self._strays: list[Measurement] = []
        self._last_used: dict[tuple[type, str], float] = {}  # by source

    def admit(self, measurement: Measurement) -> tuple[bool, list[Measurement]]:
        """Return whether the clock has jumped, and the measurements that can now be used."""
        time = measurement.time
        if not math.isfinite(time):
            self._problems.add("a measurement's time is not a number")
            return False, []
        if self.newest is None or abs(time - self.newest) <= LATEST:
            if self._strays:
                self._drop_strays()
            return False, self._use([measurement])

        if self._strays and (
            len(self._strays) > _MOST_HELD or not -LATEST <= time - self._strays[-1].time <= LONGEST_GAP
        ):
            self._drop_strays()
        self._strays.append(measurement)
        first = self._strays[0].time
        if 0 < first - self.newest < LONGEST_GAP:  # a silence, which a second measurement confirms
            return False, self._use(self._strays) if len(self._strays) > 1 else []

        # A source that merely lags still counts upward. A looped bag takes it back past its own last stamp.
        rewound = time < self._last_used.get((type(measurement), measurement.source), -math.inf)
        if len(self._strays) < _WITNESSES or time - first <= (0 if rewound else 2 * LATEST):
            return False, []
        self._problems.add("the stamps jumped, as when a bag loops; started afresh")
        self.newest, self._last_used = None, {}
        return True, self._use(self._strays)

    def _use(self, measurements: list[Measurement]) -> list[Measurement]:
        if self._strays:
            self._strays = []
        if len(self._last_used) > _MOST_HELD:  # garbled names
            self._last_used.clear()
        for measurement in measurements:
            self._last_used[type(measurement), measurement.source] = measurement.time
            if self.newest is None or measurement.time > self.newest:
                self.newest = measurement.time
        return measurements

    def _drop_strays(self) -> None:
        for stray in self._strays:
            leader = max(self._last_used, key=self._last_used.__getitem__, default=(None, ""))[1]
            names = f"'{stray.source}' is over {LATEST:g} s from those of '{leader}'"
            self._problems.add(
                f"a stamp of {names}, and is dropped; check their clocks, and the machine's load"
            )
        self._strays = []
