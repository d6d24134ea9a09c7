"""Other convex relaxations for a network. Their arguments are those of `cloris`, and they return positions."""

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.solvers.cloris import cloris
from hybridloc_ros.solvers.convex import import_cvxpy, solve_program
from hybridloc_ros.solvers.network.arguments import centred_cost


def disk_relaxation(node_count: int, anchors: ArrayLike, range_edges: ArrayLike, ranges: ArrayLike) -> Array:
    """Solve the range-only relaxation of Soares et al., which is CLORIS's without bearings."""
    return cloris(node_count, anchors, range_edges, ranges, refine=False).positions


def biswas_sdp(
    node_count: int,
    anchors: ArrayLike,
    range_edges: ArrayLike,
    ranges: ArrayLike,
    bearing_edges: ArrayLike | None = None,
    bearings: ArrayLike | None = None,
) -> Array:
    """Solve a 2D range and angle SDP in the manner of Biswas et al.; docs/paper.md says how it differs.

    With the positions as the columns of X, the matrix [[I, X], [X', X'X]] is relaxed to any positive
    semidefinite one with that corner. Squared ranges, and offsets across the bearings, are linear in it.
    """
    cvxpy = import_cvxpy("the SDP of Biswas et al.")
    cost, origin = centred_cost(node_count, anchors, range_edges, ranges, bearing_edges, bearings)
    if cost.dimension != 2:
        raise InputError("anchors must have 2 coordinates: this method is for the plane only")
    # Row e turns the matrix [I X] into the offset of edge e.
    anchor_parts = cost.offsets(np.zeros((node_count, 2))) / cost.span
    selectors = np.hstack([anchor_parts, cost.incidence.T @ np.eye(node_count)])
    spokes, rays = selectors[cost.is_range], selectors[~cost.is_range]

    moments = cvxpy.Variable((node_count + 2,) * 2, PSD=True)
    misfit = 0
    if len(spokes):
        squares = cvxpy.sum(cvxpy.multiply(spokes @ moments, spokes), axis=1)
        misfit += cvxpy.norm1(squares - (cost.ranges / cost.span) ** 2)
    if len(rays):
        normals = cost.bearings @ [[0, 1], [-1, 0]]
        # Twice, because a squared range of the typical length changes twice as fast as the range.
        misfit += 2 * cvxpy.norm1(cvxpy.sum(cvxpy.multiply(rays @ moments[:, :2], normals), axis=1))
    solve_program(cvxpy.Problem(cvxpy.Minimize(misfit), [moments[:2, :2] == np.eye(2)]))
    return np.asarray(origin + cost.span * moments.value[2:, :2])
