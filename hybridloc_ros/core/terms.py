"""Ties a factor to the robots' states at a knot, through the motion between the knot and each stamp."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, MAP, Factor, Frames, Observation
from hybridloc_ros.geometry.rotations import exps

BODY = 13  # values in a `Body`


@dataclass(eq=False)
class Term:
    """One kind of factor on n observations.

    Its values are, for each: the factor's own variables, the observer's `Body`, and the target's if `two_bodies`.
    """

    factor: Factor[Any]
    observations: Sequence[Observation]
    shares: Array  # (n,) how much of an independent measurement each is
    lags: Array  # (n,) seconds from the knot to the stamp
    # (n, 6) the twist that odometry or a gyroscope adds to the state's own, in the body's frame
    observer_rates: Array | None = None
    target_rates: Array | None = None
    two_bodies: bool = False

    @classmethod
    def of(
        cls, kind: type[Factor[Any]], observations: Sequence[Observation], shares: Array, lags: Array
    ) -> "Term":
        """Make a term of bodies that have no odometry."""
        two_bodies = any(observation.target != FIXED for observation in observations)
        return cls(kind(observations), observations, shares, lags, two_bodies=two_bodies)

    @property
    def kind(self) -> type[Factor[Any]]:
        """Of its factor."""
        return type(self.factor)

    @cached_property
    def robots(self) -> Array:
        """(2, n) the observers and the targets."""
        return np.array([(observation.observer, observation.target) for observation in self.observations]).T

    @cached_property
    def curvatures(self) -> tuple[float, float]:
        """The greatest second derivatives by a move and by a turn, in sigmas."""
        factor = self.factor
        by_move = 0.0 if factor.bends is None else float((factor.bends / factor.sigmas).max())
        return by_move, 1 / float(factor.sigmas.min()) if factor.angular else 0.0

    def set_rates(self, rates: Array | None) -> None:
        """Take each observer's and target's twist from those of all robots, with the map's last."""
        self.observer_rates, self.target_rates = (None, None) if rates is None else rates[self.robots]

    def linearize(self, values: Array) -> tuple[Array, Array]:
        """Return the residuals (n, m) and their derivatives (n, m, k), given the values (n, k)."""
        own = values.shape[1] - BODY * (1 + self.two_bodies)
        observers = _Moving(values[:, own : own + BODY], self.lags, self.observer_rates)
        targets = _Moving(values[:, own + BODY :], self.lags, self.target_rates) if self.two_bodies else None
        linear = self.factor.linearize(observers.frames, targets.frames if targets else MAP, values[:, :own])
        blocks = [linear.by_own, *observers.by_state(linear.by_observer)]
        if targets:
            blocks += targets.by_state(linear.by_target)
        return linear.residuals, np.concatenate(blocks, axis=2)


class _Moving:
    """Bodies, carried from their knots to the stamps at a steady twist."""

    def __init__(self, values: Array, lags: Array, rates: Array | None) -> None:
        rotations, self.twists = exps(values[:, 3:6]), values[:, 6:12]
        if rates is not None:
            self.twists = self.twists + (rates.reshape(-1, 2, 3) @ rotations.swapaxes(1, 2)).reshape(-1, 6)
        self._lags = lags[:, None] + values[:, 12:]
        moves = self.twists * self._lags
        self.frames = Frames(values[:, :3] + moves[:, :3], exps(moves[:, 3:]) @ rotations)

    def by_state(self, by_pose: Array) -> list[Array]:
        """Return derivatives by the pose, the twist and the delay. The move is taken as small."""
        return [by_pose, by_pose * self._lags[:, :, None], by_pose @ self.twists[:, :, None]]
