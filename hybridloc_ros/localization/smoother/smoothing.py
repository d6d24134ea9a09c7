"""Smoothing mode: the best whole trajectory."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Layout, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import composed, exps
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.learned import Learned, shared_error
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import stretches
from hybridloc_ros.localization.smoother.filtered import filter_run
from hybridloc_ros.localization.smoother.problem import RunProblem
from hybridloc_ros.measurements import Estimate, Message
from hybridloc_ros.models.inertial import INERTIAL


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
    return Learned(problem.run.scene, Gaussian(layout, mean, np.pad(uncertainty.border_covariance, (0, 1))))


def _with_the_filters_range_model(variable: Variable) -> Variable:
    """Hold the offsets and the scale where the filter found them.

    A joint maximum prefers any values that shrink the path, since that lowers the motion's cost at every knot. The
    filter integrates the path out, and has no such bias.
    """
    return variable.held() if variable.kind in TUNING.hold else variable


def _estimates(problem: RunProblem, uncertainty: ChainSolver, frequency: float) -> Iterator[Estimate]:
    """Sample the trajectories at a steady rate."""
    run, scene, chain, starts = problem.run, problem.run.scene, problem.chain, problem.run.starts
    mirror, knots = Mirror.of(scene.site), np.arange(len(run.knots))
    wanted = np.stack([chain.unknowns[chain.columns["pose", robot]] for robot in starts], axis=1)
    for (robot, start), covariances in zip(
        starts.items(), uncertainty.covariances(wanted).swapaxes(0, 1), strict=True
    ):
        inertial = np.array([process is INERTIAL for process in run.processes[robot]])
        delay = float(run.values.get(("delay", robot), np.zeros(1))[0]) * inertial.mean()
        times = (
            np.arange(math.ceil(start * frequency), math.floor(time_of(run.knots[-1]) * frequency) + 1)
            / frequency
        )
        places = (times + delay - time_of(run.knots[0])) / STEP
        earlier = places.astype(int).clip(0, knots[-1] - 1)
        a, b, shares = (
            run.values["pose", robot][earlier],
            run.values["pose", robot][earlier + 1],
            (places - earlier)[:, None],
        )
        positions = a[:, :3] + shares * (b - a)[:, :3]
        rotations = exps(shares * composed(b[:, 3:], -a[:, 3:])) @ exps(a[:, 3:])
        covariances = covariances[np.rint(places).astype(int).clip(0, knots[-1])] + shared_error(
            scene, robot, run.noise.lasting
        )
        for time, position, rotation, covariance in zip(
            times.tolist(), positions, rotations, covariances, strict=True
        ):
            pose = PoseWithCovariance(Pose(position, rotation), covariance)
            yield (mirror.widened(pose) if mirror and robot not in run.sided else pose).estimate(
                time, scene, robot
            )
