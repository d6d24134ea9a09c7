"""What a tracking peer remembers of one neighbour."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import Link
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.team.part import TRUSTED, split_roots
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.models.neighbour import NeighbourState, Sighted

_MOST_STATES, _MOST_WAITING = 50, 200
_REACH = 0.55  # seconds for which a reported pose is carried forward or back
_SAME_STAMP = 1e-3  # seconds: ages are rounded


class Neighbour:
    """Pairs each observation between two robots, once, with the neighbour's state at its stamp."""

    def __init__(self) -> None:
        self.report: Report | None = None  # the newest
        self.arrival = -math.inf  # of that
        self.contact = -math.inf  # when either robot last measured the other
        self.measured: dict[Link, Sighted] = {}  # our newest observation of it, by link
        self.taught: int | None = None  # the last period whose biases it was sent
        self._states: deque[NeighbourState] = deque(maxlen=_MOST_STATES)
        self._waiting: deque[Sighted] = deque(maxlen=_MOST_WAITING)
        self._taken: dict[Link, Sighted] = {}  # its newest observation of us, by link

    def measure(self, observation: Sighted) -> None:
        """Take one of our observations of it."""
        self._wait(observation)
        if observation.time >= self.measured.get(observation.link, observation).time:
            self.measured[observation.link] = observation

    def hear(self, report: Report, observations: list[Sighted], now: float, hops: int) -> None:
        """Take a report with its observations of us, given through how many robots our own pose was found."""
        self.report, self.arrival = report, now
        if state := _state_in(report, hops):
            self._states.append(state)
        for observation in observations:  # each is repeated until the next of its link
            last = self._taken.get(observation.link)
            if last is None or _is_new(observation, last, stamped=report.stamped):
                self._taken[observation.link] = observation
                self._wait(replace(observation, slack=0.0) if report.stamped else observation)

    def pairs(self, now: float) -> list[tuple[Sighted, NeighbourState]]:
        """Hand out the observations that have a state by now, and give up on the old ones."""
        each = [(o, self._state_at(o.time)) for o in self._waiting if abs(now - o.time) < WINDOW]
        self._waiting.clear()
        self._waiting += [observation for observation, state in each if state is None]
        return [(observation, state) for observation, state in each if state]

    def _wait(self, observation: Sighted) -> None:
        self._waiting.append(observation)
        self.contact = max(self.contact, observation.time)

    def _state_at(self, time: float) -> NeighbourState | None:
        """Prefer a state from before the stamp, which the observation cannot have shaped already."""
        nearest = None
        for state in reversed(self._states):
            if abs(state.time - time) <= _REACH:
                nearest = state
            if state.time < time:
                break
        return nearest


def _state_in(report: Report, hops: int) -> NeighbourState | None:
    """Return a tracker's state, or make one of a snapshot: all borrowed, and unused if it may rest on our pose."""
    if report.chained is None or report.position is None or report.chained[0].status not in TRUSTED:
        return None
    if report.anchors is not None:  # a starter would later start from us, and so from its own first guess
        return None
    fix, their_hops = report.chained
    if report.state or their_hops > hops:
        return report.state
    parts = np.array([0 * fix.covariance, fix.covariance])
    roots = split_roots(parts, planar=len(report.position) == 2, oriented=fix.oriented)
    return NeighbourState(report.sender, report.time, fix.pose, None, roots, fix.oriented)


def _is_new(observation: Sighted, last: Sighted, *, stamped: bool) -> bool:
    if stamped:
        return observation.time > last.time + _SAME_STAMP
    return observation.value != last.value or observation.time > last.time + WINDOW
