"""The descent on a survey's graph, and what is learned of the sensors between two descents."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.graph import OFF_AXIS, RANGE_MODEL, Graph
from hybridloc_ros.calibration.survey.guide import GuidePrior
from hybridloc_ros.calibration.survey.motion import STEERING
from hybridloc_ros.calibration.survey.readings import Readings, Ties
from hybridloc_ros.calibration.survey.state import Residuals, State
from hybridloc_ros.core import losses
from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.least_squares import Block, descend
from hybridloc_ros.core.variables import HELD

_LEAST_TURN = 0.12  # rad, root mean square, that shows a lever arm
_JOLT, _ODD_BIAS = 30.0, 9.0  # the costs from which a step's error, and a constant, turn heavy-tailed
_RIDGE = 1e-4  # in place of a prior of 100 m and rad, for what nothing fixes
_WORTHWHILE = 0.1  # of a sensor's variance, that a bias must explain


class Fit(NamedTuple):
    """A minimum of the cost."""

    state: State
    cost: float


@dataclass
class Adjustment:
    """One descent on a graph."""

    graph: Graph
    pinned: Collection[int] = ()  # the bodies that stay where they are
    used: Mapping[Residuals, Array] = field(default_factory=dict)  # which readings count; by default all
    more: Sequence[Residuals] = ()
    idle: Collection[str] | None = (
        None  # the kinds of constant that keep their values; by default the graph's
    )
    level: Collection[int] = ()  # the bodies that keep their heights

    def __post_init__(self) -> None:
        graph, index = self.graph, self.graph.index
        self.residuals = [*graph.sensed, *graph.motion, *self.more]
        poses, count = np.full((index.bodies, 6), True), len(index.keyframes)
        poses[:count, 2:5] = not graph.scene.site.planar
        poses[list(graph.beacons.values()), 3:] = poses[list(self.pinned)] = False
        self._sigmas = np.array(index.sigmas)
        poses[list(self.level), 2] = False
        constants, idle = self._sigmas > 0, graph.idle if self.idle is None else self.idle
        for (kind, _), places in index.constants.items():
            # Only turning shows a lever arm. Along an axis that never turns, noise would pass for evidence.
            constants[places] &= ~graph.unturned if kind == "lever" and kind not in idle else kind not in idle
        self._constants, self.free = np.flatnonzero(constants), np.append(poses, constants)
        self.unknowns = np.where(self.free, np.cumsum(self.free) - 1, HELD)  # for each place in a step
        self.border = int(poses[:count].sum())  # the first unknown that is not a keyframe's

    def fit(self, start: State, *, rough: bool = False) -> Fit:
        """Descend. From a `rough` start good readings look like outliers, so the knee comes down in steps."""
        state, cost = start, math.inf
        for wider in (100, 10, 1) if rough else (1,):
            state, cost = descend(self, state, losses.KNEE * wider, 3e-4 * wider)
        return Fit(state, cost)

    def linearize(self, values: State, knee: float) -> list[Block]:
        """Return the residuals at some values."""
        blocks = []
        for each in self.residuals:
            (errors, slopes), unknowns = each.linearize(values), self.unknowns[each.columns]
            if isinstance(each, Readings | Ties | GuidePrior):
                shares = each.shares * self.used.get(each, 1.0)
                blocks.append(Block.robust(errors, slopes, unknowns, each.sigmas, shares, knee))
            else:
                sigmas = each.sigmas
                blocks.append(
                    Block.heavy_tailed(errors / sigmas, slopes / sigmas[:, :, None], unknowns, _JOLT)
                )
        sigmas = self._sigmas[self._constants, None]
        unknowns = self.unknowns[6 * self.graph.index.bodies + self._constants, None]
        errors = values.constants[self._constants, None] / sigmas
        # With a heavy tail, the scale of the odometry's turns could change its sign, and suit a mirror image.
        firm = np.isin(self._constants, self.graph.index.constants[STEERING.key])
        return blocks + [
            Block.heavy_tailed(errors[rows], 1 / sigmas[rows, None], unknowns[rows], onset)
            for rows, onset in ((~firm, _ODD_BIAS), (firm, 1e9))
        ]

    def step(self, values: State, blocks: Sequence[Block], damping: float) -> State:
        """Return the values after a damped Gauss-Newton step."""
        step = np.zeros(len(self.free))
        step[self.free] = self._solver(blocks, damping + 10 * _RIDGE).solution()
        return values.plus(step)

    def solver(self, state: State) -> ChainSolver:
        """Factorise the normal equations at a state."""
        return self._solver(self.linearize(state, losses.KNEE), _RIDGE)

    def _solver(self, blocks: Sequence[Block], damping: float) -> ChainSolver:
        blocks = [block for block in blocks if block.errors.size]
        return ChainSolver(blocks, np.array([0, self.border]), int(self.free.sum()), damping)


def with_measured(graph: Graph, state: State) -> State:
    """Put the measured landmarks where the site has them."""
    positions, rotations = state.positions.copy(), state.rotations.copy()
    for name in graph.index.landmarks.keys() & graph.draft.measured.keys():
        pose, body = graph.draft.measured_pose(name), graph.index.landmarks[name]
        positions[body], rotations[body] = pose.position, pose.rotation
    return replace(state, positions=positions, rotations=rotations)


def learn_noise(graph: Graph, state: State, pinned: Collection[int] = ()) -> float:
    """Weigh each kind of residual by its scatter at a minimum, allowing for the share that the fit absorbs.

    Return the largest factor by which a noise has changed.
    """
    for each in (*graph.readings, *graph.motion):
        each.follow(state)
    if graph.cameras:
        seen = state.rotations[np.concatenate([each.between.before for each in graph.cameras])]
        graph.unturned = seen.var(axis=0).sum(axis=0) < _LEAST_TURN**2
    problem, change = Adjustment(graph, pinned), 1.0
    solver = problem.solver(state)
    noise = np.random.default_rng(0).normal(size=(solver.jacobian.shape[0], 4))
    left = noise - solver.jacobian @ solver.solve(solver.jacobian.T @ noise)
    for each in problem.residuals:
        own, left = np.split(left, [each.stated.size])
        errors, before = abs(each.linearize(state).errors) / each.sigmas, each.factors.copy()
        for name in dict.fromkeys(each.rows):
            rows = np.array([row == name for row in each.rows])
            expected = np.quantile(abs(own.reshape(*errors.shape, -1)[:, rows]), 0.7)
            if expected > 0.2 and len(errors) >= 10:
                ratio = np.quantile(errors[:, rows], 0.7) / expected
                each.factors[rows] = np.clip(each.factors[rows] * ratio, *each.limits)
        change = max(change, *(each.factors / before), *(before / each.factors))
    return change


def free_biases(graph: Graph, fit: Fit, pinned: Collection[int] = ()) -> Fit:
    """Let the radios, and the cameras, have their biases from now on if those explain enough of the residuals.

    A real bias is no straight line. An offset that is not needed bends the map to follow that curve.
    """
    # The levers between a robot's radios are too short a ruler for the ranges' scale.
    radio = {*RANGE_MODEL[: 4 if pinned or graph.guide else 3]}
    for kinds, angular in ((radio, False), ({OFF_AXIS}, True)):
        idle = kinds & graph.idle
        places = [p for (kind, _), own in graph.index.constants.items() if kind in idle for p in own]
        if any(graph.index.sigmas[place] for place in places):
            # The cost that the noise alone would have, for a radio at no less than its stated sigma
            usual = sum(
                each.shares.sum() * (len(each.rows) if angular else max(each.factors[0] ** -2, 1.0))
                for each in graph.sensed
                if each.angular == angular
            )
            richer = Adjustment(graph, pinned, idle=graph.idle - kinds).fit(fit.state)
            if fit.cost - richer.cost > 9 + _WORTHWHILE * usual:
                fit, graph.idle = richer, graph.idle - kinds
    return fit
