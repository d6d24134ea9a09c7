"""Distributed tracking: one robot's filter, on its own sensors and its neighbours' reports."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.sources import NEIGHBOUR, Source
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import LONGEST_CHAIN
from hybridloc_ros.localization.snapshot.window import ASSUMED, WINDOW
from hybridloc_ros.localization.team.neighbours import Neighbour
from hybridloc_ros.localization.team.part import TRUSTED, PartTracker
from hybridloc_ros.localization.team.peer import TIMEOUT
from hybridloc_ros.localization.team.report import MOST_BIASES, Report, can_cross, reading_of
from hybridloc_ros.localization.team.shared_biases import SharedBiases
from hybridloc_ros.localization.team.starter import SCHEDULE, Starter
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import (
    UNOBSERVED,
    Calibration,
    Estimate,
    Measurement,
    Message,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.site.description import Landmark

_PLACING = 3  # links to the map that place a robot with no help


class TrackingPeer(PartTracker):
    """In each period, ask it for `estimates` and then for `reports`. It never waits for anyone.

    While the filter has no pose, or two, the peer also takes rounds of CLORIS with its neighbours.
    """

    _latest: Estimate | None

    def __init__(self, team: Scene, robot: str, window: float = WINDOW, *, frugal: bool = False) -> None:
        team.refuse_floors()
        self._name, self._number, self._window = robot, team.robots.index(robot), window
        super().__init__(team, [robot], frugal=frugal)

    def add(self, message: Message) -> None:
        """Take in one of this robot's messages."""
        if isinstance(message, StaticTransform | Calibration):
            self.team.learn(message)
        elif isinstance(message, StampedTransform):
            self.team.mounts.follow(message)
        super().add(message)

    def hear(self, report: Report, now: float) -> None:
        """Take a neighbour's report, or raise an `InputError` that says why it is dropped."""
        report.check(self.team, self._name)
        if not abs(now - report.time) < LATEST:
            raise InputError(
                f"a report of '{report.sender}' is stamped over {LATEST:g} s from our time; "
                "synchronize the robots' clocks, and check the network"
            )
        observations = [
            o for o in report.observations(self.team, self._number) if o.time < report.time + 1e-3
        ]
        if observations:
            self._keep_time(replace(reading_of(observations[0]), time=now))
        neighbour = self._neighbours[report.sender]
        if neighbour.report and report.time <= neighbour.report.time:
            return  # repeated, or overtaken on the way
        neighbour.hear(report, observations, now, self._hops)
        at_fault = [fault.source for fault in self._latest.faults] if self._latest else []
        if report.biases and str(Source(NEIGHBOUR, report.sender)) not in at_fault:
            self.learn(report.biases)
        if self._starter:
            self._starter.hear(report, now)

    def estimates(self, now: float) -> list[Estimate]:
        """Return the robot's pose, if it has been found."""
        for name, neighbour in list(self._neighbours.items()):
            for observation, state in neighbour.pairs(now):
                self.fuse(observation, state)
            if min(abs(now - neighbour.contact), abs(now - neighbour.arrival)) > TIMEOUT + self._window:
                del self._neighbours[name]
        estimates = super().estimates(now)
        self._asked, self._latest = now, estimates[0] if estimates else None
        return estimates

    def reports(self) -> dict[str, Report]:
        """Return a report of the last estimate for each robot that we have lately measured, or been measured by."""
        now = self._asked
        self._hops = self._count_hops(now) if self._latest else LONGEST_CHAIN
        return self._start(now) or self._track_reports(now, self._latest)

    def _restart(self) -> None:
        super()._restart()
        self._neighbours: defaultdict[str, Neighbour] = defaultdict(Neighbour)
        self._starter: Starter | None = None
        self._asked = 0.0  # when the latest estimate was
        self._latest = None
        self._hops, self._unplaced_since = LONGEST_CHAIN, math.inf

    def _keep_time(self, reading: Measurement) -> None:
        """Let a neighbour's reading keep the filter running: a robot that is only seen has no stamps of its own."""
        if self.timeline.newest is None or reading.time - self.timeline.newest > LATEST / 2:
            jumped, _ = self.timeline.admit(reading)
            if jumped:  # or the filter would step through the whole absence
                self.restarts += 1
                self._restart()

    def _take(self, measurement: Measurement) -> None:
        """Set aside what was measured of other robots."""
        kind = kind_of(measurement)
        if not any(map(self._is_on_teammate, kind.heard(measurement))):
            super()._take(measurement)
            return
        theirs = kind.keeping(measurement, self._is_on_teammate) or measurement
        for observation in self.team.observations(theirs):
            if observation.observer == self._number and can_cross(observation, self.team):
                self._neighbours[self.team.robots[observation.target]].measure(observation)
        if ours := kind.keeping(measurement, lambda landmark: not self._is_on_teammate(landmark)):
            super()._take(ours)

    def _is_on_teammate(self, landmark: Landmark) -> bool:
        owners = self.team.mounts.sensor_owners if landmark.kind == "beacon" else self.team.marker_owners
        return owners.get(landmark.name, self._number) != self._number

    def _count_hops(self, now: float) -> int:
        """Say through how many robots the pose was found, so that a snapshot peer and we never cite each other."""
        links = set()
        for observation in reversed(self.observations):
            if observation.time < now - self._window:
                break
            links.add(observation.link)
            if len(links) >= _PLACING or (
                isinstance(observation, MarkerObservation) and observation.oriented
            ):
                return 0
        heard = (
            n.report.chained for n in self._neighbours.values() if n.report and now - n.arrival < TIMEOUT
        )
        return min([LONGEST_CHAIN, *(chained[1] + 1 for chained in heard if chained)])

    def _track_reports(self, now: float, estimate: Estimate | None) -> dict[str, Report]:
        near = {name: n for name, n in self._neighbours.items() if now - n.contact < TIMEOUT}
        common, speed, reports = Report(self._name, now, None, None, []), ASSUMED.speed, {}
        if estimate and near:
            state = self.state_of(estimate)
            unknown = np.diag([0.0] * 3 + [0.0 if state.oriented else UNOBSERVED] * 3)
            status = "ok" if estimate.status in TRUSTED else estimate.status
            chained = PoseWithCovariance(state.pose, state.covariance + unknown, status), self._hops
            position = state.pose.position[: 2 if self.scene.site.planar else 3]
            if estimate.status not in ("lost", "too_few"):
                common = replace(common, position=position, chained=chained, state=state)
            speed = speed if state.twist is None else math.hypot(*state.twist[:3].tolist())
        for name, neighbour in near.items():
            recent = [o for o in neighbour.measured.values() if 0 <= now - o.time <= self._window]
            measurements, biases = [(reading_of(o), speed * (now - o.time)) for o in recent], None
            if estimate and neighbour.taught != self.period:
                neighbour.taught, biases = self.period, self._biases_for(name)
            reports[name] = replace(common, measurements=measurements, biases=biases)
        return reports

    def _biases_for(self, name: str) -> SharedBiases | None:
        bodies = [self.team.site.robots[robot] for robot in (self._name, name)]
        devices = {"", *(device for body in bodies for device in (*body.range_sensors, *body.cameras))}
        return self.biases(MOST_BIASES, devices)

    def _start(self, now: float) -> dict[str, Report]:
        """Take a round of CLORIS if the filter needs it, and return that round's reports."""
        unplaced = self._neighbours and self.statuses[0] in ("waiting", "too_few", "mirror")
        self._unplaced_since = min(self._unplaced_since, now) if unplaced else math.inf
        patience = SCHEDULE.patience if self._latest else math.inf
        if not SCHEDULE.delay <= now - self._unplaced_since <= patience:
            self._starter = None
            return {}
        self._starter = self._starter or Starter(self.team, self._name, self._window)
        own = [replace(o, observer=self._number) for o in self.observations]
        own += [o for neighbour in self._neighbours.values() for o in neighbour.measured.values()]
        if hint := self._starter.hint(now, own):
            self.add(hint)
        return self._starter.reports()
