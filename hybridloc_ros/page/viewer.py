"""Watches a localizer, and makes its views."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.measurements import Estimate, ImuSample, Message
from hybridloc_ros.page.layout import fingerprint
from hybridloc_ros.page.sources import Sources
from hybridloc_ros.page.view import Advice, RobotView, SourceView, View

_TABLE_PERIOD = 1.0  # seconds: numbers that change faster cannot be read
_SHOWN = 1.0  # seconds for which a measurement is drawn
_KEPT = 5.0  # seconds of estimates, for the residuals


class Viewer:
    """Only reads the localizer, so that watching changes no estimate."""

    _table: tuple[list[SourceView], list[Advice]]
    _table_time: float
    _faulty: set[str]  # when the table was made

    def __init__(self, localizer: Estimator) -> None:
        self._localizer, self._site = localizer, fingerprint(localizer.scene.site)
        self._numbers = {name: number for number, name in enumerate(localizer.scene.robots)}
        self._imus = {name for body in localizer.scene.bodies for name in body.imus}
        self._restart()

    def hear(self, message: Message) -> None:
        """Count an IMU's sample, of which the localizer keeps no list."""
        if isinstance(message, ImuSample) and message.imu in self._imus:
            self._sources.count(f"IMU '{message.imu}'", [message.time])

    def note(self, estimate: Estimate) -> None:
        """Take a robot's next estimate."""
        self._follow_restarts()
        robot = self._numbers[estimate.robot]
        self._latest[robot] = estimate
        self._centres[robot].add(estimate.time, self._centre(robot, estimate))
        self._centres[robot].forget_before(estimate.time - _KEPT)

    def view(self, now: float, statuses: Mapping[str, str]) -> View:
        """Return the present state of the robots that `statuses` names. `now` is on the measurements' clock."""
        self._follow_restarts()
        self._take_readings()
        faults = {str(f.source): f.cause for estimate in self._latest.values() for f in estimate.faults}
        if not 0 <= now - self._table_time < _TABLE_PERIOD - 1e-3 or faults.keys() != self._faulty:
            self._table_time, self._faulty = now, set(faults)
            places = {robot: estimate.position for robot, estimate in self._latest.items()}
            learned: Learned | None = getattr(self._localizer, "learned", None)  # snapshots learn nothing
            self._table = self._sources.table(now, self._pose_at, places, learned, faults)
        robots = [self._robot(name, status, now) for name, status in statuses.items()]
        rows, advice = self._table
        return View(round(now, 3), self._site, robots, rows, [*map(Advice._make, faults.items()), *advice])

    def _restart(self) -> None:
        self._restarts, self._sources = self._localizer.restarts, Sources(self._localizer.scene)
        self._latest: dict[int, Estimate] = {}
        self._centres = [PoseHistory(longest_gap=2.0, reach=0.3) for _ in self._numbers]
        self._measured: list[dict[str, float]] = [{} for _ in self._numbers]  # when, by source
        self._last_observation: Observation | None = None
        self._odometry_counted = [-math.inf] * len(self._numbers)
        self._table = [], []
        self._table_time, self._faulty = -math.inf, set()

    def _follow_restarts(self) -> None:
        if self._restarts != self._localizer.restarts:
            self._restart()

    def _take_readings(self) -> None:
        localizer, last = self._localizer, self._last_observation
        for observation in reversed([*takewhile(lambda o: o is not last, reversed(localizer.observations))]):
            self._last_observation = observation
            for source in self._sources.hear(observation):
                self._measured[observation.observer][source] = observation.time
        for name, robot in self._numbers.items():
            times = localizer.odometry[robot].times
            if new := times[bisect_right(times, self._odometry_counted[robot]) :]:
                self._sources.count(f"odometry of '{name}'", new)
                self._odometry_counted[robot] = new[-1]

    def _centre(self, robot: int, estimate: Estimate) -> Pose:
        """Undo the step to the base. With an unknown heading, that step was only a vertical one."""
        scene = self._localizer.scene
        centre, height = scene.mounts.centre(robot), scene.height(robot)
        pose = estimate.pose @ Pose(centre if estimate.oriented else centre * [0, 0, 1])
        return (
            pose.levelled(height) if scene.site.floors and height is not None else pose
        )  # as observations are

    def _pose_at(self, robot: int, time: float) -> Pose | None:
        return self._centres[robot].at(time)

    def _robot(self, name: str, status: str, now: float) -> RobotView:
        robot = self._numbers[name]
        measured = {source: time for source, time in self._measured[robot].items() if time > now - _SHOWN}
        self._measured[robot] = measured
        if (estimate := self._latest.get(robot)) is None:
            return RobotView(name, status)
        (xx, xy), (_, yy) = estimate.covariance[:2, :2].tolist()
        heading = math.atan2(estimate.pose.rotation[1, 0], estimate.pose.rotation[0, 0])
        if not math.isfinite(xx + xy + yy + heading + estimate.position.sum()):
            return RobotView(name, status)
        return RobotView(
            name,
            status,
            np.round(estimate.position, 3).tolist(),
            round(heading, 3) if estimate.oriented else None,
            [float(f"{value:.4g}") for value in (xx, xy, yy)],
            sorted(measured),
        )
