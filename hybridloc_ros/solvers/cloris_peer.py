"""CLORIS without a centre: what one node does with its own edges and what it hears from its neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.solvers.cloris import NetworkFix
from hybridloc_ros.solvers.network.arguments import centred_cost
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.mirrors import find_mirrors
from hybridloc_ros.solvers.network.refinement import damped_step
from hybridloc_ros.solvers.network.relaxation import tuned
from hybridloc_ros.solvers.network.search import likely_room, search

_RELAXED_ROUNDS = 20  # how long a new node follows the convex relaxation
_CONFINED_ROUNDS = 100  # how long it is kept inside the room, while the team sorts out its sides
_ROUNDS_BETWEEN_FLIPS = 10
_STEP = 0.7  # of the way to the node's own optimum, since its neighbours move too
_DAMPING = 0.01


class Peer:
    """One node's estimate of its own position. Call `update` at a steady rate, and send out what it returns.

    Args:
        anchors: (A, n) the site's known places, which suggest the side to take when there are no bounds.
        bounds: (2, n) least and greatest corner of the room. They choose between mirror images.

    Attributes:
        fix: The last estimate as a network of one node, whose status and covariance take the neighbours'
            positions as exact. None until there is one.
    """

    def __init__(self, anchors: Array, bounds: Array | None = None) -> None:
        self.fix: NetworkFix | None = None
        self._bounds, self._room = bounds, likely_room(anchors, bounds)
        self._rounds = 0

    def shift(self, move: Array) -> None:
        """Move the estimate by what is known of the node's own motion."""
        if self.fix is not None:
            self.fix = replace(self.fix, positions=self.fix.positions + move)

    def update(
        self,
        range_ends: Sequence[Array],
        ranges: ArrayLike,
        bearing_ends: Sequence[Array],
        bearings: ArrayLike,
        *,
        range_sigmas: ArrayLike | None = None,
        bearing_sigmas: ArrayLike | None = None,
    ) -> Array:
        """Take one step, and return the (n,) position.

        Give every edge that touches this node, whichever end measured it. An end is an anchor's position or
        a neighbour's latest, and a bearing points from its end to this node. The rest is as in `cloris`.
        """
        edges = [(0, 1 + end) for end in range(len(range_ends) + len(bearing_ends))]
        ranged, sighted = edges[: len(range_ends)], edges[len(range_ends) :]
        ends = [*range_ends, *bearing_ends]
        cost, origin = centred_cost(1, ends, ranged, ranges, sighted, bearings, range_sigmas, bearing_sigmas)
        room = None if self._room is None else self._room - origin
        bounds = None if self._bounds is None else room
        if self.fix is None:
            position = search(cost, bounds, None, tuned)
        else:
            position = self._step(cost, self.fix.positions - origin, room)
        self.fix = NetworkFix(position + origin, cost, position, bounds, _refined=True)
        return np.array(self.fix.positions[0])

    def _step(self, cost: NetworkCost, position: Array, room: Array | None) -> Array:
        """Take a Gauss-Newton step, and now and then try the mirror image.

        There is no momentum: with late messages it gains little, and it can set the team swinging.
        """
        self._rounds += 1
        relaxed = self._rounds <= _RELAXED_ROUNDS
        offsets = cost.offsets(position)
        weights = cost.weights_at(None if relaxed else offsets)
        gradient = cost.gradient(cost.misses(offsets, relaxed=relaxed), weights)
        position = position + _STEP * damped_step(cost, offsets, weights, _DAMPING, -gradient)
        if room is not None and self._rounds <= _CONFINED_ROUNDS:
            position = np.clip(position, *room)
        if not relaxed and self._rounds % _ROUNDS_BETWEEN_FLIPS == 0:
            mirrors = find_mirrors(cost, position, cost.components, cost.noise(position), room)
            return mirrors.positions if mirrors.better[0] else position
        return position
