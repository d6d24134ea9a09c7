"""Tells a late or wild stamp from a clock that has jumped."""

import math

from hybridloc_ros.measurements import Measurement
from hybridloc_ros.problems import Problems

LATEST = 2.0  # seconds by which a measurement may trail the newest and still count
LONGEST_GAP = 600.0  # seconds without measurements, after which the past says nothing
_ONE_SCAN = 0.25  # seconds within which stamps may all be wrong for one reason
_WITNESSES = 5
_MOST_HELD = 10_000


class Timeline:
    """Follows the newest stamp. One that is far from it moves it only once others have agreed for a while.

    Measurements that come after a silence are used at once, on approval. If the old clock then goes on, they were
    strays, and `retracted` gives the time after which all must be forgotten. Those of any other clock are held back.
    """

    def __init__(self, problems: Problems) -> None:
        self.newest: float | None = None
        self.retracted: float | None = None  # by the last measurement
        self._problems = problems
        self._strays: list[Measurement] = []
        self._refused = math.inf, math.inf  # the first and last stamps of the clock that was last ahead
        self._last_used: dict[tuple[type, str], float] = {}  # by source

    @property
    def ahead(self) -> bool:
        """Whether some measurements are in use on approval."""
        return (
            bool(self._strays)
            and self.newest is not None
            and 0 < self._strays[0].time - self.newest < LONGEST_GAP
        )

    def admit(self, measurement: Measurement) -> tuple[bool, list[Measurement]]:
        """Return whether the clock has jumped, and the measurements that can now be used."""
        time, self.retracted = measurement.time, None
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
        if self.ahead:
            if not 0 <= first - self._refused[1] <= LATEST:
                self._refused = first, first
            if len(self._strays) > 1 and time - self._refused[0] > _ONE_SCAN:  # that clock runs
                confirmed = time - self._strays[-2].time <= LATEST  # or else this one ends another silence
                self._use(self._strays[: None if confirmed else -1])
                self._strays = [] if confirmed else [measurement]
            return False, [measurement]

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
        if self.ahead and self.newest is not None:
            self.retracted, self._refused = self.newest + LATEST, (self._refused[0], self._strays[-1].time)
        for stray in self._strays:
            leader = max(self._last_used, key=self._last_used.__getitem__, default=(None, ""))[1]
            names = f"'{stray.source}' is over {LATEST:g} s from those of '{leader}'"
            self._problems.add(
                f"a stamp of {names}, and is dropped; check their clocks, and the machine's load"
            )
        self._strays = []
