"""What keeps the time of a large network in proportion to its size: memory order, and work on parts of it."""

from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.solvers.network.cost import NetworkCost

LARGE = 2000  # nodes; below this, none of it pays


def renumbered(cost: NetworkCost) -> tuple[NetworkCost, Array]:
    """Renumber nodes and edges so that neighbours are near in memory. Also return each node's new index."""
    from scipy.sparse import csgraph, csr_matrix

    first, second = cost.edges[cost.between_nodes].T
    graph = csr_matrix((np.ones(len(first)), (first, second)), shape=(cost.node_count,) * 2)
    indices = np.argsort(csgraph.reverse_cuthill_mckee(graph))
    edges = np.append(indices, cost.node_count + np.arange(len(cost.anchors)))[cost.edges]
    order, count = np.lexsort([edges.min(axis=1), ~cost.is_range]), len(cost.ranges)
    ranges, bearings = cost.ranges[order[:count]], cost.bearings[order[count:] - count]
    return replace(
        cost, edges=edges[order], ranges=ranges, bearings=bearings, weights=cost.weights[order]
    ), indices


def part_around(cost: NetworkCost, chosen: Array, positions: Array) -> tuple[NetworkCost, Array] | None:
    """Cut out the (N,) chosen nodes and those within three edges, with all others held at `positions`.

    Returns their cost, in which each patch is a component, and which nodes they are; None if that saves little.
    """
    if cost.node_count < LARGE or not 0 < chosen.mean() < 0.1:
        return None
    links, inside = cost.edges[cost.between_nodes], chosen.copy()
    for _ in range(3):
        inside[links[inside[links[:, 0]] | inside[links[:, 1]]]] = True
    return (cost.cut(cost.groups(inside), positions), inside) if inside.mean() < 0.5 else None
