"""Starts a tracking peer that cannot start alone, by rounds of CLORIS with its neighbours."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import LOSSES, SEARCH, SIDES
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.mirror import Mirror, out_of_bounds
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.peer import PeerLocalizer
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.measurements import Estimate, PoseHint


@dataclass(frozen=True)
class Schedule:
    """When a tracking peer takes rounds of CLORIS, in seconds."""

    delay: float = 0.5  # without a pose, before the first round
    settling: float = 3.0  # for which an answer must hold: the first 20 rounds are relaxed
    patience: float = 20.0  # after which two poses that fit alike are left to the filter


SCHEDULE = Schedule()


class Starter(PeerLocalizer):
    """A snapshot peer that also finds out whether its answer can be trusted.

    CLORIS takes the neighbours as exact, so a whole team can agree on a turned or mirrored copy of itself. The
    starters therefore pass on a few of the known places that they are tied to, which must rule that out.
    """

    def __init__(self, team: Scene, robot: str, window: float) -> None:
        super().__init__(team, robot, window)
        self._settled_since = math.inf

    def hear(self, report: Report, now: float) -> None:
        """Take a guess for a position too: if each waited for a fix, robots with one beacon would never begin."""
        super().hear(report if report.guess is None else replace(report, position=report.guess), now)

    def hint(self, now: float, observations: Sequence[Observation]) -> PoseHint | None:
        """Take a round on the robot's recent observations. Return its pose once that has held for a while."""
        self.observations.clear()
        self.observations += observations
        found = self.estimates(now)
        supports, anchors = self._supports(now, observations), []
        firm = [points for points in supports if points]
        if firm and found and found[0].status == "ok" and self.misfit < LOSSES.gross:
            anchors = _spanning(np.array([point[: self._dimension] for points in firm for point in points]))
        guess = self._peer.fix.positions[0] if self._peer.fix and not found else None
        self._outbox = {
            name: replace(report, anchors=anchors, guess=guess) for name, report in self._outbox.items()
        }
        supported = len(firm) >= min(len(supports), self._dimension + 1)
        held = supported and len(anchors) >= self._dimension and self._rule_out_image(anchors, found[0])
        self._settled_since = min(self._settled_since, now) if held else math.inf
        if now - self._settled_since < SCHEDULE.settling:
            return None
        self._settled_since, margin = math.inf, SEARCH.start_margin**2 * np.eye(6)
        return PoseHint(now, found[0].robot, found[0].pose, 2 * found[0].covariance + margin)

    def _supports(self, now: float, observations: Iterable[Observation]) -> list[Sequence[Array]]:
        """Return the known places that each landmark and neighbour ties this robot to; none if that is loose."""
        landmarks = {
            landmark: [point]
            for o in observations
            if o.target == FIXED and now - o.time <= self._window
            for landmark, point in kind_of(o).landmarks(o).items()
        }
        return [*landmarks.values(), *(_anchors_of(heard.report) for heard in self._neighbours.values())]

    def _rule_out_image(self, anchors: Sequence[Array], found: Estimate) -> bool:
        mirror = Mirror.through(np.array(anchors), self.scene.range_sigma(self._robot))
        image = mirror.image(found.pose.position)
        return not mirror.thin or out_of_bounds(image, self.scene.site.bounds, SIDES.nearby)


def _anchors_of(report: Report) -> Sequence[Array]:
    """Return the known places that hold a neighbour: its own, if it has been placed."""
    if report.chained and report.chained[0].status == "ok":
        return [report.chained[0].pose.position]
    return report.anchors or ()


def _spanning(points: Array) -> list[Array]:
    """Pick up to n + 1 of the points (k, n), each the farthest from the line or plane of those before."""
    chosen = [points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]]
    rest = points - chosen[0]
    for _ in range(points.shape[1]):
        lengths = np.linalg.norm(rest, axis=1)
        if lengths.max() < SIDES.nearby:
            break
        chosen.append(points[index := lengths.argmax()])
        rest = rest - np.outer(rest @ rest[index], rest[index]) / lengths[index] ** 2
    return chosen
