"""The health of odometry: its path must have the shape of the estimated one."""

import cmath
import math
from bisect import bisect_right
from collections.abc import Sequence
from operator import attrgetter

from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, heading
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.output import rivalry
from hybridloc_ros.localization.integrity.health import Health, Outage, Waypoint

MIRRORED = (
    "it turns the wrong way; check the sign of its turns, and which wheel is which. "
    "If those are right, the site is a mirror image of the room: see `hybridloc check`"
)


def waypoint_of(hypotheses: Sequence[Hypothesis], robot: int, reckoned: Pose, time: float) -> Waypoint:
    """Pair the best hypothesis's pose with that of the odometry."""
    gaussian, key = hypotheses[0].gaussian, ("pose", robot)
    values, variances = gaussian.value(key), gaussian.covariance.diagonal()[gaussian.unknowns(key)]
    if len(hypotheses) > 1:
        variances = variances + rivalry(hypotheses, robot)[0].diagonal()
    (x, y, *_), (along_x, along_y, *_, heading_variance) = values.tolist(), variances.tolist()
    turn = cmath.rect(
        heading_variance < TUNING.heading_found**2, heading(exp(values[3:])) - heading(reckoned.rotation)
    )
    return Waypoint(time, complex(x, y), along_x + along_y, complex(*reckoned.position.tolist()[:2]), turn)


def check_odometry(health: Health, source: str, waypoint: Waypoint, *, measured: bool) -> None:
    """Leave odometry out while its path has another shape, and take it back once a drive has borne it out."""
    time, longest = waypoint.time, max(TUNING.path_windows)
    health.waypoints = (*_since(health.waypoints, time - longest), waypoint)
    if not (measured or source in health.outages):  # the estimate has only followed the odometry
        return
    paths = [_Paths(_since(health.waypoints, time - span)) for span in TUNING.path_windows]
    wrong, outage = next((each for each in paths if each.differ), None), health.outages.get(source)
    if not outage:
        if wrong:
            suspect_odometry(health, source, time)
            if wrong.frozen or wrong.mirrored or wrong.backward:
                health.name(source, wrong.cause)
        return
    if wrong:
        health.name(source, wrong.cause)
    if outage.cause or health.relapses[source][0]:
        # A straight drive says nothing of the turns.
        curved = outage.cause == MIRRORED or health.relapses[source][0] > 0
        telling = (each for each in paths if each.telling and (each.handed or not curved))
        borne_out = any(not each.differ for each in telling)
        health.review(source, time, fits=borne_out and not paths[0].differ)
    elif time - outage.since > (min if paths[-1].close else max)(TUNING.path_windows):
        health.release(source, time)


def suspect_odometry(health: Health, source: str, time: float) -> None:
    """Leave it out, and judge it by what it does from now on: perhaps the robot was only pushed."""
    health.accuse(source, Outage(time))
    health.waypoints = ()


def _since(waypoints: Sequence[Waypoint], time: float) -> Sequence[Waypoint]:
    return waypoints[bisect_right(waypoints, time, key=attrgetter("time")) :]


class _Paths:
    """The estimated path and the odometry's, each about its mean, and turned to fit."""

    def __init__(self, waypoints: Sequence[Waypoint]) -> None:
        count, last = len(waypoints), waypoints[-1]
        first_sum = second_sum = products = mirrored = turns = 0j
        first_squares = second_squares = noise = 0.0
        for (
            _,
            estimated,
            variance,
            reckoned,
            turn,
        ) in waypoints:  # in one pass, since this runs at every check
            a, b = estimated - last.estimated, reckoned - last.reckoned
            first_sum, second_sum = first_sum + a, second_sum + b
            first_squares, second_squares = first_squares + abs(a) ** 2, second_squares + abs(b) ** 2
            products, mirrored = products + a * b.conjugate(), mirrored + a * b
            noise, turns = max(noise, variance), turns + turn
        a, b = first_sum / count, second_sum / count
        self._estimated = max(first_squares / count - abs(a) ** 2, 0.0)
        self._reckoned = max(second_squares / count - abs(b) ** 2, 0.0)
        products = products / count - a * b.conjugate()
        self._misfit = self._estimated + self._reckoned - 2 * abs(products)
        self._mirrored_misfit = self._estimated + self._reckoned - 2 * abs(mirrored / count - a * b)
        self._limit = TUNING.path_noise * noise + TUNING.path_share**2 * max(self._estimated, self._reckoned)
        self.frozen = self._reckoned < self._estimated / 25
        self.mirrored = self._misfit > 4 * self._mirrored_misfit + TUNING.path_noise * noise / 2
        self.handed = self._mirrored_misfit > 4 * self._misfit + TUNING.path_noise * noise / 2
        self.telling = self._estimated > 2 * self._limit  # the robot has moved enough to show a fault
        # The turn that fits the paths must be the one between the headings.
        self.backward = self.telling and (products * turns.conjugate()).real / count < -self._estimated / 2
        self.differ = self._misfit > self._limit or self.mirrored or self.backward
        self.close = self._misfit < self._limit / 4 and not self.backward

    @property
    def cause(self) -> str:
        if self.frozen:
            return "it stands still while the robot moves; check the encoders and their driver"
        if self.mirrored:
            return MIRRORED
        if self.backward:
            return "it reports driving backward while the robot drives forward; check the sign of its speed"
        ratio = math.sqrt(self._reckoned / max(self._estimated, 1e-9))
        if ratio > 1.2:
            return "it reports more travel than the robot makes; the wheels slip, or its unit is not metres"
        if ratio < 0.8:
            return "it reports less travel than the robot makes; check its unit and the wheels' radius"
        return "its path has another shape than the robot's; check its turns and the wheels' spacing"
