"""Turns callers' descriptions of a network into its cost."""

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.solvers.checks import (
    checked,
    checked_bearings,
    checked_edges,
    checked_hybrid_weights,
    checked_ranges,
)
from hybridloc_ros.solvers.network.cost import NetworkCost


def centred_cost(
    node_count: int,
    anchors: ArrayLike | None,
    range_edges: ArrayLike | None,
    ranges: ArrayLike | None,
    bearing_edges: ArrayLike | None = None,
    bearings: ArrayLike | None = None,
    range_sigmas: ArrayLike | None = None,
    bearing_sigmas: ArrayLike | None = None,
) -> tuple[NetworkCost, Array]:
    """Check the arguments of `cloris`; return the cost about an origin among the anchors, and that origin."""
    if not isinstance(node_count, int | np.integer) or node_count < 1:
        raise InputError(f"node_count must be a whole number of at least 1, not {node_count!r}")
    anchors = checked("anchors", anchors, None, None)
    if not len(anchors):
        raise InputError("anchors is empty, so nothing ties the nodes to the map: give at least one")
    range_edges = checked_edges("range_edges", range_edges, node_count + len(anchors))
    bearing_edges = checked_edges("bearing_edges", bearing_edges, node_count + len(anchors))
    ranges = checked_ranges(ranges, len(range_edges))
    bearings = checked_bearings(bearings, len(bearing_edges), anchors.shape[1])
    weights = checked_hybrid_weights(range_sigmas, len(ranges), bearing_sigmas, len(bearings))

    edges, origin = np.concatenate([range_edges, bearing_edges]), anchors.mean(axis=0)
    useful = edges.min(axis=1) < node_count  # an edge between anchors says nothing about a node
    ranges, bearings = ranges[useful[: len(ranges)]], bearings[useful[len(ranges) :]]
    span = np.median(ranges[ranges > 0]) if ranges.any() else np.ptp(anchors, axis=0).max()
    weighted = (range_sigmas if len(ranges) else bearing_sigmas) is not None
    cost = NetworkCost(
        node_count=int(node_count),
        anchors=anchors - origin,
        edges=edges[useful],
        ranges=ranges,
        bearings=bearings,
        weights=np.concatenate(weights)[useful],
        span=float(span) or 1.0,
        weighted=weighted,
    )
    return cost, origin
