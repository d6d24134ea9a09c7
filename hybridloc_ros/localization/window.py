"""Picks, from one robot's recent views, those that stand for one instant."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hybridloc_ros.localization.placement import Placement
from hybridloc_ros.localization.views import MarkerView, RangeView, View

WINDOW = 1.5  # seconds: a Cricket beacon waits up to 1.33 between chirps
ASSUMED_SPEED = 0.5  # m/s, until the ranges show one
ASSUMED_TURN = 0.5  # rad/s
_SAME_INSTANT = 0.05  # seconds between the images of several cameras


def as_of(time: float, views: Iterable[View], window: float = WINDOW) -> list[View]:
    """Return the newest range of each link and the newest image, with slack for the motion since.

    `views` may reach back twice the window; the older half only shows how fast the robot moves.
    """
    links: dict[tuple[str, str], list[View]] = {}
    recent = (view for view in views if time - 2 * window <= view.time <= time)
    for view in sorted(recent, key=lambda view: (view.time, view.link)):
        links.setdefault(view.link, []).append(view)
    newest = [history[-1] for history in links.values() if history[-1].time >= time - window]
    last_image = max((view.time for view in newest if isinstance(view, MarkerView)), default=time)
    speed = _speed(links.values())
    return [
        replace(view, slack=math.hypot(view.slack, speed * (time - view.time)))
        for view in newest
        if isinstance(view, RangeView) or view.time >= last_image - _SAME_INSTANT
    ]


def turned_since(time: float, placement: Placement, views: Iterable[View]) -> Placement:
    """Widen a placement's heading by how far the robot may have turned since the image among `views`."""
    age = min((time - view.time for view in views if isinstance(view, MarkerView)), default=0.0)
    doubt = np.diag([0, 0, 0, 0, 0, (ASSUMED_TURN * age) ** 2])
    return replace(placement, covariance=placement.covariance + doubt)


def _speed(histories: Iterable[list[View]]) -> float:
    """Estimate the robot's speed from how fast its ranges have changed over the last second or so."""
    rates = []
    for *earlier, last in histories:
        first = next((view for view in reversed(earlier) if view.time < last.time - 0.5), None)
        if isinstance(first, RangeView) and isinstance(last, RangeView):
            change = math.sqrt(max((last.distance - first.distance) ** 2 - 2 * last.sigma**2, 0))
            rates.append(change / (last.time - first.time))
    # The typical beacon lies off to one side or above, and sees about half of the speed.
    if len(rates) >= 3:
        return 2 * statistics.median_low(rates)
    # So few may both miss the motion, or be an echo.
    return min(3 * max(rates, default=math.inf), ASSUMED_SPEED)
