"""Tests an IMU by its own readings. Gravity is always there, so most mistakes show in them."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP, YAW
from hybridloc_ros.core.tuning import FAILURES, PRIORS
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps
from hybridloc_ros.localization.imu_log import ImuStep

STEPS, _EVERY = 15, 3  # that are judged together, and between two judgements
SILENT = "it is silent, or repeats one sample; check its driver and its topic"
_TILTED = "gravity is not along the robot's z axis; check the orientation of its mount"
_FASTEST_TURN = 8.0  # rad/s, sustained
_HARDEST_PUSH = 5.0  # m/s^2, sustained
_STEEPEST_FLOOR = 0.5  # rad
_CLIPPED = 0.2  # the share of samples that lie exactly at an extreme
_QUIET = 0.05  # rad/s by which the steps of an IMU at rest may differ, at most


class ImuScreen(NamedTuple):
    """What one IMU's latest steps show."""

    flaw: str = ""  # why it is left out
    age: int = 0  # knots since that changed
    steps: tuple[ImuStep, ...] = ()
    upright: bool = (
        False  # it has once had gravity along z, so its mount is right and any tilt is the robot's
    )
    flawless: int = STEPS  # knots since it last showed a flaw
    steady: float | None = None  # its rate of turn, if that has only had white noise on it

    def after(self, step: ImuStep | None, *, level: bool) -> "ImuScreen":
        """Return it one knot on. A `level` robot is one that is known not to tilt."""
        if step is None:
            return ImuScreen(SILENT, self.age + 1 if self.flaw == SILENT else 0, (), self.upright)
        steps = (*self.steps[1 - STEPS :], step)
        later = self._replace(age=self.age + 1, steps=steps, flawless=self.flawless + 1)
        if self.steps and later.age % _EVERY:
            return later
        flaw, whole = _flaw(steps, level=level), len(steps) == STEPS
        if flaw and not (flaw == _TILTED and self.upright and not level):
            return ImuScreen(flaw, later.age * (self.flaw not in ("", SILENT)), steps, self.upright, 0)
        if later.flawless < 2 * STEPS and self.flaw not in ("", SILENT):  # a wrong unit shows only in motion
            return later
        return ImuScreen(
            "", later.age, steps, self.upright or whole, later.flawless, _steady(steps) if whole else None
        )

    @property
    def cause(self) -> str:
        """The flaw, once it has lasted."""
        return self.flaw if self.age * STEP > FAILURES.naming_delay / (1 + (self.flaw != SILENT)) else ""


def _steady(steps: Sequence[ImuStep]) -> float | None:
    """Return the mean rate of turn, unless the steps' forces or rates vary more than their noise explains."""
    means = np.array([step.inputs[3:9] for step in steps]) / STEP
    spreads, noises = means.var(axis=0), np.square(means[1:] - means[:-1]).mean(axis=0) / 2
    white = (spreads < 3.5 * noises + 1e-12).all() and spreads[:3].max() < _QUIET**2
    return float(means[:, YAW - 3].mean()) if white else None


def _flaw(steps: Sequence[ImuStep], *, level: bool) -> str:
    deltas = np.array([step.inputs[:9] for step in steps])
    turns, forces = deltas[:, 3:6], deltas[:, 6:] / STEP
    samples, force = np.vstack([step.samples for step in steps[-5:]]), forces.mean(axis=0)
    size = float(np.linalg.norm(force))
    if abs(size - 1) < 0.25 and abs(np.linalg.norm(samples[:, :3], axis=1) - 1).mean() < 0.2:
        return "its accelerations are in g; they must be in m/s^2"
    if np.linalg.norm(samples[:, :3], axis=1).mean() < _HARDEST_PUSH:
        return "its accelerations lack gravity; they must read 9.81 m/s^2 upward at rest"
    if size > 30:
        return "its accelerations are far too large; they must be in m/s^2"
    attitudes = np.array(list(accumulate(exps(turns[:-1]), np.matmul, initial=IDENTITY)))
    swirl = turned(attitudes, forces).var(axis=0).sum() - 2 * forces.var(axis=0).sum()
    if swirl > _HARDEST_PUSH**2 or np.square(samples[:, 3:]).sum(axis=1).mean() > _FASTEST_TURN**2:
        return "it turns far too fast for the gravity that it feels; its rates must be in rad/s, not degrees"
    if force[2] < size * math.cos(_STEEPEST_FLOOR if level else PRIORS.steepest):
        return _TILTED
    return "it is saturated; choose a wider range in its driver" if _saturated(samples) else ""


def _saturated(samples: Array) -> bool:
    """Tell whether a noisy axis often reads exactly its extreme. A coarse or noiseless one repeats other values too."""
    for axis in np.sort(abs(samples), axis=0).T:
        clipped = int((axis > axis[-1] * (1 - 1e-9)).sum())
        rest = axis[:-clipped]
        if (
            clipped > max(_CLIPPED * len(axis), 4)
            and len(rest) > 4
            and len(np.unique(rest)) > 0.7 * len(rest)
        ):
            return True
    return False
