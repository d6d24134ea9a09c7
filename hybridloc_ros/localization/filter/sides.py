"""Keeps one hypothesis for each side of the beacons' plane while a robot is near it.

One Gaussian across the plane would settle on a side by chance and then be sure of it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import FAILURES, SIDES
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY, usual_height
from hybridloc_ros.site.description import Site

_NEAR = 2.0  # standard deviations
_LOW = 0.15, 1.4  # m: the heights of low beacons. Those at z = 0 may be a ceiling that is the map's origin.


def sides(hypothesis: Hypothesis, mirror: Mirror) -> dict[int, bool]:
    """Return for each robot whether it is above the plane."""
    return {r: mirror.height(hypothesis.gaussian.value(("pose", r))[:3]) > 0 for r in hypothesis.tracks}


def mirror_of(observations: Iterable[Observation], scene: Scene) -> Mirror | None:
    """Return the plane that the fixed beacons of some observations lie nearest to; None if they are too few."""
    timed, n = [o for o in observations if o.target == FIXED and o.factors[0].paths(o)], 3 - scene.site.planar
    points = {tuple(point.tolist()[:n]) for o in timed for point in kind_of(o).landmarks(o).values()}
    if len(points) < n:
        return None
    sigma = max(scene.sensor_sigmas.get(o.link[0], 0.0) for o in timed)
    return replace(_mirror_through(tuple(sorted(points)), sigma), bounds=scene.site.bounds)


@lru_cache(maxsize=16)
def _mirror_through(points: tuple[tuple[float, ...], ...], sigma: float) -> Mirror:
    return Mirror.through(np.array(points), sigma)


def note_crossing(hypothesis: Hypothesis, robot: int, mirror: Mirror) -> None:
    """Mark a robot that moves up or down too near the plane for ranges to follow it, with no odometry or IMU."""
    gaussian, track = hypothesis.gaussian, hypothesis.tracks[robot]
    if (
        track.process is CONSTANT_VELOCITY
        and abs(mirror.height(gaussian.value(("pose", robot))[:3])) < mirror.blind
        and abs(gaussian.value(("velocity", robot)) @ mirror.normal) > SIDES.crossing_speed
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


def lower_image(hypotheses: Sequence[Hypothesis], robot: int, mirror: Mirror) -> list[Hypothesis]:
    """Return the leader's image under level beacons, if the leader is above them by chance and has no such rival."""
    leader = hypotheses[0]
    if not (_is_on_unlikely_side(leader, robot, mirror) and sides(leader, mirror)[robot]):
        return []
    rivals = (h for h in hypotheses if h.cost < leader.cost + FAILURES.failing)
    if mirror.open_gap(leader.pose(robot)) is None or not all(
        sides(rival, mirror)[robot] for rival in rivals
    ):
        return []
    image, body = leader.copy(), leader.bodies[robot]
    gaussian, signs = image.gaussian, np.ones(len(image.gaussian.covariance))
    position = gaussian.value(body.pose.key)[:3]
    twice = position[2] + mirror.image(position)[2]
    position[:2] = mirror.image(position)[:2]
    for variable, index, origin in (
        (body.pose, 2, twice),
        (body.velocity, 2, 0.0),
        (usual_height(body), 0, twice),
    ):
        if variable.key in gaussian.layout:
            gaussian.value(variable.key)[index] = origin - gaussian.value(variable.key)[index]
            signs[gaussian.unknowns(variable.key)[index]] = -1
    gaussian.covariance *= np.outer(signs, signs)
    return [image]


def bounds_cost(hypothesis: Hypothesis, site: Site, mirror: Mirror | None) -> float:
    """Return the prior's cost, in one epoch, for being out of bounds and on the unlikely side of the beacons."""
    cost = 0.0
    if site.bounds is not None:
        positions = np.array([hypothesis.gaussian.value(("pose", robot))[:3] for robot in hypothesis.tracks])
        beyond = (positions - positions.clip(*site.bounds)) / SIDES.bounds_softness
        cost = min(float((beyond * beyond).sum()), SIDES.bounds_cost)
    if mirror:
        cost += SIDES.above_beacons * sum(
            _is_on_unlikely_side(hypothesis, r, mirror) for r in hypothesis.tracks
        )
    return cost


def _is_on_unlikely_side(hypothesis: Hypothesis, robot: int, mirror: Mirror) -> bool:
    """Level beacons mostly hang over the robot, unless they stand so near the floor that little fits under them."""
    if hypothesis.tracks[robot].sided or not (mirror.perfect and mirror.level):
        return False
    position = hypothesis.gaussian.value(("pose", robot))[:3]
    height, other = position[2], mirror.image(position)[2]
    return bool((height > other) != (_LOW[0] < (height + other) / 2 < _LOW[1]))
