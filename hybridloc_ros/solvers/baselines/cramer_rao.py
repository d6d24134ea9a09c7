"""The Cramer-Rao bound under the paper's noise: each offset is blurred by eta times its length, per axis."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import dots
from hybridloc_ros.solvers.checks import checked
from hybridloc_ros.solvers.network.arguments import centred_cost


def paper_bound(
    truth: ArrayLike, anchors: ArrayLike, range_edges: Array, bearing_edges: Array, eta: float
) -> Array:
    """Return the (Nn, Nn) bound on the covariance of (N, n) true positions. Edges are as in `cloris`."""
    truth = checked("truth", truth, None, None)
    if not eta > 0:
        raise InputError("eta must be positive")
    points = np.vstack([truth, checked("anchors", anchors, None, truth.shape[1])])
    rays = np.subtract(*points[np.reshape(bearing_edges, (-1, 2)).astype(int).T])
    cost, origin = centred_cost(
        len(truth), anchors, range_edges, np.ones(len(range_edges)), bearing_edges, rays
    )
    offsets = cost.offsets(truth - origin)
    information = np.where(cost.is_range, *unit_information(cost.dimension, eta)) / dots(offsets, offsets)
    blocks = information[:, None, None] * cost.projectors(offsets)
    return np.linalg.inv(cost.stiffness(blocks, cost.node_sums(blocks)).toarray())


@cache
def unit_information(dimension: int, eta: float) -> tuple[float, float]:
    """Return the Fisher information of a range along a unit offset, and of a bearing across it.

    Both tend to 1 / eta^2. Each measurement keeps only a part of the blurred offset, so its score is the
    whole offset's score averaged over the part that is lost, here on a grid of lengths and angles.
    """
    cells = (np.arange(400) + 0.5) / 400
    shortest = max(1 - 8 * eta, 0.0)
    lengths, angles = shortest + (1 + 8 * eta - shortest) * cells[:, None], min(10 * eta, np.pi) * cells
    along, across = lengths * np.cos(angles) - 1, lengths * np.sin(angles)
    blur = (along**2 + across**2) / eta**2
    density = np.exp(-blur / 2) * lengths * across ** (dimension - 2) + 1e-300
    density /= density.sum()

    def information(score: Array, lost_axis: int) -> float:
        return float(((density * score).sum(axis=lost_axis) ** 2 / density.sum(axis=lost_axis)).sum())

    of_range = information(along / eta**2 + blur - dimension, 1)
    of_bearing = information(across / eta**2, 0) / (dimension - 1)
    return of_range, of_bearing
