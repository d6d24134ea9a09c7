"""Smoothing mode: the best whole trajectory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import SILENCES
from hybridloc_ros.core.variables import Layout, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import composed, exps
from hybridloc_ros.localization.causes import STAMPS
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.learned import Learned, shared_error
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import stretches
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.localization.smoother.problem import RunProblem
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.measurements import Estimate, Measurement, Message
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.range import RANGE_SCALE


class Smoothed(NamedTuple):
    """The result of smoothing."""

    estimates: list[Estimate]
    learned: Learned


def smooth(
    scene: Scene, messages: Iterable[Message], frequency: float, progress: Progress = iter
) -> Smoothed:
    """Estimate every robot's trajectory from messages in time order."""
    estimates, learned = [], Learned(scene, Gaussian())
    for stretch in stretches(messages):
        if run := filter_run(scene, stretch, progress):
            if run.lateness and len(run.verdicts) == 1:  # a team's filter is too slow to run twice
                run = _restamped(run, stretch, progress)
            problem = RunProblem(run, _with_the_filters_range_model)
            problem.solve(progress=progress)
            problem = RunProblem(problem.solved())
            uncertainty = problem.uncertainty()
            estimates += sorted(
                _estimates(problem, uncertainty, frequency), key=lambda estimate: estimate.time
            )
            learned = learned_by(problem, uncertainty)
    return Smoothed(estimates, learned)


def learned_by(problem: RunProblem, uncertainty: ChainSolver) -> Learned:
    """Return a solved problem's constants."""
    chain = problem.chain
    layout = Layout(v for key, v in chain.variables.items() if chain.columns[key].ndim == 1)
    mean = np.concatenate([[0.0], *(problem.values[chain.columns[key]] for key in layout.starts)])
    gaussian = Gaussian(layout, mean, np.pad(uncertainty.border_covariance, (0, 1)))
    return Learned(problem.run.scene, gaussian, problem.run.failed)


def _restamped(run: Run, messages: Sequence[Message], progress: Progress) -> Run:
    """Filter a run again with the clocks that it found put right from the start. They stay named."""
    shifted = [
        replace(m, time=m.time - run.lateness.get(m.source, 0.0)) if isinstance(m, Measurement) else m
        for m in messages
    ]
    shifted.sort(key=lambda message: message.time if isinstance(message, Measurement) else -math.inf)
    if not (again := filter_run(Scene(run.scene.site), shifted, progress)):
        return run
    verdicts = dict(again.verdicts)
    for robot in verdicts.keys() & run.verdicts.keys():
        clocks = tuple(fault for fault in run.verdicts[robot][-1].faults if fault.cause.startswith(STAMPS))
        verdicts[robot] = [verdict._replace(faults=verdict.faults + clocks) for verdict in verdicts[robot]]
    return replace(again, verdicts=verdicts)


def _with_the_filters_range_model(variable: Variable) -> Variable:
    """Hold the offsets and the scale where the filter found them.

    A joint maximum prefers any values that shrink the path, since that lowers the motion's cost at every knot. The
    filter integrates the path out, and has no such bias.
    """
    return variable.held() if variable.kind.endswith(("offset", RANGE_SCALE.kind)) else variable


def _silences(run: Run, robot: int, times: Array) -> Array:
    """Return the seconds from each time to the robot's nearest observation."""
    heard = np.sort(
        [-np.inf, np.inf, *(o.time for o, _ in run.observations if robot in (o.observer, o.target))]
    )
    later = np.searchsorted(heard, times)
    return np.asarray(np.minimum(times - heard[later - 1], heard[later] - times))


def _estimates(problem: RunProblem, uncertainty: ChainSolver, frequency: float) -> Iterator[Estimate]:
    """Sample the trajectories at a steady rate."""
    run, scene, chain, starts = problem.run, problem.run.scene, problem.chain, problem.run.starts
    last = len(run.knots) - 1
    wanted = np.stack([chain.unknowns[chain.columns["pose", robot]] for robot in starts], axis=1)
    covariances = uncertainty.covariances(wanted)
    for column, (robot, start) in enumerate(starts.items()):
        ticks = np.arange(math.ceil(start * frequency), math.floor(time_of(run.knots[-1]) * frequency) + 1)
        inertial = np.mean([process is INERTIAL for process in run.processes[robot]])
        delay = float(run.values.get(("delay", robot), np.zeros(1))[0]) * inertial
        places = (ticks / frequency + delay - time_of(run.knots[0])) / STEP
        earlier, nearest = places.astype(int).clip(0, last - 1), np.rint(places).astype(int).clip(0, last)
        a, b = run.values["pose", robot][np.array([earlier, earlier + 1])]
        shares, moves = (places - earlier)[:, None], (b - a)[:, :3]
        positions = a[:, :3] + shares * moves
        rotations = exps(shares * composed(b[:, 3:], -a[:, 3:])) @ exps(a[:, 3:])
        coasting = _silences(run, robot, ticks / frequency) > SILENCES.coasting
        for row, (tick, knot) in enumerate(zip(ticks.tolist(), nearest.tolist(), strict=True)):
            floor = shared_error(scene, robot, run.noise, moves[row] / STEP)
            fix = PoseWithCovariance(Pose(positions[row], rotations[row]), covariances[knot, column] + floor)
            verdict = run.verdicts[robot][knot]
            evidence = verdict.evidence._replace(unverified=bool(coasting[row]))
            hindsight = verdict._replace(evidence=evidence, shift=None)
            fix = hindsight.applied(fix, planar=scene.site.planar)
            estimate = fix.estimate(tick / frequency, scene, robot)
            yield replace(estimate, faults=verdict.faults) if verdict.faults else estimate
