"""The live state of a whole site, joined from the views of its localizers."""

import math
import threading
import uuid
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

from hybridloc_ros.errors import InputError
from hybridloc_ros.page.layout import STOPPED
from hybridloc_ros.page.view import HEALTHS, Advice, RobotView, SourceView, View, to_json

SILENCE = 3.0  # seconds without a view, after which a localizer is shown as stopped
_TRAIL_POINTS, _TRAIL_SPACING = 400, 0.05


class Board:
    """One thread writes to it, and any may read. What is kept is bounded by the site, not by the time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._views: dict[str, tuple[float, View]] = {}  # the latest with each robot, and when it arrived
        self._robots: dict[str, RobotView] = {}
        self._trails: dict[str, deque[list[float]]] = {}
        self._edition = ""  # of the layout: a page fetches the layout again when this changes
        self.layout = self.present = b"{}"

    def set_robots(self, names: Iterable[str]) -> None:
        """Show these robots."""
        with self._lock:
            self._robots = {name: self._robots.get(name, RobotView(name, STOPPED)) for name in names}
            self._trails = {
                name: self._trails.get(name, deque(maxlen=_TRAIL_POINTS)) for name in self._robots
            }
            self._views = {name: view for name, view in self._views.items() if name in self._robots}

    def set_layout(self, layout: dict[str, Any]) -> None:
        """Show this site."""
        self.layout, self._edition = to_json(layout).encode(), uuid.uuid4().hex

    def take(self, view: View, arrival: float) -> None:
        """Take a localizer's view."""
        if strangers := [robot.name for robot in view.robots if robot.name not in self._robots]:
            raise InputError(f"robot '{strangers[0]}' is not in the site file; give every node the same one")
        with self._lock:
            for robot in view.robots:
                self._views[robot.name], self._robots[robot.name] = (arrival, view), robot
                trail = self._trails[robot.name]
                if robot.position and robot.status in ("ok", "coasting"):
                    point = robot.position[:2]
                    if not trail or math.dist(point, trail[-1]) > _TRAIL_SPACING:
                        trail.append(point)

    def current_views(self, now: float) -> list[View]:
        """Return the latest view of each localizer that is running."""
        return [*{id(view): view for at, view in self._views.values() if now - at < SILENCE}.values()]

    def refresh(self, now: float, warnings: Sequence[Advice]) -> None:
        """Spell the `present` once, for however many pages ask for it."""
        views = self.current_views(now)
        running = {robot.name for view in views for robot in view.robots}
        robots = [
            robot if name in running else robot._replace(status=STOPPED, measuring=[])
            for name, robot in self._robots.items()
        ]
        self.present = to_json(
            {
                "time": now,
                "edition": self._edition,
                "robots": robots,
                "sources": _joined(row for view in views for row in view.sources),
                "faults": [*dict.fromkeys(fault for view in views for fault in view.faults), *warnings],
            }
        ).encode()

    def trails(self) -> bytes:
        """Spell each robot's recent way, for a page that has just opened."""
        with self._lock:
            trails = [[name, list(trail)] for name, trail in self._trails.items()]
        return to_json(trails).encode()


def _joined(rows: Iterable[SourceView]) -> list[SourceView]:
    """Give a source that several localizers hear one row: the worst one's, with the sum of the rates."""
    joined: dict[str, SourceView] = {}
    for row in rows:
        if other := joined.get(row.name):
            worst = min(other, row, key=lambda each: HEALTHS.index(each.health))
            joined[row.name] = worst._replace(rate=round((other.rate or 0) + (row.rate or 0), 1))
        else:
            joined[row.name] = row
    return list(joined.values())
