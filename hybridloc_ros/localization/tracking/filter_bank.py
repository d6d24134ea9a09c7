"""One step of the filter, for the few beliefs that are still in the running."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.tracking.belief import Belief
from hybridloc_ros.localization.tracking.correction import correct
from hybridloc_ros.localization.tracking.epochs import Batch, Epoch, Wheels
from hybridloc_ros.localization.tracking.motion import STEP, free_states
from hybridloc_ros.localization.tracking.prediction import predict
from hybridloc_ros.localization.tracking.sides import Mirror
from hybridloc_ros.localization.tracking.watch import SUSPICIOUS, YOUTH, challenge, note_fit

LOOK_BACK = round(2 * WINDOW / STEP)  # knots whose observations a fix may use
MOST_BEACONS = 3000  # each has an offset, so time and memory grow with the square of their number
_WATCH_EVERY, _SEARCH_EVERY, _SPLIT_EVERY = 30, 3, 3  # knots
_MOST_BELIEFS = 4
_HOPELESS = 50.0  # cost behind the best


@dataclass(frozen=True)
class Knot:
    """Everything that the filter carries from one knot to the next."""

    beliefs: list[Belief]  # best first
    last_heard: dict[tuple[str, str], float]  # by link
    last_watched: tuple[float, ...]  # each robot's knot


class FilterBank:
    """Steps from knot to knot. A step changes nothing that it is given, so any can be run again."""

    def __init__(self, scene: Scene) -> None:
        if len(scene.site.beacons) > MOST_BEACONS:
            raise InputError(
                f"the site has {len(scene.site.beacons)} beacons, and tracking takes {MOST_BEACONS} at most; "
                "give each area a site file of its own, or use snapshot mode"
            )
        self._scene = scene
        self.mirror = Mirror.of(scene.site)
        self.free = free_states(planar=scene.site.planar)

    def start(self) -> Knot:
        """Return the knot before any measurement."""
        robots = len(self._scene.robots)
        return Knot([Belief.blank(robots, self._scene.biases)], {}, (-np.inf,) * robots)

    def step(self, before: Knot, knot: int, epochs: Mapping[int, Epoch], wheels: Wheels) -> Knot:
        """Predict, take in hints and challengers, and correct by the knot's epoch."""
        epoch = epochs.get(knot) or Epoch()
        beliefs, last_heard = [belief.copy() for belief in before.beliefs], dict(before.last_heard)
        for belief in beliefs:
            predict(belief, knot, wheels, self._scene.biases, self.free)
        for hint in epoch.hints:
            beliefs, robot = beliefs[:1], self._scene.robots.index(hint.robot)
            beliefs[0].place(
                robot, PoseWithCovariance.of_hint(hint, self._scene, robot), hint.time, self.free
            )
            beliefs[0].sided[robot], beliefs[0].births[robot] = True, -np.inf

        last_watched = list(before.last_watched)
        for robot in sorted(
            {end for observation in epoch.observations for end in (observation.observer, observation.target)}
            - {FIXED}
        ):
            if knot - last_watched[robot] >= _watch_period(beliefs[0], robot, knot):
                recent = (epochs[k] for k in range(knot - LOOK_BACK, knot + 1) if k in epochs)
                observations = [observation for past in recent for observation in past.observations]
                beliefs = challenge(self._scene, beliefs, robot, observations, wheels, self.free)
                last_watched[robot] = knot

        turn, due = divmod(knot, _SPLIT_EVERY)
        robot = turn % len(self._scene.robots)
        if self.mirror and due == 0 and beliefs[0].placed[robot]:
            parts = [part for belief in beliefs for part in self.mirror.split(belief, robot)]
            beliefs = self._survivors(parts)

        placed = [*beliefs[0].placed, True]  # the last stands for FIXED
        if observations := [
            observation
            for observation in epoch.observations
            if placed[observation.observer] and placed[observation.target]
        ]:
            batch = Batch.of(knot, epoch, observations, wheels, last_heard)
            for belief in beliefs:
                fitted = correct(belief, batch, wheels.steps(knot), self.free)
                note_fit(belief, batch, fitted)
                belief.cost += self._trespass(belief) if len(beliefs) > 1 else 0
        return Knot(self._survivors(beliefs), last_heard, tuple(last_watched))

    def _survivors(self, beliefs: list[Belief]) -> list[Belief]:
        """Sort beliefs best first, merge those that have become alike, and drop the hopeless."""
        kept: list[Belief] = []
        for belief in sorted(beliefs, key=lambda belief: belief.cost):
            if twin := next((other for other in kept if self._alike(belief, other)), None):
                twin.absorb(belief)
            elif not kept or belief.cost < kept[0].cost + _HOPELESS:
                kept.append(belief)
        return kept[:_MOST_BELIEFS]

    def _alike(self, a: Belief, b: Belief) -> bool:
        if self.mirror and self.mirror.sides(a) != self.mirror.sides(b):
            return False
        return all(a.placement(robot).agrees_with(b.placement(robot)) for robot in a.robots)

    def _trespass(self, belief: Belief) -> float:
        """Return a cost for being out of bounds; without bounds, for being above beacons that cannot tell."""
        positions = belief.states.positions[belief.placed]
        if (bounds := self._scene.site.bounds) is not None:
            return float(min(((positions - positions.clip(*bounds)) ** 2).sum() / 0.5**2, 4.0))
        if self.mirror and self.mirror.perfect:
            return 0.3 * float((np.array(self.mirror.sides(belief)) & belief.placed & ~belief.sided).sum())
        return 0.0


def _watch_period(best: Belief, robot: int, knot: int) -> int:
    """Return the knots between snapshots: few while the robot is unplaced, doubted or only just placed."""
    young = knot * STEP < best.births[robot] + YOUTH / 2
    doubted = not best.placed[robot] or best.doubts[robot] > SUSPICIOUS
    return _SEARCH_EVERY if young or doubted else _WATCH_EVERY
