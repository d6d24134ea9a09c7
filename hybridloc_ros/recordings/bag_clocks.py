"""Holds a bag's stamps against one another, by the times at which the messages were recorded."""

import math

from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.problems import Problems

_TOGETHER = 0.1  # seconds: short, since a simulator's clock need not keep pace with the recorder's


class ClockWatch:
    """Names the topics whose stamps stay at zero, or come from another clock."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._zero_since: dict[str, float] = {}
        self._last = "", -math.inf, 0.0

    def note(self, topic: str, recorded: float, stamp: float, *, stamped: bool) -> None:
        """Take the next measurement's times. Where its header was not `stamped`, the two are the same."""
        if not stamped and recorded - self._zero_since.setdefault(topic, recorded) > LATEST:
            self._problems.add(
                f"{topic}: the stamps are zero, so the times of recording are used; "
                "have its publisher fill in header.stamp"
            )
        if not stamped:
            return
        other, other_recorded, other_stamp = self._last
        if other != topic and recorded - other_recorded < _TOGETHER and abs(stamp - other_stamp) > LATEST:
            ahead, behind = (topic, other) if stamp > other_stamp else (other, topic)
            self._problems.add(
                f"stamps on {ahead} are over {LATEST:g} s ahead of those on {behind}; "
                "if that is often so, synchronize the machines' clocks"
            )
        self._last = topic, recorded, stamp
