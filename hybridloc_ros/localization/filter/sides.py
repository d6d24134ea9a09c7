"""Keeps one hypothesis for each side of the beacons' plane while a robot is near it.

One Gaussian across the plane would settle on a side by chance and then be sure of it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Site

_NEAR = 2.0  # standard deviations


def sides(hypothesis: Hypothesis, mirror: Mirror) -> dict[int, bool]:
    """Return for each robot whether it is above the plane."""
    return {r: mirror.height(hypothesis.gaussian.value(("pose", r))[:3]) > 0 for r in hypothesis.tracks}


def mirror_of(observations: Sequence[Observation], scene: Scene) -> Mirror | None:
    """Return the mirror that a robot's latest observations leave open, though the site as a whole may have none."""
    ranges, n = [o for o in observations if isinstance(o, RangeObservation)], 3 - scene.site.planar
    if not n <= len(ranges) == len(observations):
        return None
    points = tuple(tuple(observation.point.tolist()[:n]) for observation in ranges)
    mirror = _mirror_through(points, ranges[0].sigma)
    return mirror if mirror.thin else None


@lru_cache(maxsize=16)
def _mirror_through(points: tuple[tuple[float, ...], ...], sigma: float) -> Mirror:
    return Mirror.through(np.array(points), sigma)


def note_crossing(hypothesis: Hypothesis, robot: int, mirror: Mirror) -> None:
    """Mark a robot that moves up or down too near the plane for ranges to follow it, with no odometry or IMU."""
    gaussian, track = hypothesis.gaussian, hypothesis.tracks[robot]
    if (
        track.process is CONSTANT_VELOCITY
        and abs(mirror.height(gaussian.value(("pose", robot))[:3])) < mirror.blind
        and abs(gaussian.value(("velocity", robot)) @ mirror.normal) > TUNING.crossing_speed
    ):
        hypothesis.tracks[robot] = track._replace(crossed=True)


def split(hypothesis: Hypothesis, robot: int, mirror: Mirror) -> list[Hypothesis]:
    """Cut a hypothesis that has a robot straddling the plane into its two parts."""
    gaussian = hypothesis.gaussian
    position = gaussian.unknowns(("pose", robot))[:3]
    links = gaussian.covariance[:, position] @ mirror.normal
    sigma = math.sqrt(max(links[position] @ mirror.normal, 1e-12))
    height = mirror.height(gaussian.value(("pose", robot))[:3]) / sigma
    if abs(height) > _NEAR:
        return [hypothesis]
    parts = []
    for sign in (1, -1):  # the moments of a truncated normal distribution
        share = math.erfc(-sign * height / math.sqrt(2)) / 2
        pull = math.exp(-(height**2) / 2) / math.sqrt(2 * math.pi) / share
        part = hypothesis.copy()
        part.gaussian.move(sign * pull * links / sigma)
        part.gaussian.covariance -= pull * (pull + sign * height) * np.outer(links, links) / sigma**2
        part.cost -= 2 * math.log(share)
        parts.append(part)
    return parts


def bounds_cost(hypothesis: Hypothesis, site: Site, mirror: Mirror | None) -> float:
    """Return the prior's cost for being out of bounds; without bounds, for being above beacons that cannot tell."""
    if site.bounds is not None:
        positions = np.array([hypothesis.gaussian.value(("pose", robot))[:3] for robot in hypothesis.tracks])
        beyond = (positions - positions.clip(*site.bounds)) / TUNING.bounds_softness
        return min(float((beyond * beyond).sum()), TUNING.bounds_cost)
    if mirror and mirror.perfect:
        above = sides(hypothesis, mirror)
        return TUNING.above_beacons * sum(
            above[r] and not track.sided for r, track in hypothesis.tracks.items()
        )
    return 0.0
