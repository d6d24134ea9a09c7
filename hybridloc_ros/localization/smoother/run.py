"""A whole run: what was measured, how each robot moved, and an estimate of every variable."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Link, Observation
from hybridloc_ros.core.processes import STEP, Process
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.variables import Key
from hybridloc_ros.localization.epochs import thinned
from hybridloc_ros.localization.filter.verdict import Verdict
from hybridloc_ros.localization.measurement_noise import MeasurementNoise
from hybridloc_ros.localization.motion import rate_of
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import WHEELS, WHEELS_AND_GYROSCOPE


@dataclass(frozen=True, eq=False)
class Run:
    """K knots of the robots that were found."""

    scene: Scene
    knots: range
    observations: Sequence[tuple[Observation, float]]  # each with its share
    reckonings: Mapping[int, Sequence[Reckoning]]  # by robot, the K steps that end at the knots
    processes: Mapping[int, Sequence[Process]]  # and the model of each of those
    values: Mapping[Key, Array]  # (K, d) of what changes, and (d,) of constants; zero where absent
    noise_factors: Mapping[int, Array] = field(default_factory=dict)  # by robot (K, s): on its states' noise
    noise: MeasurementNoise = field(default_factory=MeasurementNoise)
    verdicts: Mapping[int, Sequence[Verdict]] = field(default_factory=dict)  # by robot, at each knot
    failed: Collection[Source] = ()  # at the end
    lateness: Mapping[str, float] = field(default_factory=dict)  # s, of each source whose clock is far off

    @classmethod
    def along(
        cls, collector: Collector, poses: Mapping[int, Array], reckonings: Mapping[int, Sequence[Reckoning]]
    ) -> "Run | None":
        """Start from some robots' poses (K, 6) and steps, with nothing learned; None if they measured nothing."""
        usable, heard = {FIXED, *poses}, dict[Link, Observation]()
        observations = [
            pair
            for _, epoch in sorted(collector.epochs.items())
            for pair in thinned((o for o in epoch.observations if {o.observer, o.target} <= usable), heard)
        ]
        if not observations:
            return None
        processes = {robot: [_process_for(step) for step in steps] for robot, steps in reckonings.items()}
        values: dict[Key, Array] = {("pose", robot): own for robot, own in poses.items()}
        values |= {("usual height", robot): own[:, 2:3] for robot, own in poses.items()}
        return cls(collector.scene, collector.knots, observations, reckonings, processes, values)

    @property
    def starts(self) -> dict[int, float]:
        """The time of each robot's first observation."""
        ends = ((end, o.time) for o, _ in reversed(self.observations) for end in (o.observer, o.target))
        return {robot: time for robot, time in ends if robot != FIXED}

    def with_stated_noise(self) -> "Run":
        """Return the run with the site's sigmas, in place of what the filter made of its measurements."""
        return replace(self, noise=MeasurementNoise())

    def positions(self, robot: int) -> Array:
        """Return where (K, 3) a robot's centre is."""
        return np.asarray(self.values["pose", robot][:, :3])

    def rates(self, robot: int) -> Array:
        """Return a robot's twists (K, 6) by its own sensors, in its own frame.

        Odometry's are central differences: a one-sided one shares its noise with the step on that side.
        """
        steps = self.reckonings[robot]
        rates = np.array([rate_of(*pair) for pair in zip(self.processes[robot], steps, strict=True)])
        moves = np.array([step.odometry.inputs[:6] if step.odometry else [np.nan] * 6 for step in steps])
        central = (moves[:-1] + moves[1:]) / (2 * STEP)
        rates[:-1] = np.where(np.isnan(central), rates[:-1], central)
        return rates


def _process_for(reckoning: Reckoning) -> Process:
    if reckoning.odometry:
        return WHEELS_AND_GYROSCOPE if reckoning.imu else WHEELS
    return INERTIAL if reckoning.imu else CONSTANT_VELOCITY
