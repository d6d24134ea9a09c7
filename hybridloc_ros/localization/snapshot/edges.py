"""Turns observations into what CLORIS takes: distances and map-frame bearings between the robots' centres."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import LOSSES
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import turn_variance
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.snapshot.position_fix import Spheres
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation

_FAR = 5.0  # metres to the anchors that stand for a fix


@dataclass(frozen=True, eq=False)
class Edge:
    """A distance, and perhaps a bearing, in two dimensions on a planar site and otherwise in three."""

    robot: int
    other: int  # or FIXED
    anchor: Array  # where the other end is, if it is fixed
    distance: float
    sigma: float
    bearing: Array | None = None  # from the other end to the robot
    bearing_sigma: float = 0.0

    def misfit(self, positions: Mapping[int, Array]) -> float:
        """Return by how many sigmas the edge is off, with the robots at these positions."""
        offset = positions[self.robot] - (self.anchor if self.other == FIXED else positions[self.other])
        length = max(float(np.linalg.norm(offset)), 1e-9)
        turned = 0.0
        if self.bearing is not None:
            turned = float(np.linalg.norm(offset / length - self.bearing)) / self.bearing_sigma
        return max(abs(length - self.distance) / self.sigma, turned)

    def reversed(self) -> "Edge":
        """Return the edge between two robots as the other one has it."""
        return replace(
            self, robot=self.other, other=self.robot, bearing=None if self.bearing is None else -self.bearing
        )


def edges_of(
    scene: Scene, observations: Iterable[Observation], chained: Mapping[int, PoseWithCovariance]
) -> list[Edge]:
    """Make an edge of each observation. A sighting gives a bearing if the chain has found its robot's rotation."""
    edges, others = [], dict[int, list[Observation]]()
    for o in observations:
        observer, target = chained.get(o.observer), chained.get(o.target)
        if isinstance(o, MarkerObservation) and observer and observer.oriented:
            edges.append(_bearing_edge(scene, o, observer, target))
        elif sphere := kind_of(o).sphere(o):
            edges.append(_distance_edge(scene, sphere, observer, target))
        elif o.target == FIXED:
            others.setdefault(o.observer, []).append(o)
    edges += [edge for own in others.values() for edge in _edges_for_fix(scene, own)]
    return [edge for edge in edges if not _contradicts(edge, chained)]


def _edges_for_fix(scene: Scene, observations: list[Observation]) -> list[Edge]:
    """CLORIS takes no other kind. Stand for their fix by a distance from either end of each principal axis."""
    fix, n = locate(scene, observations), 2 if scene.site.planar else 3
    if isinstance(fix, str) or fix.status != "ok":
        return []
    variances, axes = np.linalg.eigh(fix.covariance[:n, :n])
    return [
        Edge(
            observations[0].observer,
            FIXED,
            fix.pose.position[:n] + reach * axis,
            _FAR,
            math.sqrt(2 * variance),
        )
        for variance, axis in zip(variances, axes.T, strict=True)
        for reach in (_FAR, -_FAR)
    ]


def _contradicts(edge: Edge, chained: Mapping[int, PoseWithCovariance]) -> bool:
    """Catch echoes by the chain, which is robust, before they reach least squares, which is not."""
    ends = [end for end in (edge.robot, edge.other) if end != FIXED]
    if not all(end in chained for end in ends):
        return False
    variance = edge.sigma**2 + sum(np.trace(chained[end].folded().covariance[:3, :3]) for end in ends)
    positions = {end: chained[end].pose.position[: len(edge.anchor)] for end in ends}
    return replace(edge, sigma=math.sqrt(variance), bearing=None).misfit(positions) > LOSSES.gross


def _arm(lever: Array, fix: PoseWithCovariance | None) -> tuple[Array, float]:
    """Return a point on a robot as an offset from its centre in the map, and the variance of that."""
    if fix and fix.oriented:
        return fix.pose.rotation @ lever, turn_variance(fix) * float(lever @ lever)
    return lever * [0, 0, 1], float(lever[:2] @ lever[:2]) / 2


def _bearing_edge(
    scene: Scene,
    observation: MarkerObservation,
    observer: PoseWithCovariance,
    target: PoseWithCovariance | None,
) -> Edge:
    n = 2 if scene.site.planar else 3
    arm, variance = (np.zeros(3), 0.0) if observation.target == FIXED else _arm(observation.point, target)
    offset = (arm - observer.pose.rotation @ observation.mount.apply(observation.sighting.position))[:n]
    distance, variance = max(float(np.linalg.norm(offset)), 1e-6), variance + observation.slack**2
    depth = float(np.linalg.norm(observation.sighting.position))
    sigma = math.sqrt((observation.optics.distance_sigma_ratio * depth) ** 2 + variance)
    # The bearing inherits the rotation's uncertainty, and so grows along the chain.
    across = math.sqrt((observation.optics.bearing_sigma**2 + turn_variance(observer)) * depth**2 + variance)
    ends = observation.observer, observation.target, observation.point[:n]
    if across >= distance:  # too loose to be a bearing
        return Edge(*ends, distance, across)
    return Edge(*ends, distance, sigma, offset / distance, across / distance)


def _distance_edge(
    scene: Scene,
    observation: RangeObservation,
    observer: PoseWithCovariance | None,
    target: PoseWithCovariance | None,
) -> Edge:
    distance, (near, variance) = observation.distance, _arm(observation.lever, observer)
    far, more = (observation.point, 0.0) if observation.target == FIXED else _arm(observation.point, target)
    shift, variance = far - near, variance + more + observation.sigma**2 + observation.slack**2
    height = scene.height(observation.observer)

    if observation.target != FIXED:
        # No anchor can take up the levers here, so take them out along the line between the two, if it is known.
        level = shift * [1, 1, height is None]
        if observer and target:
            line = target.pose.position - observer.pose.position
            distance += float(np.linalg.norm(line) - np.linalg.norm(line + level))
        else:
            variance += float(level @ level) / 2
        shift = np.array([0, 0, shift[2] + (scene.height(observation.target) or 0.0)])
    sphere = Spheres(shift[None], np.array([max(distance, 0.0)]), np.sqrt([variance]))
    sphere = sphere if height is None else sphere.flattened(height)
    return Edge(
        observation.observer,
        observation.target,
        sphere.centres[0],
        float(sphere.radii[0]),
        float(sphere.sigmas[0]),
    )


def strays(position: Array, chained: PoseWithCovariance) -> bool:
    """Tell whether least squares has ended far from where the chain, which is robust, puts a robot."""
    gap = position - chained.pose.position[: len(position)]
    return chained.status == "ok" and bool(gap @ gap > LOSSES.gross**2 * np.trace(chained.covariance[:3, :3]))


def placed_at(
    scene: Scene,
    robot: int,
    position: Array,
    covariance: Array,
    status: str,
    chained: PoseWithCovariance | None,
) -> PoseWithCovariance | str:
    """Join CLORIS's position with the chain's rotation."""
    if status == "too_few" or (chained and strays(position, chained)):
        return chained or status
    fix = PoseWithCovariance.of_position(position, covariance, scene.height(robot))
    if chained and chained.oriented:
        fix.covariance[3:, 3:] = chained.covariance[3:, 3:]
        fix = PoseWithCovariance(Pose(fix.pose.position, chained.pose.rotation), fix.covariance)
        status = "mirror" if chained.status == "mirror" else status
        if chained.rival:
            fix = replace(fix, rival=chained.rival)
    return replace(fix, status=status)
