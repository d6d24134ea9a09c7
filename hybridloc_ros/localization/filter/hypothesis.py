"""One hypothesis: a joint Gaussian over the robots' states and the sensors' biases, and its likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.processes import YAW, Body, Process
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import HELD, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, log
from hybridloc_ros.localization.filter.measurement_noise import MeasurementNoise
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY, usual_height


class Track(NamedTuple):
    """What a hypothesis knows of a robot that it has found, besides its states."""

    process: Process  # that led to this knot
    birth: float  # when it was last placed afresh
    last_fit: float  # the time of the latest measurement that fitted
    anchored: float  # and of the latest that tied it to the map, if only through teammates
    outlier_rate: float = 0.0  # the recent share of those that did not
    sided: bool = False  # a marker or the user has told which side of the beacons it is on
    provisional: bool = False  # it was placed by a glimpse of a marker, and takes no part in corrections
    crossed: bool = False  # it has been in the beacons' plane since the last marker


@dataclass(eq=False)
class Hypothesis:
    """Robots are numbered as `bodies` lists them. One has states only once it has a track."""

    bodies: Sequence[Body]
    gaussian: Gaussian = field(default_factory=Gaussian)
    tracks: dict[int, Track] = field(default_factory=dict)
    process_noise: dict[Process, ProcessNoise] = field(default_factory=dict)
    measurement_noise: MeasurementNoise = field(default_factory=MeasurementNoise)
    # (robots + 1, 6) the twists that odometry or gyroscopes give at this knot, as `Term` takes them
    rates: Array | None = None
    cost: float = 0.0  # minus twice the log-likelihood
    # The robots whose IMUs are on trial, and which it moves without them
    controls: frozenset[int] = frozenset()
    # What the detours of each term's observations left of their shares at this knot, for the smoother
    discounts: Sequence[tuple[Term, Array]] = ()
    trail: Any = None  # passed on to every descendant; the smoother keeps the ancestry here

    def copy(self) -> "Hypothesis":
        """Return one that can be changed without changing this one."""
        return Hypothesis(
            self.bodies,
            self.gaussian.copy(),
            dict(self.tracks),
            dict(self.process_noise),
            self.measurement_noise.copy(),
            self.rates,
            self.cost,
            self.controls,
            trail=self.trail,
        )

    def pose(self, robot: int) -> PoseWithCovariance:
        """Return where a robot's centre is."""
        values, own = self.gaussian.value(("pose", robot)), self.gaussian.unknowns(("pose", robot))
        return PoseWithCovariance(
            Pose(values[:3].copy(), exp(values[3:])), self.gaussian.covariance[own[:, None], own]
        )

    def heading_variance(self, robot: int) -> float:
        """Return the variance of a robot's heading."""
        layout = self.gaussian.layout
        yaw = layout.unknowns[layout.starts["pose", robot] + YAW]
        return float(self.gaussian.covariance[yaw, yaw])

    def place(self, robot: int, start: PoseWithCovariance, time: float) -> None:
        """Start a robot afresh, with its motion unknown."""
        body, covariance = self.bodies[robot], start.covariance.copy()
        if not start.oriented:
            covariance[YAW], covariance[:, YAW], covariance[YAW, YAW] = 0, 0, TUNING.any_heading**2
        if track := self.tracks.get(robot):
            self.gaussian.leave({state.key for state in track.process.states(body)[1:]})
        self.gaussian.enter([body.pose])
        self.gaussian.reset(
            body.pose.key, np.append(start.pose.position, log(start.pose.rotation)), covariance
        )
        self.tracks[robot] = Track(CONSTANT_VELOCITY, time, time, time, sided=bool(track and track.sided))
        self._enter_states(robot, CONSTANT_VELOCITY)
        self.rates = None

    def switch(self, robot: int, process: Process) -> None:
        """Move a robot by another process from now on. States that the two share carry over."""
        body, track = self.bodies[robot], self.tracks[robot]
        before, after = ({state.key for state in p.states(body)} for p in (track.process, process))
        self.gaussian.leave(before - after | {body.delay.key}, remember=False)
        self.tracks[robot] = track._replace(process=process)
        self._enter_states(robot, process)

    def _enter_states(self, robot: int, process: Process) -> None:
        """Add the states that a robot lacks: the twist that it last had, and its height as the usual one."""
        body, gaussian = self.bodies[robot], self.gaussian
        new = [state for state in process.states(body) if state.key not in gaussian.layout]
        gaussian.enter([*new, *process.parameters(body)])
        if self.rates is not None:
            twist = self.rates[robot].reshape(2, 3) @ self.pose(robot).pose.rotation.T
            for variable, value in zip((body.velocity, body.angular_velocity), twist, strict=True):
                if variable in new:
                    gaussian.value(variable.key)[:] = value
        if (height := usual_height(body)) in new and not body.planar:
            gaussian.value(height.key)[:] = gaussian.value(body.pose.key)[2]
            row, column = gaussian.unknowns(height.key)[None], gaussian.unknowns(body.pose.key)[None, 2:3]
            gaussian.propagate(row, column, np.ones((1, 1, 1)), np.full((1, 1, 1), TUNING.usual_height**2))

    def loosen_biases(self) -> None:
        """Doubt what has been learned of the biases, since a wrong pose may have bent them toward itself."""
        layout = self.gaussian.layout
        values = layout.columns(self._biases())
        own = layout.unknowns[values]
        self.gaussian.covariance[own, own] += layout.sigmas[values] ** 2 / 4

    def fall_back(self, trusted: "Hypothesis | None", robot: int, doubt: Array, time: float) -> None:
        """Forget what has been learned since it was `trusted`, or else all; and add to a pose's covariance (6, 6)."""
        gaussian, biases, before = self.gaussian, self._biases(), trusted or Hypothesis(self.bodies)
        values, constant = gaussian.layout.columns(biases), [not v.fades for v in biases for _ in v.sigmas]
        mean, covariance = before.gaussian.marginal(biases)
        covariance *= np.outer(constant, constant)
        covariance += np.diag(gaussian.layout.sigmas[values] ** 2 * (covariance.diagonal() == 0))
        gaussian.mean[values] = mean * constant
        gaussian.reset_covariance(gaussian.layout.unknowns[values], covariance)
        self.measurement_noise, self.process_noise = (
            before.measurement_noise.copy(),
            dict(before.process_noise),
        )

        own = gaussian.unknowns(("pose", robot))
        free, spread = np.outer(own != HELD, own != HELD), np.repeat(doubt.diagonal().reshape(2, 3).sum(1), 3)
        gaussian.covariance[np.ix_(own, own)] += free * (doubt + np.diag(spread) / 8)
        self.tracks[robot] = self.tracks[robot]._replace(birth=time)

    def _biases(self) -> list[Variable]:
        states = {s.key for r, track in self.tracks.items() for s in track.process.states(self.bodies[r])}
        return [variable for key, variable in self.gaussian.layout.variables.items() if key not in states]

    def absorb(self, other: "Hypothesis") -> None:
        """Become the one hypothesis that best stands for this one and a less likely one."""
        self.cost = -2 * float(np.logaddexp(-self.cost / 2, -other.cost / 2))
        if list(self.gaussian.layout.starts) == list(other.gaussian.layout.starts):
            self.gaussian.absorb(other.gaussian, math.exp((self.cost - other.cost) / 2))
