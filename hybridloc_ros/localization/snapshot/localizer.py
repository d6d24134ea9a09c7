"""Snapshot mode: each fix stands alone, on the measurements of a short window."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.estimator import FREQUENCY, MEMORY, Estimator
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.central import place_team
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.snapshot.watch import Watch
from hybridloc_ros.localization.snapshot.window import WINDOW, as_of, turned_since
from hybridloc_ros.measurements import Estimate, Measurement

SETTLE = 0.2  # seconds that a fix waits for slower topics, so that their order does not change it

Solver = Callable[[Scene, Sequence[Observation]], PoseWithCovariance | str]  # for one robot


class SnapshotLocalizer(Estimator):
    """Makes at most one fix per period: at its last image with markers, or else at its last range."""

    def __init__(
        self, scene: Scene, frequency: float = FREQUENCY, window: float = WINDOW, solve: Solver = locate
    ) -> None:
        self._frequency, self._window, self._solve = frequency, window, solve
        super().__init__(scene, MEMORY + 2 * window)

    def estimates(self, now: float) -> list[Estimate]:
        """Return the fixes of the periods that have settled."""
        estimates = []
        for period in self._settled(now):
            self._last_period = float(period)
            estimates += self._fixes(self._instants.pop(period)[1])
        return estimates

    def catch_up(self, now: float) -> None:
        """Give up all fixes that are due but the last, on a machine too slow to make them."""
        for period in self._settled(now)[:-1]:
            del self._instants[period]

    def _fixes(self, time: float) -> list[Estimate]:
        estimates = []
        observations = [self._as_of(time, robot) for robot in range(len(self.scene.robots))]
        for robot, (found, own) in enumerate(zip(self._place(observations), observations, strict=True)):
            if isinstance(found, str):
                self.statuses[robot] = found
                continue
            fix, faults = self._watches[robot].judged(time, found, own)
            estimate = turned_since(time, fix, own).estimate(time, self.scene, robot)
            self.statuses[robot] = estimate.status
            estimates.append(replace(estimate, faults=faults))
        return estimates

    def _settled(self, now: float) -> list[int]:
        return sorted(period for period in self._instants if (period + 1) / self._frequency + SETTLE <= now)

    def _restart(self) -> None:
        super()._restart()
        self._instants: dict[int, tuple[bool, float]] = {}
        self._last_period = -math.inf
        self._watches = [Watch(self.scene, robot) for robot in range(len(self.scene.robots))]

    def _take(self, measurement: Measurement) -> None:
        if self.scene.for_snapshots(measurement):
            super()._take(measurement)

    def _use(self, observations: list[Observation]) -> None:
        instant = kind_of(observations[0]).batched, observations[0].time
        period = math.floor(instant[1] * self._frequency + 1e-3)  # a stamp's rounding must not move it
        if period > self._last_period:
            self._instants[period] = max(instant, self._instants.get(period, instant))

    def _as_of(self, time: float, robot: int) -> list[Observation]:
        own = (observation for observation in self.observations if observation.observer == robot)
        return self._watches[robot].unstuck(as_of(time, own, self._window))

    def _place(self, observations: list[list[Observation]]) -> list[PoseWithCovariance | str]:
        if len(observations) > 1:
            return place_team(self.scene, [observation for own in observations for observation in own])
        return [self._solve(self.scene, observations[0]) if observations[0] else "too_few"]
