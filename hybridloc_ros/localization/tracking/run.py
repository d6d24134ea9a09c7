"""A whole run as one problem: the filter's pass over it, kept as the smoother's starting point."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.geometry.rotations import about_z, exp, heading
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.pose_with_covariance import HEADING_LOST
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.epochs import Batch, Epoch, Wheels, knot_of
from hybridloc_ros.localization.tracking.filter_bank import FilterBank
from hybridloc_ros.localization.tracking.motion import States
from hybridloc_ros.localization.tracking.watch import YOUTH
from hybridloc_ros.measurements import Estimate, Measurement, Message

Progress = Callable[[range], Iterable[int]]  # wraps a long loop, as tqdm does
_View = TypeVar("_View", bound=Observation)


@dataclass(frozen=True, eq=False)
class Run:
    """K knots of R robots. Arrays of K * R are laid out knot by knot."""

    first_knot: int
    robots: int
    batch: Batch
    steps: Array  # (K * R, 6) the odometry that led to each knot
    factors: Array  # (K * R, 6) on the noise of that step
    noise_factors: Array
    states: States  # (K * R)
    biases: Array
    starts: dict[int, float]  # the time of the first observation of each robot that was ever found
    sided: Array  # (R,) as in `Belief`


class _Footprint(NamedTuple):
    states: States
    placed: Array
    oriented: Array
    births: Array
    factors: Array
    before: "_Footprint | None"


class Collector(Estimator):
    """Screens and files messages as the tracker does, and forgets none. They must have no jump in time."""

    def __init__(self, scene: Scene, messages: Iterable[Message]) -> None:
        super().__init__(scene, memory=math.inf)
        for message in sorted(messages, key=lambda message: isinstance(message, Measurement)):
            self.add(message)  # with hindsight, a calibration holds from the start
        last = max(knot_of(self.timeline.newest or 0.0), *self.epochs) if self.epochs else -2
        self.knots = range(min(self.epochs, default=0), last + 2)
        self.wheels = Wheels(scene, self.odometry)

    def run(self, states: States, placed: Array) -> Run | None:
        """Lay out the placed robots' observations, from these states and with nothing learned; None if there are none."""
        usable = [*placed, True]  # the last stands for FIXED
        last_heard: dict[tuple[str, str], float] = {}
        batches: dict[int, Batch] = {}
        starts: dict[int, float] = {}
        for knot, epoch in sorted(self.epochs.items()):
            if observations := [
                observation
                for observation in epoch.observations
                if usable[observation.observer] and usable[observation.target]
            ]:
                batches[knot - self.knots[0]] = Batch.of(knot, epoch, observations, self.wheels, last_heard)
                times = {end: v.time for v in observations for end in (v.observer, v.target) if end != FIXED}
                starts = times | starts
        if not batches:
            return None
        steps = np.concatenate([self.wheels.steps(knot) for knot in self.knots])
        return Run(
            first_knot=self.knots[0],
            robots=len(placed),
            batch=Batch.joined(batches, len(placed)),
            steps=steps,
            factors=np.ones_like(steps),
            noise_factors=np.ones_like(self.scene.biases.sigmas),
            states=states,
            biases=np.zeros_like(self.scene.biases.sigmas),
            starts=starts,
            sided=placed,
        )

    def all_views(self, kind: type[_View]) -> list[_View]:
        """Return the observations of one kind."""
        return [
            observation
            for epoch in self.epochs.values()
            for observation in epoch.observations
            if isinstance(observation, kind)
        ]

    def estimates(self, now: float) -> list[Estimate]:
        """Return none: estimates come when the whole run has been solved."""
        del now
        return []

    def _restart(self) -> None:
        super()._restart()
        self.epochs: defaultdict[int, Epoch] = defaultdict(Epoch)

    def _use(self, observations: list[Observation]) -> None:
        self.epochs[knot_of(observations[0].time)].add(observations, self.scene)


def filter_run(scene: Scene, messages: Iterable[Message], progress: Progress = iter) -> Run | None:
    """Track through messages with no jump in time; None if no robot is found."""
    collector, bank = Collector(scene, messages), FilterBank(scene)
    epochs, knots, wheels = collector.epochs, collector.knots, collector.wheels
    if not epochs:
        return None
    state = bank.start()
    for knot in progress(knots):
        state = bank.step(state, knot, epochs, wheels)
        for belief in state.beliefs:
            oriented = belief.placed & (belief.heading_variances < HEADING_LOST)
            factors = belief.agility.factors(wheels.steps(knot))
            belief.trail = _Footprint(
                belief.states, belief.placed.copy(), oriented, belief.births.copy(), factors, belief.trail
            )

    # The ancestors of the belief that won know which side of each mirror was right.
    best, trail = state.beliefs[0], []
    while best.trail:
        trail.append(best.trail)
        best.trail = best.trail.before
    trail.reverse()
    _fill_backward(trail, [wheels.steps(knot) for knot in knots])

    run = collector.run(States.joined([footprint.states for footprint in trail]), best.placed)
    factors = np.concatenate([footprint.factors for footprint in trail])
    return run and replace(
        run, factors=factors, noise_factors=best.noise_factors, biases=best.biases, sided=best.sided
    )


def _fill_backward(trail: list[_Footprint], steps: list[Array]) -> None:
    """Carry what the filter learned late, a robot's place and then its heading, back to the start."""
    for index in reversed(range(len(trail) - 1)):
        early, late = trail[index], trail[index + 1]
        # A start that was replaced while still young was a false one.
        false = late.placed & (early.births != late.births) & (late.births - early.births < YOUTH)
        early.placed[false], early.oriented[false], early.births[false] = False, False, late.births[false]
        for robot in (late.placed & ~early.oriented).nonzero()[0]:
            step, rotation = np.nan_to_num(steps[index + 1][robot]), late.states.rotations[robot]
            driven = not math.isnan(steps[index + 1][robot, 0])
            if late.oriented[robot] and (driven or not early.placed[robot]):
                early.states.rotations[robot], early.oriented[robot] = rotation @ exp(-step[3:]), True
            if not early.placed[robot]:
                shift = about_z(heading(rotation)) @ step[:3] * [1, 1, 0] * late.oriented[robot]
                early.states.positions[robot] = late.states.positions[robot] - shift
                early.states.homes[robot], early.placed[robot] = late.states.homes[robot], True
