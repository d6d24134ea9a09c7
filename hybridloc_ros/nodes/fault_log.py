"""Remembers when each source was at fault, and why."""

from typing import NamedTuple

from hybridloc_ros.measurements import Estimate

_REMEMBERED = 20  # sources that have recovered


class _Outage(NamedTuple):
    first: float
    last: float
    cause: str


class FaultLog:
    """Each source's latest outage. In a team it lasts while any robot finds the source at fault."""

    def __init__(self) -> None:
        self._accused: dict[str, set[str]] = {}  # by robot
        self._current: dict[str, _Outage] = {}
        self._past: dict[str, _Outage] = {}  # oldest first

    def note(self, estimate: Estimate) -> list[str]:
        """Take a robot's next estimate, and return the sources that have recovered."""
        self._accused[estimate.robot] = {fault.source for fault in estimate.faults}
        for fault in estimate.faults:
            first = self._current[fault.source].first if fault.source in self._current else estimate.time
            self._current[fault.source] = _Outage(first, estimate.time, fault.cause)
            self._past.pop(fault.source, None)
        recovered = sorted(set(self._current).difference(*self._accused.values()))
        for source in recovered:
            self._past[source] = self._current.pop(source)
            if len(self._past) > _REMEMBERED:
                del self._past[next(iter(self._past))]
        return recovered

    def warnings(self) -> list[str]:
        """Name the sources that are at fault now, in words that stay the same while they are."""
        return [f"{name}: at fault since {o.first:.1f} s: {o.cause}" for name, o in self._current.items()]

    def spans(self) -> dict[str, str]:
        """Describe the present and the recent outages, by source."""
        return {
            source: f"{tense} at fault from {first:.1f} s, for {last - first:.1f} s: {cause}"
            for tense, outages in (("is", self._current), ("was", self._past))
            for source, (first, last, cause) in outages.items()
        }
