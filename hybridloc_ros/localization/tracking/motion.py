"""How robots move from one knot to the next: by odometry where there is any, else by inertia.

The noise figures here are starting values, which `agility` adapts to each robot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import exps, skews

STEP = 0.1  # seconds between knots
SIZE = 13  # of a state: pose (6), twist (6), home
HOME = 12

# By inertia, for x, y, z, roll, pitch and yaw: the acceleration's spectral density, and the seconds in which
# a speed is forgotten.
_ACCELERATION = np.array([0.5, 0.5, 0.1, 0.05, 0.05, 0.3])
_PERSISTENCE = np.array([5.0, 5.0, 2.0, 0.5, 0.5, 3.0])
# Indoors, whatever goes up soon comes down. For bounded motion, the expected acceleration per metre from the
# usual height is (typical speed / typical excursion) squared. The usual height itself wanders.
_SPRING, _WANDER = 1.0, 0.002

# By odometry: the variance that each metre, each radian and each second adds to the pose.
_PER_METRE = np.array([1e-3, 1e-3, 1e-4, 1e-5, 1e-5, 5e-6])
_PER_RADIAN = np.array([3e-3, 3e-3, 1e-5, 1e-5, 1e-5, 5e-4])
_PER_SECOND = np.array([1e-5, 1e-5, 1e-5, 1e-6, 1e-6, 2e-6])

# The variances of an unknown twist, and of home from the present height.
UNKNOWN_MOTION = np.array([1.0, 1.0, 0.3, 0.3, 0.3, 0.7, 0.5]) ** 2


@dataclass(frozen=True, eq=False)
class States:
    """Of n robots' centres, or of robots at many knots. Everything is along the map's axes."""

    positions: Array  # (n, 3)
    rotations: Array  # (n, 3, 3)
    twists: Array  # (n, 6)
    homes: Array  # (n,) the height that each tends back to

    @classmethod
    def joined(cls, parts: Sequence["States"]) -> "States":
        """Concatenate."""
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True))
        )

    def take(self, index: Array | slice) -> "States":
        """Select some."""
        return States(self.positions[index], self.rotations[index], self.twists[index], self.homes[index])

    def plus(self, steps: Array) -> "States":
        """Apply steps (n, SIZE)."""
        rotations = exps(steps[:, 3:6]) @ self.rotations
        return States(
            self.positions + steps[:, :3],
            rotations,
            self.twists + steps[:, 6:12],
            self.homes + steps[:, HOME],
        )

    def steps_to(self, other: "States") -> Array:
        """Return the steps (n, SIZE) that nudge these states onto others."""
        turns = Rotation.from_matrix(other.rotations @ self.rotations.swapaxes(1, 2)).as_rotvec()
        return np.column_stack(
            [other.positions - self.positions, turns, other.twists - self.twists, other.homes - self.homes]
        )


class Transition(NamedTuple):
    """The states one step on, with their derivatives and the noise that the step adds."""

    states: States
    by_state: Array  # (n, SIZE, SIZE)
    by_bias: Array  # (n, SIZE, 4)
    noise: Array  # (n, SIZE, SIZE)


def free_states(*, planar: bool) -> Array:
    """Return a mask (SIZE,) of what is estimated."""
    return np.array([True, True, False, False, False, True] * 2 + [False] if planar else [True] * SIZE)


def advance(states: States, odometry: Array, biases: Array, factors: Array, free: Array) -> Transition:
    """Move n states by one step.

    Args:
        states: Where they are.
        odometry: (n, 6) each one's step in its own frame; NaN where there is none.
        biases: (n, 4) of the odometry: scale, heading drift, turn scale and pivot.
        factors: (n, 6) on the noise of each axis.
        free: From `free_states`.
    """
    driven = ~np.isnan(odometry[:, 0])
    steps, by_state = np.zeros((len(driven), SIZE)), np.zeros((len(driven), SIZE, SIZE))
    by_bias, noise = np.zeros((len(driven), SIZE, 4)), np.zeros_like(by_state)
    if driven.any():
        parts = _drive(states.take(driven), odometry[driven], biases[driven], factors[driven])
        steps[driven], by_state[driven], noise[driven], by_bias[driven] = parts
    if not driven.all():
        steps[~driven], by_state[~driven], noise[~driven] = _coast(states.take(~driven), factors[~driven])
    both = free[:, None] & free
    return Transition(states.plus(steps * free), by_state * both, by_bias * free[:, None], noise * both)


def _constant_parts() -> tuple[Array, Array, Array]:
    """Return what never changes: the transitions by inertia and by odometry, and the inertial noise."""
    decay = np.exp(-STEP / _PERSISTENCE)
    coasting, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
    coasting[:6, 6:12], coasting[6:12, 6:12] = np.diag(STEP * (1 + decay) / 2), np.diag(decay)
    coasting[8, 2], coasting[8, HOME] = -_SPRING * STEP, _SPRING * STEP
    noise[:12, :12] = np.kron([[STEP**3 / 3, STEP**2 / 2], [STEP**2 / 2, STEP]], np.diag(_ACCELERATION))
    noise[HOME, HOME] = _WANDER * STEP
    # With odometry the twist and home are unused. They wait at their prior for the moment when it stops.
    driving = np.diag([1.0] * 6 + [0.0] * 7)
    driving[HOME, 2] = 1
    return coasting, driving, noise


_COASTING, _DRIVING, _COASTING_NOISE = _constant_parts()


def _coast(states: States, factors: Array) -> tuple[Array, Array, Array]:
    """Keep the twist, fading. The level velocity turns with the heading, as most robots' does."""
    linear = np.column_stack([states.positions, np.zeros_like(states.positions), states.twists, states.homes])
    moved = linear @ _COASTING.T
    by_state = np.tile(_COASTING, (len(linear), 1, 1))
    by_state[:, 3:6, 3:6] = exps(moved[:, 3:6])
    veer = exps(moved[:, 3:6] * [0, 0, 1])[:, :2, :2]
    moved[:, 6:8] = turned(veer, moved[:, 6:8])
    by_state[:, 6:8, 6:8] = veer * _COASTING[6, 6]
    by_state[:, 6:8, 11] = moved[:, [7, 6]] * [-1, 1] * _COASTING[5, 11]
    scales = np.column_stack([factors, factors, np.ones(len(linear))])
    return moved - linear, by_state, _COASTING_NOISE * scales[:, :, None]


def _drive(
    states: States, odometry: Array, biases: Array, factors: Array
) -> tuple[Array, Array, Array, Array]:
    """Follow the odometry, corrected by its biases."""
    shifts, turns = turned(states.rotations, odometry[:, :3]), turned(states.rotations, odometry[:, 3:])
    by_bias = np.zeros((len(shifts), SIZE, 4))
    by_bias[:, :3, 0], by_bias[:, 5, 1], by_bias[:, 5, 2] = shifts, STEP, turns[:, 2]
    by_bias[:, :3, 3] = turns[:, 2:] * states.rotations[:, :, 1]
    steps = np.column_stack([shifts, turns, -states.twists, states.positions[:, 2] - states.homes])
    steps += turned(by_bias, biases)
    by_state = np.tile(_DRIVING, (len(shifts), 1, 1))
    by_state[:, :3, 3:6] = -skews(steps[:, :3])
    metres, radians = np.sqrt((odometry.reshape(-1, 2, 3) ** 2).sum(axis=2)).T[:, :, None]
    variances = np.empty((len(shifts), SIZE))
    variances[:, :6] = (metres * _PER_METRE + radians * _PER_RADIAN + STEP * _PER_SECOND) * factors
    variances[:, 6:] = UNKNOWN_MOTION
    return steps, by_state, variances[:, :, None] * np.eye(SIZE), by_bias
