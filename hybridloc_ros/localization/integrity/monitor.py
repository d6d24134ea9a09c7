"""Checks each robot's sources against each other a few times a second, and acts on what it finds."""

from collections.abc import Collection, Sequence

import numpy as np

from hybridloc_ros.core.kalman import Update
from hybridloc_ros.core.terms import JUDGED, Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.integrity.check import Check
from hybridloc_ros.localization.integrity.health import Health, imu_name, odometry_name
from hybridloc_ros.localization.integrity.imu import check_imu, note_imu
from hybridloc_ros.localization.integrity.links import LinkLog, readings_of
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene

_CHECK_EVERY = 3  # knots, unless measurements are being rejected


class Monitor:
    """Has no state of its own: all of that is in each robot's `Health`."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    def check_imus(self, healths: Sequence[Health], reckonings: Sequence[Reckoning], knot: int) -> None:
        """Check the IMUs' own readings, before the filter uses them."""
        for robot, (health, (wheels, step)) in enumerate(zip(healths, reckonings, strict=True)):
            if imus := self._scene.bodies[robot].imus:
                sound = odometry_name(self._scene.robots[robot]) not in health.outages
                note_imu(health, step, wheels if sound else None, time_of(knot))
                if not (knot + robot) % _CHECK_EVERY or len(health.imu_steps) == 1:
                    name = imu_name(step.name if step else next(iter(imus)))
                    check_imu(health, name, time_of(knot), level=self._scene.site.planar)

    def screened(self, healths: Sequence[Health], reckonings: Sequence[Reckoning]) -> list[Reckoning]:
        """Return the robots' steps without the odometry and IMUs that are left out."""
        return [
            without(reckoning, name, health.outages) if health.outages else reckoning
            for name, health, reckoning in zip(self._scene.robots, healths, reckonings, strict=True)
        ]

    def weigh(self, healths: Sequence[Health], terms: Sequence[Term]) -> None:
        """Take all weight from the observations whose source is left out."""
        if any(health.outages for health in healths):
            for term in terms:
                out = [healths[o.observer].excludes(term.kind.sources(o)) for o in term.observations]
                term.shares = np.where(out, JUDGED, term.shares)

    def note(
        self, healths: Sequence[Health], best: Hypothesis, terms: Sequence[Term], update: Update
    ) -> None:
        """Log how an epoch's observations fit the hypothesis that they have corrected."""
        positions = {robot: best.gaussian.value(("pose", robot))[:3] for robot in best.tracks}
        for channel, reading in readings_of(best, terms, update):
            robot = reading.observation.observer
            links = healths[robot].links
            if log := links.get(channel):
                links[channel] = log.extended(reading, positions[robot])
            else:
                links[channel] = LinkLog(channel[1].sources(reading.observation), (reading,), reading)

    def check(
        self,
        healths: Sequence[Health],
        hypotheses: list[Hypothesis],
        reckonings: Sequence[Reckoning],
        knot: int,
    ) -> None:
        """Check the robots whose turn it is. The hypotheses are the knot's own, best first, and may be changed."""
        time = time_of(knot)
        for robot, (health, reckoning) in enumerate(zip(healths, reckonings, strict=True)):
            due = not (knot + robot) % _CHECK_EVERY
            if (track := hypotheses[0].tracks.get(robot)) and (
                due or health.alert or track.outlier_rate > TUNING.suspicious
            ):
                Check(self._scene, health, hypotheses, robot, reckoning, time).run()


def without(reckoning: Reckoning, robot: str, excluded: Collection[str]) -> Reckoning:
    """Return a robot's step without some sources."""
    odometry, imu = reckoning
    return Reckoning(
        None if odometry_name(robot) in excluded else odometry,
        None if imu and imu_name(imu.name) in excluded else imu,
    )
