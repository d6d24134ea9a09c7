"""The filter's pass over a run, kept as the smoother's starting point."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.processes import Process
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Key, Layout
from hybridloc_ros.geometry.rotations import exp, log
from hybridloc_ros.localization.epochs import knot_of, time_of
from hybridloc_ros.localization.filter.bank import Bank
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, Track
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.integrity.health import usable
from hybridloc_ros.localization.integrity.monitor import without
from hybridloc_ros.localization.integrity.verdicts import Verdict, with_hindsight
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.measurements import Message
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import SHIFT, TURN

_MOST_STATES = 13  # of any process


class _Footprint(NamedTuple):
    """What the smoother needs of a hypothesis at one knot."""

    layout: Layout
    mean: Array
    tracks: dict[int, Track]
    oriented: set[int]
    logs: dict[Process, ProcessNoise]
    shares: dict[int, float]  # what the filter left of an observation's share, by its `id`, unless all
    verdicts: list[Verdict]  # by robot
    before: "_Footprint | None"

    @classmethod
    def of(cls, hypothesis: Hypothesis, verdicts: list[Verdict]) -> "_Footprint":
        gaussian, tracks = hypothesis.gaussian, hypothesis.tracks
        oriented = {robot for robot in tracks if hypothesis.heading_variance(robot) < TUNING.heading_lost}
        logs = {process: noise.without_slopes() for process, noise in hypothesis.process_noise.items()}
        shares = {
            id(observation): share
            for term, kept in hypothesis.discounts
            for observation, share in zip(term.observations, kept.tolist(), strict=True)
            if share < 1
        }
        return cls(gaussian.layout, gaussian.mean, tracks, oriented, logs, shares, verdicts, hypothesis.trail)


def filter_run(
    scene: Scene, messages: Iterable[Message], progress: Progress = iter, *, monitored: bool = False
) -> Run | None:
    """Track through messages with no jump in time; None if no robot is found.

    If `monitored`, the run lacks what the filter left out, and weighs the ranges as the filter did.
    """
    collector = Collector(scene, messages)
    bank = Bank(scene, collector.epochs, collector.reckoner, monitored=monitored)
    state = bank.start()
    for knot in progress(collector.knots):
        state = bank.step(state, knot)
        present = [Verdict.of(health, time_of(knot)) for health in state.healths]
        for hypothesis in state.hypotheses:
            hypothesis.trail = _Footprint.of(hypothesis, present)

    # The ancestors of the hypothesis that won know which side of each mirror was right.
    best, trail = state.hypotheses[0], []
    while best.trail:
        trail.append(best.trail)
        best.trail = best.trail.before
    trail.reverse()
    if not best.tracks:
        return None

    values = _values(trail) | {key: mean for key, (mean, _) in best.gaussian.dormant.items()}
    values |= {key: best.gaussian.value(key) for key in best.gaussian.layout.starts if key not in values}
    verdicts = {r: with_hindsight([footprint.verdicts[r] for footprint in trail]) for r in best.tracks}
    reckonings = {}
    for robot, own in verdicts.items():
        each = zip(map(collector.reckoner.at, collector.knots), own, strict=True)
        steps = [without(step[robot], scene.robots[robot], verdict.excluded) for step, verdict in each]
        reckonings[robot] = _followed(robot, trail, steps)
    for robot, steps in reckonings.items():
        _fill_backward(robot, values["pose", robot], trail, steps)
    run = Run.along(collector, {robot: values["pose", robot] for robot in best.tracks}, reckonings)
    if run and monitored:
        run = replace(run, observations=_as_used(run, trail, verdicts), verdicts=verdicts)
    if not run or not run.observations:
        return None
    return replace(
        run,
        values=values | dict(run.values),
        noise_factors={r: _noise_factors(r, trail, run.processes[r], best) for r in best.tracks},
        noise=best.measurement_noise,
        sided={robot for robot, track in best.tracks.items() if track.sided},
    )


def _as_used(
    run: Run, trail: Sequence[_Footprint], verdicts: Mapping[int, Sequence[Verdict]]
) -> list[tuple[Observation, float]]:
    """Drop the observations of faulty sources, and give the others the shares that the filter left them."""
    used = []
    for observation, share in run.observations:
        index = knot_of(observation.time) - run.knots[0]
        excluded = verdicts[observation.observer][index].excluded
        if kept := usable(observation, excluded) if excluded else observation:
            used.append((kept, share * trail[index].shares.get(id(observation), 1.0)))
    return used


def _values(trail: Sequence[_Footprint]) -> dict[Key, Array]:
    """Return the filter's means (K, d) of the robots' poses and twists, and of the Gauss-Markov errors."""
    values: dict[Key, Array] = {}
    start = 0
    for end in range(1, len(trail) + 1):
        layout = trail[start].layout
        if end == len(trail) or trail[end].layout is not layout:
            means = np.array([footprint.mean for footprint in trail[start:end]])
            for key, variable in layout.variables.items():
                if variable.fades or variable.kind in ("pose", "velocity", "angular velocity"):
                    if key not in values:
                        values[key] = np.zeros((len(trail), len(variable.sigmas)))
                    values[key][start:end] = means[:, layout.slice(key)]
            start = end
    return values


def _followed(robot: int, trail: Sequence[_Footprint], steps: Sequence[Reckoning]) -> list[Reckoning]:
    """Leave out an IMU where the filter did not follow it, since the attitude may be far off there."""
    tracks = (footprint.tracks.get(robot) for footprint in trail)
    return [
        step if step.odometry or (track and track.process is INERTIAL) else Reckoning(None, None)
        for step, track in zip(steps, tracks, strict=True)
    ]


def _noise_factors(
    robot: int, trail: Sequence[_Footprint], processes: Sequence[Process], last: Hypothesis
) -> Array:
    """Return what the filter had learned of the process noise at each knot, or else by the end."""
    factors = np.ones((len(trail), _MOST_STATES))
    for index, (footprint, process) in enumerate(zip(trail, processes, strict=True)):
        noise = footprint.logs.get(process)
        noise = noise if noise and robot in noise.robots else last.process_noise.get(process)
        if noise and robot in noise.robots:
            factors[index, noise.states] = np.exp(noise.logs[noise.robots.index(robot)]) @ noise.members
    return factors


def _fill_backward(robot: int, poses: Array, trail: Sequence[_Footprint], steps: Sequence[Reckoning]) -> None:
    """Carry what the filter learned late, a robot's place and then its heading, back to the start."""
    birth, oriented = trail[-1].tracks[robot].birth, robot in trail[-1].oriented
    for index in reversed(range(len(trail) - 1)):
        track, odometry = trail[index].tracks.get(robot), steps[index + 1].odometry
        # A start that was replaced while still young was a false one.
        placed = track is not None and not 0 < birth - track.birth < TUNING.youth
        birth = track.birth if track and placed else birth
        if placed and robot in trail[index].oriented:
            oriented = True
            continue
        step, rotation = np.array(odometry.inputs if odometry else [0.0] * 6), exp(poses[index + 1, 3:])
        oriented = oriented and bool(odometry or not placed)
        if oriented or not placed:
            rotation = rotation @ exp(-step[TURN])
            poses[index, 3:] = log(rotation)
        if not placed:
            poses[index, :3] = poses[index + 1, :3] - rotation @ step[SHIFT] * [1, 1, 0] * oriented
