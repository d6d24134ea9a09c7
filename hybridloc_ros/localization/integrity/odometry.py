"""The health of odometry: its path must have the shape of the estimated one."""

import math
from collections.abc import Sequence

from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.integrity.health import Health, Outage, Waypoint

_MIRRORED = "it turns the wrong way; check the sign of its turns, and which wheel is which"


def check_odometry(health: Health, source: str, waypoint: Waypoint) -> None:
    """Leave odometry out while its path has another shape, and take it back once a drive has borne it out."""
    time, longest = waypoint.time, max(TUNING.path_windows)
    health.waypoints = (*(w for w in health.waypoints if time - w.time < longest), waypoint)
    paths = [_Paths([w for w in health.waypoints if time - w.time < span]) for span in TUNING.path_windows]
    wrong, outage = next((each for each in paths if each.differ), None), health.outages.get(source)
    if not outage:
        if wrong:
            suspect_odometry(health, source, time)
            if wrong.frozen or wrong.mirrored:
                health.name(source, wrong.cause)
        return
    if wrong:
        health.name(source, wrong.cause)
    if outage.cause or health.relapses[source][0]:
        telling = (each for each in paths if each.telling and (each.handed or outage.cause != _MIRRORED))
        borne_out = any(not each.differ for each in telling)
        health.review(source, time, fits=borne_out and not paths[0].differ)
    elif time - outage.since > (min if paths[-1].close else max)(TUNING.path_windows):
        health.release(source, time)


def suspect_odometry(health: Health, source: str, time: float) -> None:
    """Leave it out, and judge it by what it does from now on: perhaps the robot was only pushed."""
    health.accuse(source, Outage(time))
    health.waypoints = ()


class _Paths:
    """The estimated path and the odometry's, each about its mean, and turned to fit."""

    def __init__(self, waypoints: Sequence[Waypoint]) -> None:
        count = len(waypoints)
        middles = sum(w.estimated for w in waypoints) / count, sum(w.reckoned for w in waypoints) / count
        pairs = [(w.estimated - middles[0], w.reckoned - middles[1]) for w in waypoints]
        self._estimated, self._reckoned = (sum(abs(pair[k]) ** 2 for pair in pairs) / count for k in (0, 1))
        self._misfit, self._mirrored_misfit = (
            self._estimated + self._reckoned - 2 * abs(sum(products)) / count
            for products in ([a * b.conjugate() for a, b in pairs], [a * b for a, b in pairs])
        )
        noise = max(waypoint.variance for waypoint in waypoints)
        self._limit = TUNING.path_noise * noise + TUNING.path_share**2 * max(self._estimated, self._reckoned)
        self.frozen = self._reckoned < self._estimated / 25
        self.mirrored = self._misfit > 4 * self._mirrored_misfit + TUNING.path_noise * noise / 2
        self.handed = self._mirrored_misfit > 4 * self._misfit + TUNING.path_noise * noise / 2
        self.differ, self.close = self._misfit > self._limit or self.mirrored, self._misfit < self._limit / 4
        self.telling = self._estimated > 2 * self._limit  # the robot has moved enough to show a fault

    @property
    def cause(self) -> str:
        if self.frozen:
            return "it stands still while the robot moves; check the encoders and their driver"
        if self.mirrored:
            return _MIRRORED
        ratio = math.sqrt(self._reckoned / max(self._estimated, 1e-9))
        if ratio > 1.2:
            return "it reports more travel than the robot makes; the wheels slip, or its unit is not metres"
        if ratio < 0.8:
            return "it reports less travel than the robot makes; check its unit and the wheels' radius"
        return "its path has another shape than the robot's; check its turns and the wheels' spacing"
