"""The unknowns of a survey, and the form of the residuals on them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.core.variables import Key, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exps


@dataclass(frozen=True, eq=False)
class State:
    """The poses of B bodies, which are the keyframes and then the landmarks, and the sensors' constants."""

    positions: Array  # (B, 3)
    rotations: Array  # (B, 3, 3)
    constants: Array  # (C,)

    def plus(self, step: Array) -> "State":
        """Apply a step (6 B + C,): six numbers for each body, as `Pose.plus` takes them, and then the constants."""
        moves, changes = np.split(step, [6 * len(self.positions)])
        moves = moves.reshape(-1, 6)
        rotations = exps(moves[:, 3:]) @ self.rotations
        return State(self.positions + moves[:, :3], rotations, self.constants + changes)

    def moved(self, pose: Pose) -> "State":
        """Express it in another frame."""
        return replace(self, positions=pose.apply(self.positions), rotations=pose.rotation @ self.rotations)

    def mirrored(self) -> "State":
        """Return its mirror image in the plane y = 0."""
        signs = np.array([1.0, -1.0, 1.0])
        return State(self.positions * signs, self.rotations * np.outer(signs, signs), self.constants)

    def pose(self, body: int) -> Pose:
        """Return one body's."""
        return Pose(self.positions[body], self.rotations[body])


class Index:
    """Where each unknown is in a `State`. Constants are declared as the residuals ask for them."""

    def __init__(self, keyframes: Array, landmarks: Iterable[Landmark]) -> None:
        self.keyframes = keyframes
        self.landmarks = {name: len(keyframes) + row for row, name in enumerate(dict.fromkeys(landmarks))}
        self.bodies = len(keyframes) + len(self.landmarks)
        self.constants: dict[Key, list[int]] = {}
        self.sigmas = [0.0]  # of each constant's prior. The first stays zero, for what is not estimated.

    def declare(self, variable: Variable) -> list[int]:
        """Return the places of a variable among the constants. An error that fades counts as noise instead."""
        if variable.fades:
            return [0] * len(variable.sigmas)
        if variable.key not in self.constants:
            self.constants[variable.key] = [len(self.sigmas) + n for n in range(len(variable.sigmas))]
            self.sigmas += variable.sigmas
        return self.constants[variable.key]

    @property
    def kinds(self) -> set[str]:
        """Those of all constants."""
        return {kind for kind, _ in self.constants}

    def columns(self, bodies: Iterable[Array], constants: Array | list[int]) -> Array:
        """Return the places in a step (n, k) of some bodies, each (n,), and of constants (n, c) or (c,)."""
        poses = np.hstack([6 * each[:, None] + np.arange(6) for each in bodies])
        own = np.broadcast_to(np.array(constants, int), (len(poses), np.shape(constants)[-1]))
        return np.hstack([poses, 6 * self.bodies + own])


class Linear(NamedTuple):
    """Predicted less measured, for n groups of m numbers."""

    errors: Array  # (n, m)
    jacobians: Array  # (n, m, k) by the unknowns at `Residuals.columns`


class Residuals(ABC):
    """Many residuals of one kind. The survey learns a factor on the noise of each name in `rows`."""

    rows: tuple[str, ...]
    limits: tuple[float, float] = (1.0, 1.0)  # on those factors

    def __init__(self, columns: Array, sigmas: Array, shares: Array | None = None) -> None:
        self.columns, self.stated = columns, sigmas
        self.shares = np.ones(len(sigmas)) if shares is None else shares  # (n,) of an independent reading
        self.factors = np.ones(sigmas.shape[1])
        self.slack = np.zeros(sigmas.shape)  # what interpolation between keyframes adds to the noise

    @property
    def sigmas(self) -> Array:
        """(n, m) as they have been learned."""
        return np.asarray(np.hypot(self.stated * self.factors, self.slack))

    def follow(self, state: State) -> None:  # noqa: B027  # most kinds need nothing
        """Take from a fitted state what the residuals depend on, and a descent must not change."""

    @abstractmethod
    def linearize(self, state: State) -> Linear:
        """Compare a state with what was measured."""
