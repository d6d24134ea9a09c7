"""What ties a run together besides its measurements: motion, fading, and where each variable starts."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.least_squares import Block
from hybridloc_ros.core.processes import STEP, Body, Process
from hybridloc_ros.core.tuning import LOSSES
from hybridloc_ros.core.variables import HELD, Layout
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import composed
from hybridloc_ros.localization.motion import inputs_of
from hybridloc_ros.localization.smoother.chain import Chain
from hybridloc_ros.localization.smoother.run import Run

_STRIDE = 5  # knots over which travel is measured, so that the filter's jitter does not count


class Prior(Protocol):
    """Residuals that are no measurement's."""

    def linearize(self, values: Array) -> Block:
        """Return them at some values."""


class MotionPrior:
    """Every step that one process makes."""

    def __init__(self, run: Run, process: Process, bodies: Mapping[int, Body], chain: Chain) -> None:
        before, after, inputs, factors = [], [], [], []
        size = len(process.groups)
        for robot, body in bodies.items():
            knots = np.array([k for k, step in enumerate(run.processes[robot]) if k and step is process], int)
            before.append(chain.gather([*process.states(body), *process.parameters(body)], knots - 1))
            after.append(chain.gather(process.states(body), knots))
            inputs += [inputs_of(process, run.reckonings[robot][knot]) for knot in knots]
            learned = run.noise_factors.get(robot)
            factors.append(np.ones((len(knots), size)) if learned is None else learned[knots, :size])
        self._process, self._inputs = process, np.array(inputs)
        self._before, self._after = np.vstack(before), np.vstack(after)
        self._free = (chain.unknowns[self._after[0]] != HELD).nonzero()[0]
        self._factors = np.vstack(factors)[:, self._free, None]
        self._unknowns = chain.unknowns[np.hstack([self._before, self._after[:, self._free]])]
        self._whiten: Array | None = None  # the noise depends on the inputs alone

    def linearize(self, values: Array) -> Block:
        """Compare each knot's states with what the process makes of the knot before."""
        states, jacobians, noises = self._process.advance(values[self._before], self._inputs)
        if self._whiten is None:
            self._whiten = np.linalg.inv(
                np.linalg.cholesky(noises[:, self._free][:, :, self._free] * self._factors)
            )
        gaps = values[self._after] - states
        gaps[:, 3:6] = composed(values[self._after[:, 3:6]], -states[:, 3:6])
        slopes = np.concatenate([-self._whiten @ jacobians[:, self._free], self._whiten], axis=2)
        return Block.heavy_tailed(
            turned(self._whiten, gaps[:, self._free]), slopes, self._unknowns, LOSSES.jolt
        )


class FadingPrior:
    """Every step of every Gauss-Markov error."""

    def __init__(self, run: Run, chain: Chain) -> None:
        positions = np.zeros((len(run.knots), len(run.scene.robots) + 1, 3))
        for robot in run.processes:
            positions[:, robot] = run.positions(robot)
        travel = _travel(positions)
        pairs, weights = [np.zeros((0, 2), int)], [np.zeros((0, 2))]
        for key, variable in chain.variables.items():
            if not variable.fades:
                continue
            columns, (factor,) = chain.columns[key], run.noise.lasting_factors([variable])
            knots = columns[:, 0].nonzero()[0]
            earlier = np.where(knots[:, None] > 0, columns[knots - 1], 0)  # where it starts, it is its prior
            shares = Layout([variable]).fading.kept(STEP, travel[knots], positions[knots]) * (
                earlier[:, :1] > 0
            )
            for index, kept in zip(np.flatnonzero(variable.sigmas), shares.T, strict=True):
                sigmas = variable.sigmas[index] * np.sqrt(factor * (1 - kept**2))
                pairs.append(np.column_stack([earlier[:, index], columns[knots, index]]))
                weights.append(np.column_stack([-kept / sigmas, 1 / sigmas]))
        self._pairs, self._weights = np.vstack(pairs), np.vstack(weights)
        self._unknowns = chain.unknowns[self._pairs]

    def linearize(self, values: Array) -> Block:
        """Compare each value with what is kept of the one before."""
        errors = (self._weights * values[self._pairs]).sum(axis=1, keepdims=True)
        return Block(errors, self._weights[:, None], self._unknowns, float((errors * errors).sum()))


class StartPrior:
    """The priors of the constants, and of the states at the knots where they begin.

    A bias or a twist is about zero. A pose or a height is held only loosely, near where the descent starts.
    """

    def __init__(self, chain: Chain, start: Array) -> None:
        own, placed = [], np.full(chain.size, False)
        for key, variable in chain.variables.items():
            columns = chain.columns[key]
            if columns.ndim == 2:
                exists = columns[:, 0] > 0
                columns = columns[exists & ~np.append(False, exists[:-1]) & (not variable.fades)].ravel()
            own.append(columns[chain.sigmas[columns] > 0])
            placed[columns] = variable.is_pose or variable.kind == "usual height"
        self._chain, self._centres = chain, start * placed
        self._unknowns = chain.unknowns[np.concatenate(own)]
        self._sigmas = chain.sigmas[chain.free[self._unknowns], None]

    def linearize(self, values: Array) -> Block:
        """Compare the values with the priors' means."""
        errors = self._chain.minus(values, self._centres)[self._unknowns, None] / self._sigmas
        return Block.heavy_tailed(errors, 1 / self._sigmas[:, None], self._unknowns[:, None], LOSSES.odd_bias)


def _travel(positions: Array) -> Array:
    """Return the metres (K, r) of each robot's step to each knot."""
    padded = np.pad(positions, ((_STRIDE, _STRIDE), (0, 0), (0, 0)), mode="edge")
    return np.asarray(np.linalg.norm(padded[2 * _STRIDE :] - padded[: -2 * _STRIDE], axis=2) / (2 * _STRIDE))
