"""Central tracking of a large team: a joint filter for each group of nearby robots, fused as peers are.

A robot meets few others, so most of one joint covariance would be spent on pairs that never meet.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import permutations
from typing import cast

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Link, Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.epochs import Epoch, knot_of, time_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import LONGEST_CHAIN
from hybridloc_ros.localization.team.divided import Divided
from hybridloc_ros.localization.team.part import BIAS_KNOTS, TRUSTED, PartTracker
from hybridloc_ros.localization.team.report import can_cross
from hybridloc_ros.localization.timeline import LATEST, LONGEST_GAP
from hybridloc_ros.measurements import (
    Calibration,
    Estimate,
    Measurement,
    Message,
    PoseHint,
    StaticTransform,
)
from hybridloc_ros.models.neighbour import NeighbourState, Sighted

_KEPT = round(LATEST / STEP) + 1  # knots whose estimates a late observation may need


@dataclass(frozen=True)
class Grouping:
    """When a team is split, and how much its groups tell each other."""

    largest_joint_team: int = 16  # robots: beyond it, the joint covariance takes most of the time
    size: int = 10  # robots in each filter of a larger team, at most
    delay: float = 0.5  # s of measurements, which show who is near whom
    crossing_spacing: float = 0.95  # s between a link's readings from one group to another
    sigma_ratio: float = (
        1.5  # a robot that is this many times less sure than its neighbour takes every reading
    )


GROUPING = Grouping()


class GroupTracker(Divided[PartTracker]):
    """Groups the robots by where they are first heard, and steps all groups together from knot to knot."""

    _next: int | None  # the first knot that has not been stepped

    def __init__(self, scene: Scene, size: int = GROUPING.size, *, frugal: bool = False) -> None:
        self._size, self._frugal = size, frugal
        self._grouped = False
        self._early: dict[tuple[type, str], Message] = {}  # what the groups must be told once they exist
        super().__init__(scene, [PartTracker(scene, scene.robots)])  # which is never stepped

    def add(self, message: Message) -> None:
        """Take in one message."""
        if not self._grouped:
            match message:
                case StaticTransform(child=name) | Calibration(camera=name) | PoseHint(robot=name):
                    self._early[type(message), name] = message
        super().add(message)

    def estimates(self, now: float) -> list[Estimate]:
        """Return the pose at `now` of every robot that has been found."""
        if not self._grouped:
            if not self.observations or now < self.observations[0].time + GROUPING.delay:
                return []
            self._group()
        last = knot_of(now + 1e-3) - 1
        if self._next is None or now - time_of(self._next) > LONGEST_GAP:
            self._next = last
        for knot in range(self._next, last + 1):
            self._step(knot)
        self._next = max(self._next, last + 1)
        if abs(now - time_of(last)) < 1e-6 and last in self._estimates:
            found = self._estimates[last]
        else:
            self._fuse_until(last + 1)
            found = self._ask(now)
        self._gather_statuses()
        return [found[name] for name in self.scene.robots if name in found]

    def _restart(self) -> None:
        super()._restart()
        self._crossing: defaultdict[int, Epoch] = defaultdict(Epoch)  # observations between groups, by knot
        self._fused: dict[tuple[int, Link], float] = {}  # when each robot last took each such link
        self._estimates: dict[int, dict[str, Estimate]] = {}  # by knot and robot
        self._next = None

    def _group(self) -> None:
        robots, self._grouped = self.scene.robots, True
        places = _rough_places(len(robots), self.observations)
        groups = _bisected(np.arange(len(robots)), places, math.ceil(len(robots) / self._size))
        self.parts = [
            PartTracker(self.scene, [robots[robot] for robot in sorted(group)], frugal=self._frugal)
            for group in groups
        ]
        self._join_parts()
        while self._early:
            self.add(self._early.popitem()[1])
        for observation in self.observations:
            # The rest would call CLORIS for robots that are about to start alone.
            if observation.target == FIXED:
                self._use([observation])

    def _take(self, measurement: Measurement) -> None:
        if kind_of(measurement).observation:  # only the whole team's scene knows both ends
            Estimator._take(self, measurement)
        else:
            super()._take(measurement)

    def _use(self, observations: list[Observation]) -> None:
        if not self._grouped:
            return
        part = self._owners[observations[0].observer]
        for observation in observations:
            if observation.target == FIXED or self._owners[observation.target] is part:
                part.file(observation)
            elif can_cross(observation, self.scene):
                self._crossing[knot_of(observation.time)].add([observation], self.scene.problems)

    def _step(self, knot: int) -> None:
        self._fuse_until(knot)
        if not knot % BIAS_KNOTS:
            self._share_biases()
        self._estimates[knot] = self._ask(time_of(knot))
        self._estimates.pop(knot - _KEPT, None)

    def _share_biases(self) -> None:
        """Pass biases between the groups that have more in common than the range scale."""
        each = [(part, biases) for part in self.parts if (biases := part.biases())]
        for (part, ours), (_, theirs) in permutations(each, 2):
            if len({*ours.labels} & {*theirs.labels}) > 1:
                part.learn(theirs)

    def _ask(self, time: float) -> dict[str, Estimate]:
        return {estimate.robot: estimate for part in self.parts for estimate in part.estimates(time)}

    def _fuse_until(self, last: int) -> None:
        """Give each observation between groups to both, with the other robot's state from the knot before."""
        for knot in [knot for knot in self._crossing if knot <= last]:
            before, states = self._estimates.get(knot - 1, {}), dict[int, NeighbourState]()
            for o in self._crossing.pop(knot).observations:
                for ours, theirs in ((o.observer, o.target), (o.target, o.observer)):
                    own, other = (before.get(self.scene.robots[robot]) for robot in (ours, theirs))
                    if not (other and other.status in TRUSTED):
                        continue
                    since = abs(o.time - self._fused.get((ours, o.link), -math.inf))
                    if since < GROUPING.crossing_spacing and _is_as_sure(own, other):
                        continue
                    if theirs not in states:
                        states[theirs] = self._owners[theirs].state_of(other)
                    self._owners[ours].fuse(cast(Sighted, o), states[theirs])
                    self._fused[ours, o.link] = o.time


CentralTracker = Tracker | GroupTracker


def central_tracker(scene: Scene, *, frugal: bool = False) -> CentralTracker:
    """Make the tracker for all of a scene's robots."""
    if len(scene.robots) > GROUPING.largest_joint_team and not scene.site.floors:
        return GroupTracker(scene, frugal=frugal)
    return Tracker(scene, frugal=frugal)


def _is_as_sure(own: Estimate | None, other: Estimate) -> bool:
    """Tell whether a robot has little to gain from more readings of a neighbour, whose error they all share."""
    if own is None or own.status != "ok":
        return False
    return bool(own.covariance[:3, :3].trace() < GROUPING.sigma_ratio**2 * other.covariance[:3, :3].trace())


def _rough_places(count: int, observations: Iterable[Observation]) -> Array:
    """Put each robot amid the landmarks that it has measured, or else by a teammate that it has met."""
    landmarks, pairs = defaultdict[int, list[Array]](list), set[tuple[int, int]]()
    for o in observations:
        if o.target != FIXED:
            pairs |= {(o.observer, o.target), (o.target, o.observer)}
        else:
            landmarks[o.observer] += kind_of(o).landmarks(o).values()
    places = {robot: np.mean(points, axis=0) for robot, points in landmarks.items() if points}
    for _ in range(LONGEST_CHAIN):
        places = {robot: places[other] for robot, other in sorted(pairs) if other in places} | places
    return np.array([places.get(robot, np.zeros(3)) for robot in range(count)])


def _bisected(robots: Array, places: Array, count: int) -> list[Array]:
    """Split robots into groups of equal size, as a k-d tree does."""
    if count == 1:
        return [robots]
    axis, half = np.ptp(places[robots], axis=0).argmax(), count // 2
    first, second = np.split(
        robots[places[robots, axis].argsort(kind="stable")], [len(robots) * half // count]
    )
    return _bisected(first, places, half) + _bisected(second, places, count - half)
