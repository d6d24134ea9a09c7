"""Accelerated gradient methods that need no guess: on the convex relaxation, and in extra dimensions."""

from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.solvers.network.cost import NetworkCost

MOST_ITERATIONS = 100_000
_UNFOLDING_ITERATIONS = 300
_EXTRA_DIMENSIONS = 2


def first_guess(cost: NetworkCost, room: Array | None) -> Array:
    """Scatter the nodes a little about the room's centre, or else below the anchors."""
    centre = -cost.span * np.eye(cost.dimension)[-1] if room is None else room.mean(axis=0)
    scatter = np.random.default_rng(0).normal(size=(cost.node_count, cost.dimension))
    return np.asarray(centre + cost.nearby * scatter)


def gradient_tolerance(cost: NetworkCost, share: float) -> float:
    """Return the gradient's norm when each node is pulled by a miss of this share of a typical edge."""
    weight = np.median(cost.weights_at()) if len(cost.edges) else 1.0
    return float(share * weight * cost.span * np.sqrt(cost.node_count))


def algorithm_1(cost: NetworkCost, start: Array, tolerance: float) -> tuple[Array, int]:
    """Run the paper's method until the gradient's norm is `tolerance`; return positions and iterations."""
    weights = cost.weights_at()
    degrees = cost.node_sums(weights * cost.between_nodes)
    anchor_counts = cost.node_sums(weights * ~cost.between_nodes)
    lipschitz = 2 * degrees.max() + anchor_counts.max() or 1.0
    positions = previous = start
    for k in range(1, MOST_ITERATIONS + 1):
        ahead = positions + (k - 2) / (k + 1) * (positions - previous)
        gradient = cost.gradient_at(ahead, weights, relaxed=True)
        positions, previous = ahead - gradient / lipschitz, positions
        if np.vdot(gradient, gradient) <= tolerance**2:
            break
    return positions, k


def tuned(cost: NetworkCost, start: Array, tolerance: float) -> tuple[Array, int]:
    """Do what `algorithm_1` does, with restarts and a step size for each node."""
    weights = cost.weights_at()
    steps, boost = _safe_steps(cost, weights), 1.0
    motion = _Momentum(start)
    last_ahead, last_gradient = start, None
    for k in range(1, MOST_ITERATIONS + 1):
        ahead = motion.ahead()
        gradient = cost.gradient_at(ahead, weights, relaxed=True)
        if np.vdot(gradient, gradient) <= tolerance**2:
            return ahead, k
        # Slack ranges do not pull, so the safe steps are too short: stretch them to the curvature just met.
        if last_gradient is not None and (change := gradient - last_gradient).any():
            allowed = np.vdot(change, ahead - last_ahead) / np.vdot(change, steps * change)
            boost = max(1.0, min(1.05 * boost, float(allowed), 4.0))
        last_ahead, last_gradient = ahead, gradient
        motion.move(ahead - boost * steps * gradient, gradient)
    return motion.positions, MOST_ITERATIONS


def unfold(cost: NetworkCost, positions: Array, rng: np.random.Generator) -> Array:
    """Open the folds that the relaxation leaves, since it lets ranges fall short.

    The network gets extra dimensions, through which a fold can turn over. A fading push away from the
    centre pulls it taut, and a growing pull brings it back to the real dimensions.
    """
    n, padding = cost.dimension, ((0, 0), (0, _EXTRA_DIMENSIONS))
    lifted = replace(cost, anchors=np.pad(cost.anchors, padding), bearings=np.pad(cost.bearings, padding))
    # Equal weights, because a few precise measurements would make everything else move slowly.
    weights = np.ones(len(cost.edges))
    steps = _safe_steps(cost, weights)
    lifts = cost.span * rng.normal(size=(cost.node_count, _EXTRA_DIMENSIONS))
    motion = _Momentum(np.hstack([positions, lifts]))
    # The push spares what no anchor or no range holds, which would drift away and take the centre with it.
    held = (np.bincount(cost.components, cost.node_sums(~cost.between_nodes * 1.0)) > 0)[cost.components]
    held &= cost.node_sums(cost.is_range * 1.0) > 0
    shares = held / max(held.sum(), 1)
    for progress in np.linspace(0, 1, _UNFOLDING_ITERATIONS):
        ahead = motion.ahead()
        gradient = lifted.gradient_at(ahead, weights)
        outward = (ahead - shares @ ahead) * held[:, None]
        radius = np.sqrt(np.vdot(outward, outward) * shares.max()) or 1.0
        step = 0.05 * (1 - progress) ** 2 * cost.span / radius * outward - steps * gradient
        step[:, n:] -= 0.03 * progress**3 * ahead[:, n:]
        motion.move(ahead + step, -step)
    return motion.positions[:, :n]


def _safe_steps(cost: NetworkCost, weights: Array) -> Array:
    """Return (N, 1) step sizes that never raise the cost, each from its node's own edges alone."""
    bounds = cost.node_sums(weights * (1 + cost.between_nodes))
    return np.asarray(1 / np.where(bounds > 0, bounds, np.inf)[:, None])


class _Momentum:
    """Nesterov's momentum, dropped whenever it points uphill."""

    def __init__(self, start: Array) -> None:
        self.positions = start
        self._velocity = np.zeros_like(start)
        self._run = 0

    def ahead(self) -> Array:
        """Return the point to take the next gradient at."""
        return np.asarray(self.positions + self._run / (self._run + 3) * self._velocity)

    def move(self, positions: Array, uphill: Array) -> None:
        """Go to the next iterate."""
        self._velocity, self.positions = positions - self.positions, positions
        self._run = 0 if np.vdot(uphill, self._velocity) > 0 else self._run + 1
