"""Smoothing mode: the best whole trajectory, from the tracker's own residuals and motion model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LONGEST_GAP
from hybridloc_ros.localization.tracking.chain_solver import ChainSolution, solve_chain
from hybridloc_ros.localization.tracking.epochs import lasting_error
from hybridloc_ros.localization.tracking.motion import SIZE, STEP
from hybridloc_ros.localization.tracking.run import Progress, Run, filter_run
from hybridloc_ros.localization.tracking.run_cost import LOOSE_START, Extras, RunCost, Terms
from hybridloc_ros.localization.tracking.sides import Mirror
from hybridloc_ros.measurements import Estimate, Measurement, Message
from hybridloc_ros.problems import Problems

_MOST_ITERATIONS = 25


class Smoothed(NamedTuple):
    """The result of smoothing."""

    estimates: list[Estimate]
    biases: Array


def smooth(
    scene: Scene, messages: Sequence[Message], frequency: float, progress: Progress = iter
) -> Smoothed:
    """Estimate every robot's trajectory from messages in time order."""
    estimates, biases = [], np.zeros_like(scene.biases.sigmas)
    for part in _without_gaps(messages):
        if run := filter_run(scene, part, progress):
            smoother = Smoother(scene, run)
            smoother.descend(progress)
            estimates += smoother.estimates(frequency)
            biases = smoother.run.biases
    return Smoothed(estimates, biases)


class Smoother:
    """Robust Levenberg-Marquardt over a run, and over any extra unknowns with it."""

    def __init__(
        self, scene: Scene, run: Run, extras: Extras | None = None, start: Array = LOOSE_START
    ) -> None:
        self.scene, self.run, self.extras = scene, run, extras
        self._cost = RunCost(scene, run, extras, start)
        self._knots = len(run.steps) // run.robots

    def descend(self, progress: Progress = iter, knee: float = losses.KNEE, tolerance: float = 1e-3) -> float:
        """Step until the cost falls by less than the share `tolerance`, and return it."""
        terms, damping = self._cost.terms(self.run, self.extras, knee), 1e-6
        for _ in progress(range(_MOST_ITERATIONS)):
            solution = self._solve(terms, damping)
            steps = np.zeros((len(self.run.steps), SIZE))
            steps[:, self._cost.free] = solution.blocks.reshape(len(steps), -1)
            of_biases, of_extras = np.split(solution.border, [len(self.run.biases)])
            run = replace(self.run, states=self.run.states.plus(steps), biases=self.run.biases + of_biases)
            extras = self.extras and self.extras.plus(of_extras)
            trial = self._cost.terms(run, extras, knee)
            if trial.cost > terms.cost:
                damping = max(10 * damping, 1.0)
                continue
            gain, terms = terms.cost - trial.cost, trial
            self.run, self.extras, damping = run, extras, damping / 10
            if gain <= tolerance * terms.cost:
                break
        return terms.cost

    def covariances(self) -> ChainSolution:
        """Return the covariances of the knots, and of the biases and extras."""
        return self._solve(self._cost.terms(self.run, self.extras), 1e-9, covariances=True)

    def estimates(self, frequency: float) -> list[Estimate]:
        """Sample the trajectories at a steady rate."""
        run, mirror, estimates = self.run, Mirror.of(self.scene.site), []
        axes, blocks = self._cost.free[:6].nonzero()[0], self.covariances().block_covariances
        last = (run.first_knot + self._knots - 1) * STEP
        for robot, start in run.starts.items():
            block = slice(robot * self._cost.width, robot * self._cost.width + len(axes))
            covariances = np.tile(lasting_error(self.scene, robot), (self._knots, 1, 1))
            covariances[:, axes[:, None], axes] += blocks[:, block, block]
            times = np.arange(math.ceil(start * frequency), math.floor(last * frequency) + 1) / frequency
            places = (times / STEP - run.first_knot).clip(0, self._knots - 1)
            earlier = np.minimum(places.astype(int), self._knots - 2)
            a, b = (run.states.take(knot * run.robots + robot) for knot in (earlier, earlier + 1))
            states = a.plus((places - earlier)[:, None] * a.steps_to(b)) if len(times) else a
            for index, time in enumerate(times.tolist()):
                pose = Pose(states.positions[index], states.rotations[index])
                placement = PoseWithCovariance(pose, covariances[round(places[index])])
                placement = mirror.widened(placement) if mirror and not run.sided[robot] else placement
                estimates.append(placement.estimate(time, self.scene, robot))
        return sorted(estimates, key=lambda estimate: estimate.time)

    def _solve(self, terms: Terms, damping: float, *, covariances: bool = False) -> ChainSolution:
        matrix = terms.jacobian.T @ terms.jacobian + damping * sparse.identity(self._cost.unknowns)
        right, size = -terms.jacobian.T @ terms.errors, self.run.robots * self._cost.width
        return solve_chain(matrix, right, self._knots, size, covariances=covariances)


def longest_stretch(messages: Sequence[Message], problems: Problems | None = None) -> list[Message]:
    """Keep what has no time, and of the measurements the longest stretch with no jump in time."""
    timeless = [message for message in messages if not isinstance(message, Measurement)]
    kept = [*timeless, *max(_without_gaps([m for m in messages if isinstance(m, Measurement)]), key=len)]
    if problems and (left_out := len(messages) - len(kept)):
        problems.add(f"measurements over {LONGEST_GAP:g} s away from the main drive are left out", left_out)
    return kept


def _without_gaps(messages: Sequence[Message]) -> Iterator[Sequence[Message]]:
    """Cut messages wherever the tracker would start afresh."""
    start, time = 0, math.inf
    for index, message in enumerate(messages):
        if isinstance(message, Measurement):
            if message.time - time >= LONGEST_GAP:
                yield messages[start:index]
                start = index
            time = message.time
    yield messages[start:]
