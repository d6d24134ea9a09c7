"""CLORIS: many positions from ranges and bearings among them and to anchors, with no initial guess."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import outers
from hybridloc_ros.solvers.checks import checked, checked_bounds
from hybridloc_ros.solvers.network.arguments import centred_cost
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.relaxation import algorithm_1, first_guess, gradient_tolerance, tuned
from hybridloc_ros.solvers.network.rigidity import assess, marginal_covariances
from hybridloc_ros.solvers.network.search import search, search_from_relaxed

NodeStatus = Literal["ok", "too_few", "mirror"]

_RELAXATIONS = {"tuned": tuned, "paper": algorithm_1}


@dataclass(frozen=True)
class NetworkFix:
    """The positions of N nodes, and how far to trust each. The rest is computed when first read."""

    positions: Array  # (N, n)
    _cost: NetworkCost = field(repr=False)
    _solution: Array = field(repr=False)  # the positions, about the cost's origin
    _room: Array | None = field(repr=False)
    _refined: bool = field(repr=False)

    @cached_property
    def statuses(self) -> tuple[NodeStatus, ...]:
        """For each node: "too_few" if it can slide, "mirror" if it can flip to another place, else "ok"."""
        loose, flips, _ = self._assessment
        return tuple(np.where(loose, "too_few", np.where(flips.any(axis=1), "mirror", "ok")).tolist())

    @cached_property
    def pinned(self) -> Array:
        """(N,) whether the measurements pin each node down to one place."""
        return np.asarray(np.array(self.statuses) == "ok")

    @cached_property
    def covariances(self) -> Array:
        """(N, n, n); huge where nothing is observed, and wide enough to hold a mirror image."""
        loose, flips, noise = self._assessment
        covariances = marginal_covariances(self._cost, self._minimum, noise)
        # A sliding node follows a curve, which leaves the tangent that the first order describes.
        covariances[loose] += self._cost.span**2 * np.eye(self._cost.dimension)
        for shifts in (flips / np.sqrt(2), self._solution - self._minimum):
            covariances += outers(shifts)
        return covariances

    @cached_property
    def _minimum(self) -> Array:
        if self._refined:
            return self._solution
        return search_from_relaxed(self._cost, self._solution, self._room)

    @cached_property
    def _assessment(self) -> tuple[Array, Array, float]:
        return assess(self._cost, self._minimum, self._room)


def cloris(
    node_count: int,
    anchors: ArrayLike,
    range_edges: ArrayLike | None,
    ranges: ArrayLike | None,
    bearing_edges: ArrayLike | None = None,
    bearings: ArrayLike | None = None,
    *,
    range_sigmas: ArrayLike | None = None,
    bearing_sigmas: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    refine: bool = True,
    solver: Literal["tuned", "paper"] = "tuned",
) -> NetworkFix:
    """Find N positions in n dimensions from R ranges and B bearings.

    Args:
        node_count: N, the number of positions sought.
        anchors: (A, n) known places. In an edge, anchor k has the index N + k.
        range_edges: (R, 2) pairs of indices.
        ranges: (R,) the distance within each pair.
        bearing_edges: (B, 2) pairs (i, j) of indices.
        bearings: (B, n) the direction from j to i, in the anchors' frame.
        range_sigmas: Standard deviations, one or (R,). Without sigmas all terms weigh the same, and the
            covariances are scaled by the residuals.
        bearing_sigmas: The same for the bearings, in radians.
        bounds: (2, n) least and greatest corner of the room. They choose between mirror images.
        initial: (N, n) positions to start from, such as the last answer. A good start saves time.
        refine: Go on from the convex relaxation's answer to a minimum of the true cost.
        solver: How to solve the relaxation: "tuned", or "paper" for its Algorithm 1.

    Raises:
        ValueError: If an argument is malformed. Poor geometry is no error: see `NetworkFix.statuses`.
    """
    if solver not in _RELAXATIONS:
        raise InputError(f"solver must be 'tuned' or 'paper', not {solver!r}")
    cost, origin = centred_cost(
        node_count, anchors, range_edges, ranges, bearing_edges, bearings, range_sigmas, bearing_sigmas
    )
    room = checked_bounds(bounds, cost.dimension)
    room = None if room is None else room - origin
    start = None if initial is None else checked("initial", initial, node_count, cost.dimension) - origin

    relax = _RELAXATIONS[solver]
    if refine:
        solution = search(cost, room, start, relax)
    else:
        guess = first_guess(cost, room) if start is None else start
        solution, _ = relax(cost, guess, gradient_tolerance(cost, 1e-8))
    return NetworkFix(solution + origin, cost, solution, room, refine)
