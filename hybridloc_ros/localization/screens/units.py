"""Finds a radio that does not give metres, by distances that no place could have."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.tuning import LOSSES
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.behind_walls import fix_behind_walls
from hybridloc_ros.localization.snapshot.position_fix import Spheres, fix_position
from hybridloc_ros.models.range import RangeObservation

_READINGS_PER_METRE = {
    "in feet": 1 / 0.3048,
    "right, and the site's places in feet": 0.3048,
    "in decimetres": 10.0,
    "in inches": 1 / 0.0254,
    "in centimetres": 100.0,
    "those of the round trip": 2.0,
    "ten times too small": 0.1,
    "a hundred times too small": 0.01,
    "a thousand times too small": 0.001,
}
IN_METRES = "they must be in metres"
_BETTER = 10.0  # times less misfit than in metres
_MARGIN = 6.0  # sigmas by which healthy ranges may break the triangle inequality
_BEYOND = "its range differences exceed the distance between their beacons; they must be in metres"


def wrong_units(
    scene: Scene, latest: Sequence[Observation], known: Mapping[Source, str]
) -> dict[Source, str]:
    """Return the sensors that do not give metres, each with the cause, given one robot's latest observations.

    Those that are `known` stay until their readings make sense, since a wrong unit passes in some places.
    """
    found, by_sensor = dict(known), defaultdict[Source, list[Observation]](list)
    for observation in latest:
        if observation.target == FIXED and observation.factors[0].paths(observation):
            by_sensor[observation.factors[0].sources(observation)[-1]].append(observation)
    for sensor, own in by_sensor.items():
        if len(own) < 4 - scene.site.planar:
            continue
        ranges = [o for o in own if isinstance(o, RangeObservation)]
        if cause := _wrong_unit(scene, ranges) if len(ranges) == len(own) else _impossible_differences(own):
            found[sensor] = cause
        elif sensor in found and (
            len(ranges) < len(own) or _misfit(scene, ranges, 1.0) < 2 or _most_fit(scene, ranges)
        ):
            del found[sensor]
    return found


def _wrong_unit(scene: Scene, ranges: Sequence[RangeObservation]) -> str:
    """Name the unit in which one sensor's latest ranges to beacons agree, if they cannot be in metres."""
    spare = len(ranges) - 3 + scene.site.planar  # one alone fits some unit by chance
    if not (spare > 1 or _impossible(ranges)) or (in_metres := _misfit(scene, ranges, 1.0)) < _MARGIN**2:
        return ""
    if _most_fit(scene, ranges):
        return ""
    limit = min(LOSSES.gross**2 / 2, in_metres / _BETTER)
    misfit, unit = min((_misfit(scene, ranges, factor), unit) for unit, factor in _READINGS_PER_METRE.items())
    return f"its ranges seem to be {unit}; {IN_METRES}" if misfit < limit else ""


def _most_fit(scene: Scene, ranges: Sequence[RangeObservation]) -> bool:
    """Tell whether most agree in metres, if the others make detours: walls stretch ranges as a wrong unit does."""
    spheres = Spheres.of(ranges)
    if spheres.radii.min() > np.ptp(spheres.centres, axis=0).max() / 2:
        return False  # far outside the beacons, some always agree
    fix = fix_behind_walls(spheres, scene.height(ranges[0].observer))
    fitting = int((abs(spheres.misses(fix.pose.position)) < 2).sum()) if fix else 0
    return fitting >= max(len(ranges) / 2, 5 - scene.site.planar)


def _impossible(ranges: Sequence[RangeObservation]) -> bool:
    """Tell whether any two break the triangle inequality."""
    for a, b in itertools.combinations(ranges, 2):
        apart, margin = math.dist(a.point, b.point), _MARGIN * a.sigma
        if not abs(a.distance - b.distance) - margin < apart < a.distance + b.distance + margin:
            return True
    return False


def _impossible_differences(observations: Sequence[Observation]) -> str:
    """Tell whether many are far larger than the distance between their two beacons."""
    pairs = ((o.value, o.factors[0].paths(o)) for o in observations)
    beyond = sum(
        len(paths) > 1 and isinstance(v, float) and abs(v) > 1.5 * paths[0].length for v, paths in pairs
    )
    return _BEYOND if beyond > max(len(observations) / 4, 2) else ""


def _misfit(scene: Scene, ranges: Sequence[RangeObservation], factor: float) -> float:
    """Return the chi-square for each spare range."""
    spheres = Spheres.of([replace(o, distance=o.distance / factor) for o in ranges])
    if isinstance(fix := fix_position(scene, ranges[0].observer, spheres, screen=False), str):
        return math.inf
    return float(np.square(spheres.misses(fix.pose.position)).sum()) / (len(ranges) - 3 + scene.site.planar)
