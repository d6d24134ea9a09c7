"""The filter's pass over a run, kept as the smoother's starting point."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.processes import Process
from hybridloc_ros.core.sources import ODOMETRY, Source
from hybridloc_ros.core.tuning import PRIORS, SEARCH
from hybridloc_ros.core.variables import Key, Layout
from hybridloc_ros.geometry.rotations import exp, log
from hybridloc_ros.localization.epochs import knot_of, time_of
from hybridloc_ros.localization.filter.bank import Bank, Knot
from hybridloc_ros.localization.filter.clocks import lateness
from hybridloc_ros.localization.filter.hypothesis import OFFSET, Hypothesis, Track
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.filter.verdict import Verdict, named_sources
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.measurements import Message
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import SHIFT, TURN

_MOST_STATES = 13  # of any process
_ONSET = 10  # knots


class _Footprint(NamedTuple):
    """What the smoother needs of a hypothesis at one knot."""

    layout: Layout
    mean: Array
    tracks: dict[int, Track]
    oriented: set[int]
    logs: dict[Process, ProcessNoise]
    shares: dict[int, float]  # what the filter left of an observation's share, by its `id`, unless all
    failed: Collection[Source]
    verdicts: dict[int, Verdict]  # by robot: the whole bank's evidence, with this hypothesis's faults
    before: "_Footprint | None"

    @classmethod
    def of(
        cls, hypothesis: Hypothesis, state: Knot, verdicts: Mapping[int, Verdict], time: float
    ) -> "_Footprint":
        gaussian, tracks, scene = hypothesis.gaussian, hypothesis.tracks, state.screens.scene
        oriented = {robot for robot in tracks if hypothesis.heading_variance(robot) < PRIORS.heading_lost}
        logs = {process: noise.without_slopes() for process, noise in hypothesis.process_noise.items()}
        shares = {
            id(observation): share
            for term, kept in hypothesis.discounts
            if term.kind.paths(term.observations[0])
            for observation, share in zip(term.observations, kept.tolist(), strict=True)
            if share < 1
        }
        failed = {*hypothesis.failures, *state.screens.shunned}
        for robot in tracks:
            failed |= {
                source
                for source, _ in named_sources(scene, hypothesis, robot, time)
                if source.kind == ODOMETRY
            }
            failed |= state.screens.left_out(robot)
        return cls(
            gaussian.layout,
            gaussian.mean,
            tracks,
            oriented,
            logs,
            shares,
            failed,
            dict(verdicts),
            hypothesis.trail,
        )


def filter_run(
    scene: Scene, messages: Iterable[Message], progress: Progress = iter, *, trusting: bool = False
) -> Run | None:
    """Track through messages with no jump in time; None if no robot is found.

    The run lacks the sources that the winning hypothesis had as failed, and weighs the ranges as that did.
    A `trusting` filter takes no source to have failed.
    """
    collector = Collector(scene, messages)
    bank = Bank(scene, collector.epochs, collector.reckoner, trusting=trusting)
    state = bank.start()
    for knot in progress(collector.knots):
        state, time = bank.step(state, knot), time_of(knot)
        present = {robot: state.verdict(robot, time) for robot in state.hypotheses[0].tracks}
        for hypothesis in state.hypotheses:
            hypothesis.trail = _Footprint.of(hypothesis, state, present, time)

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
    values |= _mean_offsets(trail[len(trail) // 4 :])
    failed, reckonings = _with_hindsight(trail), {}
    for robot in best.tracks:
        each = zip(map(collector.reckoner.at, collector.knots), failed, strict=True)
        reckonings[robot] = _followed(
            robot, trail, [step[robot].without(out, scene.robots[robot]) for step, out in each]
        )
        _fill_backward(robot, values["pose", robot], trail, reckonings[robot])
    run = Run.along(collector, {robot: values["pose", robot] for robot in best.tracks}, reckonings)
    if not run or not (observations := _as_used(run, trail, failed)):
        return None
    return replace(
        run,
        observations=observations,
        values=values | dict(run.values),
        noise_factors={r: _noise_factors(r, trail, run.processes[r], best) for r in best.tracks},
        noise=best.measurement_noise,
        verdicts={robot: _verdicts(robot, trail) for robot in best.tracks},
        failed=failed[-1],
        lateness=lateness(best, scene.robots),
    )


def _with_hindsight(trail: Sequence[_Footprint]) -> list[Collection[Source]]:
    """Return the failed sources at each knot. A failure began a little before it showed."""
    failed, coming = list[Collection[Source]](), dict[Source, int]()
    for index in reversed(range(len(trail))):
        coming = {s: knot for s, knot in coming.items() if knot - index <= _ONSET} | dict.fromkeys(
            trail[index].failed, index
        )
        failed.append(coming.keys())
    return failed[::-1]


def _verdicts(robot: int, trail: Sequence[_Footprint]) -> list[Verdict]:
    """Return what tracking made of a robot at each knot. Its first pose and its first side hold from the start."""
    verdicts = [trail[-1].verdicts[robot]]
    for footprint in reversed(trail[:-1]):
        verdict = footprint.verdicts.get(robot, verdicts[-1])
        if trail[-1].tracks[robot].sided and not (
            robot in footprint.tracks and footprint.tracks[robot].sided
        ):
            verdict = verdict._replace(mirror=None)
        verdicts.append(verdict)
    return verdicts[::-1]


def _as_used(
    run: Run, trail: Sequence[_Footprint], failed: Sequence[Collection[Source]]
) -> list[tuple[Observation, float]]:
    """Drop the observations of failed sources, and give the others the shares that the filter left them."""
    used = []
    for o, share in run.observations:
        index = knot_of(o.time) - run.knots[0]
        spoiled = (
            [any(s in failed[index] for s in kind.sources(o)) for kind in o.factors]
            if failed[index]
            else [False]
        )
        if not spoiled[0]:
            used.append(
                (o.first_factor_only() if any(spoiled) else o, share * trail[index].shares.get(id(o), 1.0))
            )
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
                if (variable.fades and variable.kind != OFFSET) or variable.kind in (
                    "pose",
                    "velocity",
                    "angular velocity",
                ):
                    if key not in values:
                        values[key] = np.zeros((len(trail), len(variable.sigmas)))
                    values[key][start:end] = means[:, layout.slice(key)]
            start = end
    return values


def _mean_offsets(trail: Sequence[_Footprint]) -> dict[Key, Array]:
    """Return the mean of each radio's offset that wanders in the filter. The smoother holds it constant."""
    return {
        key: np.mean([each.mean[each.layout.slice(key)] for each in trail if key in each.layout], axis=0)
        for key, variable in trail[-1].layout.variables.items()
        if variable.kind == "offset" and variable.walk
    }


def _followed(robot: int, trail: Sequence[_Footprint], steps: Sequence[Reckoning]) -> list[Reckoning]:
    """Leave out an IMU where the filter did not follow it, since the attitude may be far off there."""
    tracks = (footprint.tracks.get(robot) for footprint in trail)
    return [
        step if step.odometry or (track and track.process is INERTIAL) else Reckoning(None)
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
        placed = track is not None and not 0 < birth - track.birth < SEARCH.youth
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
