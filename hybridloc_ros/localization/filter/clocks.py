"""Turns what a hypothesis has learned of the clocks into the knots at which measurements are filed.

The filter carries a pose from a knot to a stamp at a steady twist, which serves for about a step. So a sensor whose
clock is further off is restamped, and only the remainder is left to the twist. Odometry bridges a little more.
"""

from collections.abc import Mapping, Sequence

from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import FAILURES
from hybridloc_ros.core.variables import Key
from hybridloc_ros.localization.filter.hypothesis import CLOCK, Hypothesis, clock
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import Odometry

CLOCKS = CLOCK, "delay"  # the kinds of variable: a sensor's, and that of the odometry or the IMU
# Seconds over which odometry carries a pose well enough. Restamping makes the filter run knots again.
_BRIDGED = 0.45
_DRIFT = 0.015  # s per root second


def wrong_clocks(hypothesis: Hypothesis) -> list[Key]:
    """Return the clocks that were found off."""
    variables = hypothesis.gaussian.layout.variables if hypothesis.relapsed else {}
    return [key for key, v in variables.items() if v.kind in CLOCKS and key in hypothesis.relapsed]


def let_drift(hypothesis: Hypothesis) -> None:
    """Let each clock that was found off wander for one step. Its first estimate is often only part of the way."""
    for key in wrong_clocks(hypothesis):
        hypothesis.gaussian.widen(key, [_DRIFT**2 * STEP])


def delay_of(hypothesis: Hypothesis, robot: int) -> float:
    """Return by how many seconds the stamps of a robot's odometry or IMU, and so the knots, are late."""
    key = hypothesis.bodies[robot].delay.key
    return float(hypothesis.gaussian.value(key)[0]) if key in hypothesis.gaussian.layout else 0.0


def stamp_shifts(hypothesis: Hypothesis, before: Mapping[str, float], time: float) -> dict[str, float]:
    """Return the seconds to add to the stamps of each sensor whose clock differs from the knots'."""
    if any(time - hypothesis.relapsed[key] < FAILURES.naming_delay for key in wrong_clocks(hypothesis)):
        return dict(before)  # a clock often leads for a moment, in place of another fault
    shifts, gaussian = dict(before), hypothesis.gaussian
    owners = {f.reading.sources[-1]: f.reading.observation.observer for f in hypothesis.fits.values()}
    for sensor, robot in owners.items():
        if (key := clock(sensor).key) in gaussian.layout:
            wanted = min(
                max(delay_of(hypothesis, robot) - float(gaussian.value(key)[0]), -LATEST / 2), LATEST / 2
            )
            if isinstance(hypothesis.tracks[robot].process, Odometry) and abs(wanted) < _BRIDGED:
                wanted = 0.0
            if abs(wanted - shifts.get(sensor.name, 0.0)) > STEP:
                shifts[sensor.name] = wanted
    return shifts


def lateness(hypothesis: Hypothesis, robots: Sequence[str]) -> dict[str, float]:
    """Return by how many seconds the stamps of each source are late, if by more than a step."""
    gaussian, sensors = hypothesis.gaussian, {fit.reading.sources[-1] for fit in hypothesis.fits.values()}
    found = {
        s.name: float(gaussian.value(key)[0]) for s in sensors if (key := clock(s).key) in gaussian.layout
    }
    for robot, track in hypothesis.tracks.items():
        found[track.imu if track.process is INERTIAL else robots[robot]] = delay_of(hypothesis, robot)
    return {source: seconds for source, seconds in found.items() if abs(seconds) > STEP}
