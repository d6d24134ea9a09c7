"""The paper's CLORIS on a whole team's observations."""

from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.outliers import without_outliers
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import chain
from hybridloc_ros.localization.snapshot.edges import Edge, edges_of, placed_at
from hybridloc_ros.solvers.cloris import NetworkFix, cloris


def place_team(scene: Scene, observations: Sequence[Observation]) -> list[PoseWithCovariance | str]:
    """Place each robot from observations taken as simultaneous, or give the status that says why not."""
    robots = range(len(scene.robots))
    chained = {robot: fix for robot, (fix, _) in chain(scene, observations).items()}
    edges = edges_of(scene, observations, chained)
    if not any(edge.other == FIXED for edge in edges):
        return ["too_few" for _ in robots]
    start = None
    if chained:  # those that no chain reached start among the rest
        middle = np.mean([found.pose.position for found in chained.values()], axis=0) + 0.1
        places = [chained[robot].pose.position if robot in chained else middle for robot in robots]
        start = np.array(places)[:, : len(edges[0].anchor)]
    solved: list[NetworkFix] = []

    def attempt(kept: Array) -> tuple[NetworkFix, Array]:
        some = [edges[index] for index in kept]
        if any(edge.other == FIXED for edge in some):  # else the last fix stands
            solved.append(_solve(scene, some, solved[-1].positions if solved else start))
        return solved[-1], np.array([edge.misfit(dict(enumerate(solved[-1].positions))) for edge in some])

    fix, _ = without_outliers(attempt, len(edges), len(robots))  # echoes and misread ids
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
