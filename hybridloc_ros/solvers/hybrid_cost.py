"""FLORIS's cost: weighted squared distances to the beacons' spheres and the markers' lines."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import combine, dots, scatter

TINY = 1e-24  # keeps a distance off zero when the point is exactly on a beacon


@cache
def identity(size: int) -> Array:
    """Return an identity matrix that all callers share."""
    return np.eye(size)


def all_true(flags: Array) -> bool:
    """Tell what `flags.all()` does, in a fraction of its time when there is one flag."""
    return bool(flags if flags.size == 1 else flags.all())


@dataclass(frozen=True)
class HybridCost:
    """The cost of a position, given r ranges and t bearings in n dimensions. A leading axis makes a batch.

    A point may have one extra coordinate z. The cost of such a lifted point is the exact small form of
    the paper's SDP, which has no minimum but the global one (docs/floris.md).
    """

    beacons: Array  # (..., r, n)
    ranges: Array  # (..., r)
    range_weights: Array  # (..., r)
    markers: Array  # (..., t, n)
    bearings: Array  # (..., t, n) unit vectors, from the marker to the position
    bearing_weights: Array  # (..., t) for the distance to the line, not for the angle
    size: Array  # (...) a typical length of the problem
    weighted: bool  # the weights are inverse variances
    reduced: bool  # whole lines instead of half-lines

    @property
    def dimension(self) -> int:
        """The length of a position."""
        return int(self.beacons.shape[-1])

    @property
    def redundancy(self) -> int:
        """How many more numbers are measured than are sought."""
        return int(self.ranges.shape[-1] + (self.dimension - 1) * self.markers.shape[-2] - self.dimension)

    @cached_property
    def total_weight(self) -> Array:
        """The sum of all weights: the scale of the Hessian."""
        return np.asarray(self.range_weights.sum(axis=-1) + self.bearing_weights.sum(axis=-1))

    @cached_property
    def line_matrix(self) -> Array:
        """The sum of w (I - u u') over the bearings: half the Hessian of their terms."""
        whole = self.bearing_weights.sum(axis=-1)[..., None, None] * identity(self.dimension)
        return np.asarray(whole - scatter(self.bearing_weights, self.bearings))

    @cached_property
    def lift_penalty(self) -> Array:
        """What the bearings charge for z squared."""
        if self.markers.shape[-2] < 2:
            return np.zeros(self.size.shape)
        return np.asarray(np.maximum(np.linalg.eigvalsh(self.line_matrix)[..., 0], 0.0))

    def take(self, rows: Any) -> "HybridCost":
        """Index the batch, with what has been computed so far. A single problem becomes a batch by True."""
        part = object.__new__(HybridCost)
        vars(part).update(
            {key: held if isinstance(held, bool) else held[rows] for key, held in vars(self).items()}
        )
        return part

    def with_angular_weights(self, weights: Array, position: Array) -> "HybridCost":
        """Weigh the lines so that, near `position`, their terms are angles with these weights."""
        rays = position[..., None, :] - self.markers
        squares = np.maximum(dots(rays, rays), (1e-3 * self.size[..., None]) ** 2)
        return replace(self, bearing_weights=weights / squares)

    def beacon_spread(self) -> tuple[Array, Array, Array]:
        """Return the weights that squared ranges deserve, and the beacons' centre and offsets under them."""
        weights = self.range_weights / np.maximum(self.ranges, 1e-3 * self.size[..., None]) ** 2
        centre = combine(weights, self.beacons) / (weights.sum(axis=-1, keepdims=True) + TINY**4)
        return weights, centre, self.beacons - centre[..., None, :]

    def range_terms(self, offsets: Array) -> tuple[Array, Array, Array]:
        """Return the distances of (..., r, n) offsets from the beacons, and how each pulls and stiffens.

        Half a term's gradient is pull * offset, and half its Hessian is pull * I + stiffness * offset offset'.
        """
        squares = dots(offsets, offsets) + TINY
        distances = np.sqrt(squares)
        pushes = self.range_weights * self.ranges / distances
        return distances, self.range_weights - pushes, pushes / squares

    def values(self, positions: Array) -> tuple[Array, Array]:
        """Return the costs of a batch's positions, and their (P, r) distances from the beacons."""
        offsets, rays = positions[:, None] - self.beacons, positions[:, None] - self.markers
        distances, along = np.sqrt(dots(offsets, offsets) + TINY), dots(rays, self.bearings)
        misses = rays - (along if self.reduced else np.maximum(along, 0))[..., None] * self.bearings
        values = dots(self.range_weights, (distances - self.ranges) ** 2)
        return values + dots(self.bearing_weights, dots(misses, misses)), distances

    def with_variances_times(self, factors: Array) -> "HybridCost":
        """Weigh all terms of each problem of a batch less."""
        return replace(
            self,
            range_weights=self.range_weights / factors[:, None],
            bearing_weights=self.bearing_weights / factors[:, None],
        )

    def expand(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the costs of a batch's positions or lifted points, with half their gradients and Hessians."""
        n = self.dimension
        offsets = np.repeat(points[:, None], self.ranges.shape[1], axis=1)
        offsets[..., :n] -= self.beacons
        distances, pulls, stiffnesses = self.range_terms(offsets)
        values = dots(self.range_weights, (distances - self.ranges) ** 2)
        gradients = combine(pulls, offsets)
        hessians = scatter(stiffnesses, offsets) + pulls.sum(axis=1)[:, None, None] * identity(
            points.shape[1]
        )
        if not self.markers.shape[1]:
            return values, gradients, hessians

        rays = points[:, None, :n] - self.markers
        along = dots(rays, self.bearings)
        hessians[:, :n, :n] += self.line_matrix
        if not self.reduced and along.min() < 0:
            hessians[:, :n, :n] += scatter(self.bearing_weights * (along < 0), self.bearings)
            along = np.maximum(along, 0)
        misses = rays - along[..., None] * self.bearings
        values += dots(self.bearing_weights, dots(misses, misses))
        gradients[:, :n] += combine(self.bearing_weights, misses)
        if points.shape[1] > n:
            values += self.lift_penalty * points[:, n] ** 2
            gradients[:, n] += self.lift_penalty * points[:, n]
            hessians[:, n, n] += self.lift_penalty
        return values, gradients, hessians

    def is_global_minimum(self, positions: Array) -> Array:
        """Test a batch's certificates: a stationary position that no lift would improve is the minimum."""
        _, gradients, hessians = self.expand(np.column_stack([positions, np.zeros(len(positions))]))
        tolerance = 1e-7 * self.total_weight
        stationary = np.linalg.norm(gradients, axis=1) <= tolerance * self.size
        return np.asarray(stationary & (hessians[:, -1, -1] >= -tolerance))
