"""Distributed CLORIS: one robot's part, from its own measurements and its neighbours' reports."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.estimator import MEMORY, Estimator
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import (
    LONGEST_CHAIN,
    Chained,
    improves,
    is_complete,
    place_among,
)
from hybridloc_ros.localization.snapshot.edges import Edge, edges_of, placed_at, strays
from hybridloc_ros.localization.snapshot.window import WINDOW, as_of, turned_since
from hybridloc_ros.localization.team.report import Report, can_cross, reading_of
from hybridloc_ros.measurements import Estimate, Measurement
from hybridloc_ros.solvers.cloris_peer import Peer

TIMEOUT = 2.0  # seconds of silence after which a neighbour is taken for dead
_LONGEST_STRIDE = 0.25  # metres in a round


@dataclass(frozen=True)
class _Neighbour:
    """Its last report, carried on by a stride: that is a round old, and would drag a moving team backward."""

    report: Report
    observations: list[Observation]  # its observations of this robot
    arrival: float
    stride: Array  # its recent move per report

    @property
    def position(self) -> Array | None:
        position = self.report.position
        return None if position is None else position + self.stride[: len(position)]

    @property
    def chained(self) -> Chained | None:
        if not self.report.chained:
            return None
        fix, hops = self.report.chained
        return replace(fix, pose=Pose(self.stride) @ fix.pose), hops


class PeerLocalizer(Estimator):
    """Takes one round per call of `estimates`, and then has `reports`. It never waits for anyone.

    The scene holds the whole team, since a sighting needs the place of the marker on the other robot.
    """

    _outbox: dict[str, Report]
    _chained: Chained | None
    _neighbours: dict[int, _Neighbour]

    def __init__(self, scene: Scene, robot: str, window: float = WINDOW) -> None:
        scene.refuse_floors()
        self._robot, self._window = scene.robots.index(robot), window
        self._dimension = 2 if scene.site.planar else 3
        super().__init__(scene, MEMORY + 2 * window)

    def hear(self, report: Report, now: float) -> None:
        """Take a neighbour's report."""
        report.check(self.scene, self.scene.robots[self._robot])
        sender = self.scene.robots.index(report.sender)
        last = self._neighbours.get(sender)
        if last and report.time < last.report.time and now - last.arrival < TIMEOUT:
            return  # overtaken on the way
        observations: list[Observation] = [*report.observations(self.scene, self._robot)]
        stride = (
            0.7 * last.stride + 0.3 * _stride(last.report.chained, report.chained) if last else np.zeros(3)
        )
        self._neighbours[sender] = _Neighbour(report, observations, now, stride)

    def estimates(self, now: float) -> list[Estimate]:
        """Take one step toward the team's optimum, and report to the neighbours."""
        self._neighbours = {
            k: heard for k, heard in self._neighbours.items() if abs(now - heard.arrival) < TIMEOUT
        }
        own = as_of(now, self.observations, self._window)
        observations = self._with_neighbours(own)
        chains = {k: chained for k, heard in self._neighbours.items() if (chained := heard.chained)}
        chained = self._chain(observations, chains)
        # The chain follows motion at once, where the rounds would trail it.
        self._peer.shift(_stride(self._chained, chained)[: self._dimension])
        self._chained = chained
        poses = {k: fix for k, (fix, _) in chains.items()}
        if chained:
            poses[self._robot] = chained[0]
        fix = self._step(edges_of(self.scene, observations, poses), poses.get(self._robot))

        position = None if isinstance(fix, str) else fix.pose.position[: self._dimension]
        name, self._outbox = self.scene.robots[self._robot], {}
        ends = {end for o in observations for end in (o.observer, o.target)}
        for k in ends - {FIXED, self._robot}:
            of_them = [(reading_of(o), o.slack) for o in own if o.target == k and can_cross(o, self.scene)]
            self._outbox[self.scene.robots[k]] = Report(name, now, position, chained, of_them)
        self.statuses[self._robot] = fix if isinstance(fix, str) else fix.status
        if isinstance(fix, str):
            return []
        return [turned_since(now, fix, own).estimate(now, self.scene, self._robot)]

    def reports(self) -> dict[str, Report]:
        """Return the last round's reports, by recipient."""
        return self._outbox

    def _restart(self) -> None:
        super()._restart()
        site, n = self.scene.site, self._dimension
        fixed = [
            thing.position[:n] for things in (site.beacons, self.scene.markers) for thing in things.values()
        ]
        self._peer = Peer(np.reshape(fixed, (-1, n)), None if site.bounds is None else site.bounds[:, :n])
        self._neighbours, self._outbox, self._chained = {}, {}, None
        self.misfit = math.inf  # sigmas by which the worst edge missed in the last round

    def _take(self, measurement: Measurement) -> None:
        if self.scene.for_snapshots(measurement):
            super()._take(measurement)

    def _use(self, observations: list[Observation]) -> None:
        """Nothing to do: each round picks from the recent observations."""

    def _with_neighbours(self, own: list[Observation]) -> list[Observation]:
        """Add the neighbours' observations of this robot, and slack for how far each neighbour moves in a round."""
        slacks = {k: math.hypot(*heard.stride) for k, heard in self._neighbours.items()}
        observations = own + [
            observation for heard in self._neighbours.values() for observation in heard.observations
        ]
        return [
            replace(
                observation,
                slack=math.hypot(
                    observation.slack, slacks.get(observation.target, 0), slacks.get(observation.observer, 0)
                ),
            )
            for observation in observations
        ]

    def _chain(self, observations: list[Observation], chains: dict[int, Chained]) -> Chained | None:
        """Take the shortest chain, as the central form does. Counting hops keeps two robots from citing each other."""
        best: Chained | None = None
        for hops in sorted({0, *(hops + 1 for _, hops in chains.values() if hops + 1 < LONGEST_CHAIN)}):
            known = {k: fix for k, (fix, theirs) in chains.items() if theirs < hops}
            fix = place_among(self.scene, self._robot, observations, known)
            if fix and improves(fix, best and best[0]):
                best = fix, hops
            if is_complete(best and best[0]):
                break
        return best

    def _step(self, edges: list[Edge], chained: PoseWithCovariance | None) -> PoseWithCovariance | str:
        """Take a step of CLORIS, with the neighbours held where they last said they were."""
        places = {k: at for k, heard in self._neighbours.items() if (at := heard.position) is not None}
        edges = [edge if edge.robot == self._robot else edge.reversed() for edge in edges]
        edges = [
            replace(e, other=FIXED, anchor=places.get(e.other, e.anchor))
            for e in edges
            if e.other in (FIXED, *places)
        ]
        if not edges:
            return "too_few"
        if self._peer.fix and chained and strays(self._peer.fix.positions[0], chained):
            self._peer.fix = None  # it has been carried off, or began at a mirror image: search afresh
        sighted = [edge for edge in edges if edge.bearing is not None]
        position = self._peer.update(
            [edge.anchor for edge in edges],
            [edge.distance for edge in edges],
            [edge.anchor for edge in sighted],
            np.array([edge.bearing for edge in sighted]),
            range_sigmas=[edge.sigma for edge in edges],
            bearing_sigmas=[edge.bearing_sigma for edge in sighted],
        )
        assert self._peer.fix
        self.misfit = max(edge.misfit({self._robot: position}) for edge in edges)
        # A peer takes its neighbours as exact. The chain does not, so it gives the honest spread.
        covariance = chained.covariance if chained else self._peer.fix.covariances[0] * (1 + len(places))
        return placed_at(self.scene, self._robot, position, covariance, self._peer.fix.statuses[0], chained)


def _stride(before: Chained | None, after: Chained | None) -> Array:
    """Return how far a robot's chained position has moved. A leap is a change of mind, not motion."""
    stride = after[0].pose.position - before[0].pose.position if before and after else np.zeros(3)
    return np.asarray(stride * (math.hypot(*stride) < _LONGEST_STRIDE))
