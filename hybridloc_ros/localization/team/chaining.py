"""Chains poses outward from the fixed markers: a robot that is placed becomes a landmark for the next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.localization.locate import locate
from hybridloc_ros.localization.placement import Placement
from hybridloc_ros.localization.pose_fit import levelled
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.views import FIXED, MarkerView, RangeView, View
from hybridloc_ros.rotations import log
from hybridloc_ros.site import Marker

LONGEST_CHAIN = 12

# A robot's placement, and through how many other robots it was found.
Link = tuple[Placement, int]


def chain(scene: Scene, views: Sequence[View]) -> dict[int, Link]:
    """Place every robot that a chain of views reaches, each by its shortest chain."""
    links: dict[int, Link] = {}
    touching = [[v for v in views if robot in (v.observer, v.target)] for robot in range(len(scene.robots))]
    changed = {FIXED}
    for hops in range(LONGEST_CHAIN):
        known = {robot: placement for robot, (placement, _) in links.items()}
        found = {}
        for robot, own in enumerate(touching):
            neighbours = {end for view in own for end in (view.observer, view.target) if end != robot}
            if not is_complete(known.get(robot)) and neighbours & changed:
                placement = place_among(scene, robot, own, known)
                if placement and improves(placement, known.get(robot)):
                    found[robot] = placement, hops
        if not found:
            break
        links, changed = links | found, set(found)
    return links


def is_complete(placement: Placement | None) -> bool:
    """Tell whether a longer chain has nothing to add."""
    return placement is not None and placement.oriented and placement.status == "ok"


def improves(new: Placement, old: Placement | None) -> bool:
    """Tell whether a placement settles something that the one before left open."""
    return old is None or (new.status == "ok", new.oriented) > (old.status == "ok", old.oriented)


def place_among(
    scene: Scene, robot: int, views: Sequence[View], known: Mapping[int, Placement]
) -> Placement | None:
    """Place one robot from the views that tie it to the map, or to other robots whose places are known."""
    landmarks = {k: p.folded() for k, p in known.items() if k != robot and (p.status == "ok" or p.oriented)}
    own, seen = [], []
    for view in views:
        if view.observer == robot and view.target == FIXED:
            own.append(view)
        elif view.observer == robot and view.target in landmarks:
            own.append(_anchored(view, landmarks[view.target]))
        elif view.target == robot and view.observer in landmarks:
            if isinstance(view, RangeView):
                own.append(_anchored(view.reversed(), landmarks[view.observer]))
            elif landmarks[view.observer].oriented:
                seen.append(_as_seen(view, landmarks[view.observer], scene.height(robot)))
    best = None
    seen.sort(key=lambda placement: np.trace(placement.covariance))
    for placement in [locate(scene, own) if own else "too_few", *seen]:
        if isinstance(placement, Placement) and improves(placement, best):
            best = placement
    return best


def turn_variance(placement: Placement) -> float:
    """Return the variance of a robot's rotation about its worst axis; 1 if it is unknown."""
    return min(float(placement.folded().covariance.diagonal()[3:].max()), 1.0)


def _anchored(view: View, target: Placement) -> View:
    """Make a view of another robot into one of the map, with that robot's uncertainty as slack."""
    turn = turn_variance(target)
    slack = math.sqrt(
        view.slack**2 + target.covariance.diagonal()[:3].max() + turn * (view.point @ view.point)
    )
    point = target.pose.apply(view.point if target.oriented else view.point * [0, 0, 1])
    if isinstance(view, RangeView):
        return replace(view, target=FIXED, point=point, slack=slack)
    rotation = view.marker.moved(target.pose).rotation if target.oriented else None
    optics = replace(view.optics, orientation_sigma=math.sqrt(view.optics.orientation_sigma**2 + turn))
    return replace(view, target=FIXED, marker=Marker(point, rotation), optics=optics, slack=slack)


def _as_seen(view: MarkerView, observer: Placement, height: float | None) -> Placement:
    """Place the robot that wears a marker, from another's sighting of it."""
    camera, optics = observer.pose @ view.mount, view.optics
    across = math.sqrt(optics.bearing_sigma**2 + turn_variance(observer))
    spread = max(across, optics.distance_sigma_ratio) ** 2 * (view.sighting.position @ view.sighting.position)
    covariance = observer.covariance[:3, :3] + (spread + view.slack**2) * np.eye(3)
    marker, flipped = camera.apply(view.sighting.position), view.sighting.flipped().rotation
    if view.marker.rotation is None or view.sighting.rotation is None or flipped is None:
        covariance += (view.point[:2] @ view.point[:2]) / 2 * np.eye(3)
        return Placement.of_position(marker - view.point * [0, 0, 1], covariance, height)
    rotation = camera.rotation @ view.sighting.rotation @ view.marker.rotation.T
    pose = levelled(rotation, view.point, marker, height)
    flip = camera.rotation @ log(flipped @ view.sighting.rotation.T)
    turn, full = optics.orientation_sigma**2 + turn_variance(observer), np.zeros((6, 6))
    full[3:, 3:] = turn * np.eye(3) + np.outer(flip, flip) / 10
    full[:3, :3] = covariance + full[3:, 3:].max() * (view.point @ view.point) * np.eye(3)
    return Placement(pose, full)
