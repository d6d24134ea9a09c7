"""Ties a factor to the robots' states at a knot, through the motion between the knot and each stamp."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, MAP, Factor, Frames, Observation
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import exps, skews

BODY = 13  # values in a `Body`


def mount_variables(sensor: str) -> tuple[Variable, Variable]:
    """Return what a survey may free of a sensor: a shift of its stamps, and one of its mount in the robot's frame."""
    return Variable("time", sensor, (0.0,)), Variable("lever", sensor, (0.0, 0.0, 0.0))


@dataclass(eq=False)
class Term:
    """One kind of factor on n observations.

    Its values are, for each: the factor's own variables, the observer's `Body`, the target's if `two_bodies`,
    and the `mount_variables` if `mounted`.
    """

    factor: Factor[Any]
    observations: Sequence[Observation]
    shares: Array  # (n,) how much of an independent measurement each is
    lags: Array  # (n,) seconds from the knot to the stamp
    # (n, 6) the twist that odometry or a gyroscope adds to the state's own, in the body's frame
    observer_rates: Array | None = None
    target_rates: Array | None = None
    two_bodies: bool = False
    mounted: bool = False
    # (n, 6) stands in for the observer's own twist as its stamps shift. Were that a state, any shift would let
    # it follow the noise, and the best fit would have a shift where there is none.
    path_twists: Array | float = 0.0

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
        own = values.shape[1] - BODY * (1 + self.two_bodies) - 4 * self.mounted
        observers = _Moving(values[:, own : own + BODY], self.lags, self.observer_rates)
        frames = observers.frames
        if self.mounted:
            sweeps = observers.twists - values[:, own + 6 : own + 12] + self.path_twists
            moves = sweeps * values[:, -4:-3]
            frames = Frames(frames.positions + moves[:, :3], exps(moves[:, 3:]) @ frames.rotations)
            shifts = turned(frames.rotations, values[:, -3:])
            frames = Frames(frames.positions + shifts, frames.rotations)
        targets = None
        if self.two_bodies:
            lags = self.lags + values[:, -4] if self.mounted else self.lags
            targets = _Moving(values[:, own + BODY : own + 2 * BODY], lags, self.target_rates)
        linear = self.factor.linearize(frames, targets.frames if targets else MAP, values[:, :own])
        if self.mounted:  # the shift turns with the robot
            linear.by_observer[:, :, 3:] -= linear.by_observer[:, :, :3] @ skews(shifts)
        blocks = [linear.by_own, *observers.by_state(linear.by_observer)]
        if targets:
            blocks += targets.by_state(linear.by_target)
        if self.mounted:
            by_time = linear.by_observer @ sweeps[:, :, None]
            blocks += [
                by_time + blocks[-1] if targets else by_time,
                linear.by_observer[:, :, :3] @ frames.rotations,
            ]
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
