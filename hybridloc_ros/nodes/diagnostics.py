"""A node's report on `/diagnostics`, and the warnings in its log."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from hybridloc_ros.messages.encoding import set_header
from hybridloc_ros.nodes.listener import Listener
from hybridloc_ros.problems import Problems

SILENCE = 3.0  # seconds after which a topic is called silent, and a problem is called past
START_UP = 10.0  # seconds that the other nodes of a launch get to come up
HARDWARE_ID, SEPARATOR = "hybridloc", " | "  # of every report, and between the parts of its message
_REMINDER = 60.0  # seconds between log lines about one thing


@dataclass
class Health:
    """Whether a node is doing its job, a phrase that says how, figures, and what is amiss just now."""

    working: bool = True
    summary: str = "running"
    figures: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Diagnostics:
    """Adds the recent problems and the silent topics to a node's health, and reports it."""

    def __init__(self, node: Any, problems: Problems) -> None:
        self._node, self._problems = node, problems
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._started = time.monotonic()
        self._reported: Counter[str] = Counter()
        self._current: dict[str, float] = {}  # when each problem last happened
        self._logged: dict[str, float] = {}
        self._heard: dict[Listener, tuple[int, float]] = {}  # its count, and since when on the node's clock

    @property
    def starting(self) -> bool:
        """Whether what is absent may merely be slow to start."""
        return time.monotonic() - self._started < START_UP

    def report(self, now: float, health: Health, listeners: Sequence[Listener]) -> None:
        """Publish the state at the node's time `now`, and log each warning that is new."""
        wall, counts = time.monotonic(), self._problems.counts.copy()
        self._current = {reason: when for reason, when in self._current.items() if wall - when < SILENCE}
        self._current |= dict.fromkeys(counts - self._reported, wall)
        self._reported = counts
        warnings = [*health.warnings, *self._current, *self._silences(now, listeners)]
        # A clock with a publisher is merely paused.
        if now == 0 and not (
            self.starting or self._node.count_publishers(self._node.resolve_topic_name("/clock"))
        ):
            warnings.append("use_sim_time is set, but /clock is silent; play the bag with --clock")
        self._logged = {reason: when for reason, when in self._logged.items() if wall - when < _REMINDER}
        for warning in warnings:
            if warning not in self._logged:
                self._logged[warning] = wall
                self._node.get_logger().warning(warning)

        heard = {f"messages on {listener.name}": listener.count for listener in listeners}
        figures = {**health.figures, **heard, **counts}
        report = DiagnosticArray()
        set_header(report.header, now, "")
        report.status = [
            DiagnosticStatus(
                level=DiagnosticStatus.OK if health.working and not warnings else DiagnosticStatus.WARN,
                name=self._node.get_fully_qualified_name().lstrip("/"),
                message=SEPARATOR.join([health.summary, *warnings[:8]]),
                hardware_id=HARDWARE_ID,
                values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
            )
        ]
        self._publisher.publish(report)

    def _silences(self, now: float, listeners: Sequence[Listener]) -> list[str]:
        """Go by the node's clock, since a paused bag or simulator silences every topic."""
        warnings = []
        for listener in listeners:
            count, since = self._heard.get(listener, (-1, 0.0))
            excused = listener.how.sparse and self._node.count_publishers(listener.name)
            if count != listener.count or excused or not 0 < since <= now:
                self._heard[listener] = listener.count, (since := now)
            if listener.refusal:
                warnings.append(listener.refusal)
            elif listener.how.expected and now - since > (SILENCE if listener.count else START_UP):
                warnings.append(f"nothing heard on {listener.name}; check its publisher and the remapping")
        return warnings
