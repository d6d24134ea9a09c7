"""Tests for a set-up that is wrong as a whole, which no choice of faulty sources explains."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, Track
from hybridloc_ros.localization.integrity.health import Health
from hybridloc_ros.localization.integrity.odometry import MIRRORED
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.position_fix import Spheres, fix_position
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.measurements import Fault
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation

_READINGS_PER_METRE = {
    "in feet": 1 / 0.3048,
    "in decimetres": 10.0,
    "in inches": 1 / 0.0254,
    "in centimetres": 100.0,
    "those of the round trip": 2.0,
    "ten times too small": 0.1,
    "a hundred times too small": 0.01,
    "a thousand times too small": 0.001,
}
_UNIT_PERIOD = 1.0  # seconds
_BETTER = 10.0  # times less misfit than in metres


def contradicted(health: Health, track: Track) -> bool:
    """Tell whether many readings miss, or most of one sensor's do wildly. It needs no second reading of a link."""
    wild = defaultdict(list)
    for ((sensor, _), _), log in health.links.items():
        if not health.excludes(log.sources):
            wild[sensor].append(log.typical.square > TUNING.wild**2)
    return track.outlier_rate > TUNING.suspicious or any(
        sum(own) > max(len(own) / 2, 1) for own in wild.values()
    )


def check_bounds(scene: Scene, health: Health, hypothesis: Hypothesis, robot: int) -> None:
    """Note whether a robot is far outside the site's bounds."""
    site, position, beyond = scene.site, hypothesis.gaussian.value(("pose", robot))[:3], 0.0
    if site.bounds is not None:
        beyond = math.hypot(*(position - position.clip(*site.bounds)).tolist()[: 3 - site.planar])
    if beyond > TUNING.far_outside:
        beyond -= 3 * math.sqrt(hypothesis.pose(robot).covariance[:3, :3].trace())
    health.astray = beyond > TUNING.far_outside


def check_unit(scene: Scene, health: Health, time: float) -> None:
    """Until the sources have once agreed, look for a unit in which the ranges would."""
    if time < health.unit_checked + _UNIT_PERIOD or (health.trusted and not health.wrong_units):
        return
    latest = _latest_ranges(health, time)
    faults = [
        *filter(None, (_wrong_unit(scene, ranges) for ranges in latest)),
        *_impossible_differences(health),
    ]
    troubled = health.uses_wrong_unit and bool(health.unexplained or health.outages or not health.trusted)
    lasting = {
        source: (cause, seen)
        for source, (cause, seen) in health.wrong_units.items()
        if troubled or time - seen < TUNING.link_retention
    }
    health.wrong_units = lasting | {fault.source: (fault.cause, time) for fault in faults}
    if not latest or any(len(own) > 2 for own in latest):
        health.unit_checked = time


def agree_elsewhere(scene: Scene, health: Health, time: float) -> bool:
    """Tell whether all ranges, those left out too, fit one place. Then it is the pose that is wrong."""
    latest = [ranges for ranges in _latest_ranges(health, time) if len(ranges) > 4 - scene.site.planar]
    return bool(latest) and all(_misfit(scene, ranges, 1.0) < TUNING.widest_noise for ranges in latest)


def may_be_swapped(health: Health) -> bool:
    """Tell whether two swapped ids may have put the robot in a mirror image, which no marker rules out."""
    if any(kind.angular and not health.excludes(log.sources) for (_, kind), log in health.links.items()):
        return False
    if any(outage.cause == MIRRORED for outage in health.outages.values()) and _has_mirror_pair(health):
        return True
    # Two beacons that have never fitted, and not for detours
    readings = [o.reading for source, o in health.outages.items() if source in health.innate and o.reading]
    return len(readings) > 1 and any(not r.observation.factors[0].skew or r.misses[0] < 0 for r in readings)


def _has_mirror_pair(health: Health) -> bool:
    """Tell whether all other beacons are equally far from some two, as from the opposite corners of a square."""
    last = (log.typical.observation for log in health.links.values())
    heard = {o.beacon: o for o in last if isinstance(o, RangeObservation) and o.target == FIXED}
    points = np.array([o.point for o in heard.values()]).reshape(-1, 3)
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    margin = TUNING.off * max((o.sigma for o in heard.values()), default=0.0)
    return len(points) > 2 and any(
        abs(np.delete(apart[a] - apart[b], [a, b])).max() < margin
        for a, b in itertools.combinations(range(len(points)), 2)
    )


def _latest_ranges(health: Health, time: float) -> list[list[RangeObservation]]:
    """Return each sensor's newest ranges to beacons."""
    heard = defaultdict[str, list[Observation]](list)
    for log in health.links.values():
        if isinstance(last := log.readings[-1].observation, RangeObservation) and last.target == FIXED:
            heard[last.sensor] += [reading.observation for reading in log.readings]
    return [[o for o in as_of(time, own) if isinstance(o, RangeObservation)] for own in heard.values()]


def _wrong_unit(scene: Scene, ranges: Sequence[RangeObservation]) -> Fault | None:
    """Name the unit in which one sensor's latest ranges to beacons agree, if they cannot be in metres."""
    if len(ranges) < 4 - scene.site.planar or not _impossible(ranges):
        return None
    misfits = {unit: _misfit(scene, ranges, factor) for unit, factor in _READINGS_PER_METRE.items()}
    unit = min(misfits, key=misfits.__getitem__)
    if misfits[unit] > min(TUNING.off**2 / 2, _misfit(scene, ranges, 1.0) / _BETTER):
        return None
    return Fault(
        f"range sensor '{ranges[0].sensor}'", f"its ranges seem to be {unit}; they must be in metres"
    )


def _impossible(ranges: Sequence[RangeObservation]) -> bool:
    """Tell whether any two break the triangle inequality."""
    for a, b in itertools.combinations(ranges, 2):
        apart, margin = math.dist(a.point, b.point), TUNING.naming * a.sigma
        if not abs(a.distance - b.distance) - margin < apart < a.distance + b.distance + margin:
            return True
    return False


def _impossible_differences(health: Health) -> list[Fault]:
    """Name the sensors of which many differences are larger than the distance between their two beacons."""
    beyond = defaultdict(list)
    for log in health.links.values():
        if isinstance(o := log.typical.observation, DifferenceObservation):
            beyond[log.sources[-1]].append(abs(o.difference) > math.dist(*o.points) + TUNING.wild * o.sigma)
    cause = "its range differences exceed the distance between their beacons; they must be in metres"
    return [Fault(source, cause) for source, own in beyond.items() if sum(own) > max(len(own) / 4, 2)]


def _misfit(scene: Scene, ranges: Sequence[RangeObservation], factor: float) -> float:
    """Return the chi-square for each spare range."""
    spheres = Spheres.of([replace(o, distance=o.distance / factor) for o in ranges])
    if isinstance(fix := fix_position(scene, ranges[0].observer, spheres, screen=False), str):
        return math.inf
    return float(np.square(spheres.misses(fix.pose.position)).sum()) / (len(ranges) - 3 + scene.site.planar)
