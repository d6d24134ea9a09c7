"""Chains poses outward from the fixed markers: a robot that is placed becomes a landmark for the next."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import SEARCH
from hybridloc_ros.geometry.rotations import log
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.snapshot.pose_fit import levelled
from hybridloc_ros.localization.snapshot.window import is_sighting
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.neighbour import NeighbourObservation
from hybridloc_ros.models.range import RangeObservation

LONGEST_CHAIN = 12

# A robot's fix, and through how many other robots it was found.
Chained = tuple[PoseWithCovariance, int]


def chain(scene: Scene, observations: Sequence[Observation]) -> dict[int, Chained]:
    """Place every robot that a chain of observations reaches, each by its shortest chain."""
    placed: dict[int, Chained] = {}
    touching = [
        [o for o in observations if robot in (o.observer, o.target)] for robot in range(len(scene.robots))
    ]
    changed = {FIXED}
    for hops in range(LONGEST_CHAIN):
        known = {robot: fix for robot, (fix, _) in placed.items()}
        found = {}
        for robot, own in enumerate(touching):
            neighbours = {
                end
                for observation in own
                for end in (observation.observer, observation.target)
                if end != robot
            }
            if not is_complete(known.get(robot)) and neighbours & changed:
                fix = place_among(scene, robot, own, known)
                if fix and improves(fix, known.get(robot)):
                    found[robot] = fix, hops
        if not found:
            break
        placed, changed = placed | found, set(found)
    return placed


def confirmed(scene: Scene, observations: Sequence[Observation]) -> Sequence[Observation]:
    """Leave out the sightings that must not start a team's robot: of a marker that has only been glimpsed.

    One misread id would place the robot, and through it the next. Three markers in an image check each other.
    """
    if len(scene.site.robots) == 1:
        return observations
    stamps, images = defaultdict(list), Counter[tuple[str, float]]()
    for o in observations:
        if is_sighting(o):
            stamps[o.link].append(o.time)
            images[o.link[0], o.time] += 1
    glimpsed = {link for link, own in stamps.items() if max(own) - min(own) < SEARCH.glimpse}
    return [o for o in observations if o.link not in glimpsed or images[o.link[0], o.time] >= 3]


def is_complete(fix: PoseWithCovariance | None) -> bool:
    """Tell whether a longer chain has nothing to add."""
    return fix is not None and fix.oriented and fix.status == "ok"


def improves(new: PoseWithCovariance, old: PoseWithCovariance | None) -> bool:
    """Tell whether a fix settles something that the one before left open."""
    return old is None or (new.status == "ok", new.oriented) > (old.status == "ok", old.oriented)


def place_among(
    scene: Scene, robot: int, observations: Sequence[Observation], known: Mapping[int, PoseWithCovariance]
) -> PoseWithCovariance | None:
    """Place one robot from the observations that tie it to the map, or to other robots whose places are known."""
    landmarks = {k: p.folded() for k, p in known.items() if k != robot and (p.status == "ok" or p.oriented)}
    own: list[Observation] = []
    seen = []
    for observation, other in _ties(robot, observations, landmarks):
        if other is None:
            own.append(observation)
        elif observation.observer == robot and kind_of(observation).starts:
            own.append(_anchored(observation, other))
        elif isinstance(observation, RangeObservation):
            own.append(_anchored(observation.reversed(), other))
        elif isinstance(observation, MarkerObservation) and other.oriented:
            seen.append(_as_seen(observation, other, scene.height(robot)))
    best = None
    seen.sort(key=lambda fix: np.trace(fix.covariance))
    for fix in [locate(scene, own) if own else "too_few", *seen]:
        if isinstance(fix, PoseWithCovariance) and improves(fix, best):
            best = fix
    return best


def _ties(
    robot: int, observations: Sequence[Observation], landmarks: Mapping[int, PoseWithCovariance]
) -> Iterator[tuple[Observation, PoseWithCovariance | None]]:
    """Yield each of a robot's observations whose other end is known, with that end unless it is the map."""
    for o in observations:
        if isinstance(o, NeighbourObservation):
            if o.observer == robot:
                ends = (FIXED, robot) if o.seen else (robot, FIXED)
                inner = replace(
                    o.inner, observer=ends[0], target=ends[1], slack=math.hypot(o.slack, o.inner.slack)
                )
                unknown = np.diag([0.0] * 3 + [0.0 if o.neighbour.oriented else UNOBSERVED] * 3)
                yield inner, PoseWithCovariance(o.neighbour.pose_at(o.time), o.neighbour.covariance + unknown)
        elif (o.observer, o.target) == (robot, FIXED):
            yield o, None
        elif robot in (o.observer, o.target) and (other := o.observer + o.target - robot) in landmarks:
            yield o, landmarks[other]


def turn_variance(fix: PoseWithCovariance) -> float:
    """Return the variance of a robot's rotation about its worst axis; 1 if it is unknown."""
    return min(float(fix.folded().covariance.diagonal()[3:].max()), 1.0)


def _anchored(observation: Observation, target: PoseWithCovariance) -> Observation:
    """Make an observation of another robot into one of the map, with that robot's uncertainty as slack."""
    kind, turn = kind_of(observation), turn_variance(target)
    ((landmark, point),) = kind.landmarks(observation).items()
    slack = math.sqrt(observation.slack**2 + target.covariance.diagonal()[:3].max() + turn * (point @ point))
    place = target.pose.apply(point if target.oriented else point * [0, 0, 1])
    o: Observation = replace(kind.aimed(observation, landmark, place), target=FIXED, slack=slack)
    if not isinstance(o, MarkerObservation):
        return o
    marker = replace(o.marker, rotation=o.marker.moved(target.pose).rotation if target.oriented else None)
    optics = replace(o.optics, orientation_sigma=math.sqrt(o.optics.orientation_sigma**2 + turn))
    return replace(o, marker=marker, optics=optics)


def _as_seen(
    observation: MarkerObservation, observer: PoseWithCovariance, height: float | None
) -> PoseWithCovariance:
    """Place the robot that wears a marker, from another's sighting of it."""
    camera, optics = observer.pose @ observation.mount, observation.optics
    across = math.sqrt(optics.bearing_sigma**2 + turn_variance(observer))
    spread = max(across, optics.distance_sigma_ratio) ** 2 * (
        observation.sighting.position @ observation.sighting.position
    )
    covariance = observer.covariance[:3, :3] + (spread + observation.slack**2) * np.eye(3)
    marker, flipped = camera.apply(observation.sighting.position), observation.sighting.flipped().rotation
    if observation.marker.rotation is None or observation.sighting.rotation is None or flipped is None:
        covariance += (observation.point[:2] @ observation.point[:2]) / 2 * np.eye(3)
        return PoseWithCovariance.of_position(marker - observation.point * [0, 0, 1], covariance, height)
    rotation = camera.rotation @ observation.sighting.rotation @ observation.marker.rotation.T
    pose = levelled(rotation, observation.point, marker, height)
    flip = camera.rotation @ log(flipped @ observation.sighting.rotation.T)
    turn, full = optics.orientation_sigma**2 + turn_variance(observer), np.zeros((6, 6))
    full[3:, 3:] = turn * np.eye(3) + np.outer(flip, flip) / 10
    full[:3, :3] = covariance + full[3:, 3:].max() * (observation.point @ observation.point) * np.eye(3)
    return PoseWithCovariance(pose, full)
