"""CLORIS's cost: weighted squared distances from each edge's offset to its sphere or its half-line."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots, outers

_TINY = 1e-30  # keeps a distance off zero when two nodes coincide
_BLOCK = 8192  # edges whose intermediate arrays fit in a processor's cache


@dataclass(frozen=True)
class NetworkCost:
    """The cost of N positions in n dimensions, given E edges: R ranges, then B bearings.

    The offset of edge (i, j) is x_i - x_j, and anchor k has the index N + k.
    """

    node_count: int
    anchors: Array  # (A, n)
    edges: Array  # (E, 2)
    ranges: Array  # (R,)
    bearings: Array  # (B, n) unit vectors along the offsets
    weights: Array  # (E,) inverse variances, or ones
    span: float  # the typical length of an edge
    weighted: bool  # sigmas were given, so a bearing's weight is its angle's, not its distance's

    @property
    def dimension(self) -> int:
        """The length of a position."""
        return int(self.anchors.shape[1])

    @property
    def nearby(self) -> float:
        """The distance within which two places count as one."""
        return 0.02 * self.span

    @cached_property
    def is_range(self) -> Array:
        """(E,) which edges are ranges."""
        return np.arange(len(self.edges)) < len(self.ranges)

    @cached_property
    def incidence(self) -> Any:
        """The (N, E) matrix that adds what edges carry to their first ends, and takes it off the second."""
        from scipy import sparse

        count = len(self.edges)
        entries = np.tile([1.0, -1.0], count), self.edges.ravel(), 2 * np.arange(count + 1)
        matrix = sparse.csc_matrix(entries, shape=(self.node_count + len(self.anchors), count))
        if count * matrix.shape[0] < 20_000:  # a small product is quicker dense
            return matrix.toarray()[: self.node_count]
        return matrix.tocsr()[: self.node_count]

    @cached_property
    def _touches(self) -> Any:
        return abs(self.incidence)

    @cached_property
    def between_nodes(self) -> Array:
        """(E,) which edges touch no anchor."""
        return np.asarray(self.edges.max(axis=1) < self.node_count)

    @cached_property
    def beacons(self) -> Array:
        """The anchor of each range that has one."""
        ends = self.edges[self.is_range & ~self.between_nodes].max(axis=1)
        return np.asarray(self.anchors[ends - self.node_count])

    @cached_property
    def components(self) -> Array:
        """(N,) labels from 0, equal for nodes that a path joins without passing an anchor."""
        return self.groups(np.full(self.node_count, True))

    @cached_property
    def edge_components(self) -> Array:
        """(E,) the component of each edge."""
        return np.asarray(self.components[self.edges.min(axis=1)])

    def groups(self, chosen: Array) -> Array:
        """Label the connected groups of the (N,) chosen nodes from 0, and the other nodes -1."""
        from scipy.sparse import csgraph, csr_matrix

        links = self.edges[self.between_nodes]
        first, second = links[chosen[links].all(axis=1)].T
        labels = np.arange(self.node_count)
        if len(first):
            graph = csr_matrix((np.ones(len(first)), (first, second)), shape=(self.node_count,) * 2)
            labels = csgraph.connected_components(graph, directed=False)[1]
        groups = np.full(self.node_count, -1)
        groups[chosen] = np.unique(labels[chosen], return_inverse=True)[1]
        return groups

    def offsets(self, positions: Array) -> Array:
        """Return the (E, n) offsets of the edges."""
        points = np.concatenate([positions, self.anchors])
        return np.asarray(points.take(self.edges[:, 0], axis=0) - points.take(self.edges[:, 1], axis=0))

    def misses(self, offsets: Array, *, relaxed: bool = False) -> Array:
        """Return (E, n) offsets less their closest points that fit the measurements.

        The paper's convex relaxation takes balls for the spheres, and whole lines for the half-lines.
        """
        spokes, rays = offsets[: len(self.ranges)], offsets[len(self.ranges) :]
        stretch = 1 - self.ranges / np.sqrt(dots(spokes, spokes) + _TINY)
        along = dots(rays, self.bearings)
        if relaxed:
            stretch = np.maximum(stretch, 0)
        else:
            along = np.maximum(along, 0)
        return np.concatenate([stretch[:, None] * spokes, rays - along[:, None] * self.bearings])

    def weights_at(self, offsets: Array | None = None) -> Array:
        """Return the (E,) weights of the misses. An angle's depends on its length: `span` if unknown."""
        if not self.weighted:
            return self.weights
        rays = None if offsets is None else offsets[len(self.ranges) :]
        squares = self.span**2 if rays is None else np.maximum(dots(rays, rays), self.nearby**2)
        return np.concatenate([self.weights[: len(self.ranges)], self.weights[len(self.ranges) :] / squares])

    def gradient(self, misses: Array, weights: Array) -> Array:
        """Return half the (N, n) gradient of the cost."""
        return np.asarray(self.incidence @ (weights[:, None] * misses))

    def gradient_at(self, positions: Array, weights: Array, *, relaxed: bool = False) -> Array:
        """Return `gradient` at some positions, working through a large network's edges block by block."""
        if len(self.edges) <= _BLOCK:
            return self.gradient(self.misses(self.offsets(positions), relaxed=relaxed), weights)
        points, pulls = np.concatenate([positions, self.anchors]), np.empty((len(self.edges), self.dimension))
        for rows, block in self._blocks:
            offsets = points.take(block.edges[:, 0], axis=0) - points.take(block.edges[:, 1], axis=0)
            np.multiply(weights[rows, None], block.misses(offsets, relaxed=relaxed), out=pulls[rows])
        return np.asarray(self.incidence @ pulls)

    @cached_property
    def _blocks(self) -> list[tuple[slice, "NetworkCost"]]:
        blocks, count = [], len(self.ranges)
        for start in range(0, len(self.edges), _BLOCK):
            rows, rays = (
                slice(start, start + _BLOCK),
                slice(max(start - count, 0), max(start + _BLOCK - count, 0)),
            )
            edges = np.asfortranarray(self.edges[rows])
            blocks.append(
                (rows, replace(self, edges=edges, ranges=self.ranges[rows], bearings=self.bearings[rays]))
            )
        return blocks

    def terms(self, positions: Array, weights: Array | None = None) -> Array:
        """Return the (E,) terms of the cost, with the weights of these positions unless others are given."""
        offsets = self.offsets(positions)
        misses = self.misses(offsets)
        return np.asarray((self.weights_at(offsets) if weights is None else weights) * dots(misses, misses))

    def component_sums(self, values: Array) -> Array:
        """Sum (E, ...) values over each component's edges."""
        count, shape = self.components.max() + 1, values.shape[1:]
        columns = values.reshape(len(values), math.prod(shape)).T
        sums = [np.bincount(self.edge_components, column, count) for column in columns]
        return np.column_stack(sums).reshape(count, *shape)

    def noise(self, positions: Array, counted: Array | None = None) -> float:
        """Return the variance of a measurement of unit weight, from the (N,) counted nodes' residuals.

        It is 1 if sigmas were given, or if there are no more measurements than unknowns.
        """
        if self.weighted:
            return 1.0
        rows = np.where(self.is_range, 1.0, self.dimension - 1)
        counted = self.node_sums(rows) >= self.dimension if counted is None else counted
        kept = np.append(counted, np.full(len(self.anchors), True))[self.edges].all(axis=1)
        redundancy = rows[kept].sum() - self.dimension * counted.sum()
        if redundancy <= 0:
            return 1.0
        return max(float(self.terms(positions)[kept].sum() / redundancy), (1e-7 * self.span) ** 2)

    def projectors(self, offsets: Array) -> Array:
        """Return (E, n, n) projectors on the directions in which each edge measures its offset."""
        spokes, rays = offsets[: len(self.ranges)], offsets[len(self.ranges) :]
        units = spokes / np.sqrt(dots(spokes, spokes) + _TINY)[:, None]
        ahead = self.bearings * (dots(rays, self.bearings) > 0)[:, None]
        across = np.eye(self.dimension) - outers(ahead)
        return np.concatenate([outers(units), across])

    def node_sums(self, values: Array) -> Array:
        """Sum (E, ...) values over each node's edges."""
        columns = values.reshape(len(values), math.prod(values.shape[1:]))
        return np.asarray(self._touches @ columns).reshape(self.node_count, *values.shape[1:])

    def stiffness(self, edge_blocks: Array, node_blocks: Array) -> Any:
        """Assemble a sparse (Nn, Nn) matrix: node blocks on the diagonal, minus edge blocks off it."""
        from scipy import sparse

        sources, columns, starts = self._pattern
        blocks = np.concatenate([node_blocks, -edge_blocks]).take(sources, axis=0)
        return sparse.bsr_matrix((blocks, columns, starts), shape=(self.node_count * self.dimension,) * 2)

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        """For `stiffness`: where each block comes from, its column, and where each row starts."""
        nodes, links = np.arange(self.node_count), np.flatnonzero(self.between_nodes)
        first, second = self.edges[links].T
        rows, columns = np.concatenate([nodes, first, second]), np.concatenate([nodes, second, first])
        sources = np.concatenate([nodes, self.node_count + links, self.node_count + links])
        order = np.argsort(rows, kind="stable")
        return sources[order], columns[order], np.searchsorted(rows[order], np.arange(self.node_count + 1))

    def cut(self, groups: Array, positions: Array) -> "NetworkCost":
        """Return the cost of the nodes whose group is not -1, each group seeing all others as anchors."""
        free = groups >= 0
        count = int(free.sum())
        labels = np.concatenate([groups, np.full(len(self.anchors), -1)])[self.edges]
        moving = np.concatenate([np.cumsum(free) - 1, np.zeros(len(self.anchors), int)])[self.edges]
        # An edge between two groups is kept twice, once for each.
        owners = labels >= 0
        owners[:, 1] &= labels[:, 0] != labels[:, 1]
        kept, side = np.nonzero(owners)
        inside = labels[kept] == labels[kept, side][:, None]
        is_range = self.is_range[kept]
        return replace(
            self,
            node_count=count,
            anchors=np.concatenate([positions, self.anchors]),
            edges=np.where(inside, moving[kept], count + self.edges[kept]),
            ranges=self.ranges[kept[is_range]],
            bearings=self.bearings[kept[~is_range] - len(self.ranges)],
            weights=self.weights[kept],
        )
