"""The site as an estimator sees it: what turns measurements into observations."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.floors import FloorFinder
from hybridloc_ros.measurements import Estimate, Fault, Measurement
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.places import Places

_REFUSALS = 8
_STOREY = 3.0  # metres: the standard deviation of the height while the floor is in doubt


class Scene(Places):
    """Turns measurements into observations, and counts those that it cannot.

    On a site with floors it lowers the landmarks by the height of the robot's floor. So every estimator works on one
    plane at z = 0, and `on_its_floor` lifts the result.
    """

    def __init__(self, site: Site, robots: Collection[str] = (), problems: Problems | None = None) -> None:
        super().__init__(site, robots, problems)
        self._finders = [
            FloorFinder(site.floors, has_radio=bool(body.range_sensors))
            for body in self.bodies
            if site.floors
        ]

    def forget_after(self, time: float) -> None:
        """Forget what measurements with later stamps have said of the robots' floors."""
        for finder in self._finders:
            finder.forget_after(time)

    def refuse_floors(self) -> None:
        """Raise an `InputError` if a distributed team has floors: its reports do not say who is on which."""
        if self._finders and len(self.robots) > 1:
            raise InputError(
                "a distributed team cannot use the site's `floors`; localize the team in one place"
            )

    def on_its_floor(self, estimate: Estimate, robot: int) -> Estimate:
        """Lift an estimate to the robot's floor and name that. A floor in doubt withholds "ok"."""
        if not self._finders:
            return estimate
        level = self._finders[robot].at(estimate.time)
        sure = len(self._finders[robot].names) == 1 or bool(level and level.sure)
        height = level.height if level else min(floor.height for floor in self.site.floors.values())
        covariance = estimate.covariance.copy()
        covariance[2, 2] += 0.0 if sure else _STOREY**2
        return replace(
            estimate,
            pose=Pose(estimate.position + np.array([0.0, 0.0, height]), estimate.pose.rotation),
            covariance=covariance,
            status="between_floors" if estimate.status == "ok" and not sure else estimate.status,
            floor=(level.floor if level else self._finders[robot].names[0]) if sure else None,
        )

    def observations(self, measurement: Measurement) -> list[Observation]:
        """Return what is usable in a measurement."""
        kind = kind_of(measurement)
        try:
            if not kind.observation:
                return []
            robot = kind.owner(measurement, self)
            return (
                self._from_a_floor(measurement, robot)
                if self._finders
                else kind.observe(measurement, robot, self)
            )
        except InputError as error:
            self.problems.add(str(error))
            return []

    def _from_a_floor(self, measurement: Measurement, robot: int) -> list[Observation]:
        """Let a measurement speak of the robot's floor, and return what it says of the pose there."""
        kind, finder = kind_of(measurement), self._finders[robot]
        height = finder.level.height if finder.level else 0.0
        observations = kind.observe(measurement, robot, self.lowered(height))
        if fixed := [o for o in observations if o.target == FIXED]:
            finder.hear(fixed, height, self.height(robot) or 0.0)
        if finder.level and finder.level.height != height:
            observations = kind.observe(measurement, robot, self.lowered(finder.level.height))
        doubts = (finder.doubt(o) if o.target == FIXED else self._between_robots(o) for o in observations)
        return [
            replace(o, slack=math.hypot(o.slack, doubt)) if doubt else o
            for o, doubt in zip(observations, doubts, strict=True)
            if doubt is not None
        ]

    def _between_robots(self, observation: Observation) -> float | None:
        """Leave out, as `FloorFinder.doubt` does, what ties two robots that are known to be at different levels."""
        levels = (self._finders[robot].level for robot in (observation.observer, observation.target))
        return None if len({level.height for level in levels if level}) > 1 else 0.0

    def for_snapshots(self, measurement: Measurement) -> bool:
        """Tell whether a snapshot can do anything with a measurement. Count it if only a filter could."""
        kind = kind_of(measurement)
        if kind.observation and not kind.starts:
            self.problems.add(
                f"{kind.title} are unused in snapshots, which learn no bias; tracking uses them"
            )
            return False
        return True

    def refused(self, robot: int) -> tuple[Fault, ...]:
        """Name a robot's range sensors of which nothing reaches an estimator any more."""
        cause = "its ranges are far longer than the site; they must be in metres"
        return tuple(
            Fault(f"range sensor '{name}'", cause)
            for name, count in self.too_long.items()
            if count >= _REFUSALS and self.mounts.sensor_owners[name] == robot
        )

    def range_sigma(self, robot: int) -> float:
        """Return the noise of the robot's noisiest range sensor, or zero if it has none."""
        return max((sensor.sigma for sensor in self.bodies[robot].range_sensors.values()), default=0.0)
