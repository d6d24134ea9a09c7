"""Keeps a live drive for a survey, in bounded memory."""

import math
from collections import deque

from hybridloc_ros.measurements import Measurement, Range
from hybridloc_ros.problems import Problems

_MOST = 60_000
_INTERVAL = 0.045  # seconds between kept measurements of one beacon, camera or odometry


class DriveLog:
    """The latest measurements, thinned."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self.clear()

    def clear(self) -> None:
        """Forget the drive."""
        self._kept: deque[Measurement] = deque(maxlen=_MOST)
        self._last: dict[tuple[type, str, str], float] = {}

    def add(self, measurement: Measurement) -> None:
        """Keep a measurement, unless one like it has just been kept."""
        beacon = measurement.beacon if isinstance(measurement, Range) else ""
        link = type(measurement), measurement.source, beacon
        if abs(measurement.time - self._last.get(link, -math.inf)) >= _INTERVAL:
            if len(self._last) > _MOST:  # garbled ids
                self._last.clear()
            self._last[link] = measurement.time
            self._kept.append(measurement)

    def measurements(self) -> list[Measurement]:
        """Return the drive in time order."""
        if len(self._kept) == _MOST:
            self._problems.add(
                f"only the last {_MOST} measurements were kept; use `hybridloc calibrate` on a bag"
            )
        return sorted(self._kept, key=lambda measurement: measurement.time)
