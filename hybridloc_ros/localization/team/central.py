"""The paper's CLORIS on a whole team's observations."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.position_fix import OUTLIER
from hybridloc_ros.localization.team.chaining import chain
from hybridloc_ros.localization.team.edges import Edge, edges_of, placed_at
from hybridloc_ros.solvers.cloris import NetworkFix, cloris


def place_team(scene: Scene, observations: Sequence[Observation]) -> list[PoseWithCovariance | str]:
    """Place each robot from observations taken as simultaneous, or give the status that says why not."""
    robots = range(len(scene.robots))
    chained = {robot: placement for robot, (placement, _) in chain(scene, observations).items()}
    edges = edges_of(scene, observations, chained)
    if not any(edge.other == FIXED for edge in edges):
        return ["too_few" for _ in robots]
    start = None
    if chained:  # those that no chain reached start among the rest
        middle = np.mean([placement.pose.position for placement in chained.values()], axis=0) + 0.1
        places = [chained[robot].pose.position if robot in chained else middle for robot in robots]
        start = np.array(places)[:, : len(edges[0].anchor)]
    fix = _solve(scene, edges, start)
    for _ in robots:  # echoes and misread ids
        misfits = [edge.misfit(dict(enumerate(fix.positions))) for edge in edges]
        rest = [edge for index, edge in enumerate(edges) if index != np.argmax(misfits)]
        if max(misfits) < OUTLIER or not any(edge.other == FIXED for edge in rest):
            break
        edges, fix = rest, _solve(scene, rest, fix.positions)
    each = zip(robots, fix.positions, fix.covariances, fix.statuses, strict=True)
    return [
        placed_at(scene, robot, position, covariance, status, chained.get(robot))
        for robot, position, covariance, status in each
    ]


def _solve(scene: Scene, edges: list[Edge], start: Array | None) -> NetworkFix:
    count, bounds = len(scene.robots), scene.site.bounds
    fixed = {edge: count + index for index, edge in enumerate(e for e in edges if e.other == FIXED)}
    sighted = [edge for edge in edges if edge.bearing is not None]
    return cloris(
        count,
        [edge.anchor for edge in fixed],
        [(edge.robot, fixed.get(edge, edge.other)) for edge in edges],
        [edge.distance for edge in edges],
        [(edge.robot, fixed.get(edge, edge.other)) for edge in sighted],
        np.array([edge.bearing for edge in sighted]),
        range_sigmas=[edge.sigma for edge in edges],
        bearing_sigmas=[edge.bearing_sigma for edge in sighted],
        bounds=None if bounds is None else bounds[:, : len(edges[0].anchor)],
        initial=start,
    )
