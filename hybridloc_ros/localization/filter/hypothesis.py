"""One hypothesis: a joint Gaussian over the robots' states and the sensors' biases, and its likelihood."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.processes import YAW, Body, Process
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import FAILURES, MOTION, PRIORS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, log
from hybridloc_ros.localization.filter.detours import Detours
from hybridloc_ros.localization.filter.process_noise import ProcessNoise
from hybridloc_ros.localization.filter.readings import Channel, Reading
from hybridloc_ros.localization.measurement_noise import MeasurementNoise
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY, usual_height
from hybridloc_ros.models.neighbour import NEIGHBOUR_ERROR
from hybridloc_ros.models.odometry import Odometry, wheel_turn

OFFSET, CLOCK = "failure offset", "clock"  # kinds of variable


def clock(sensor: Source) -> Variable:
    """Declare by how many seconds a sensor's stamps are late."""
    return Variable(CLOCK, sensor, FAILURES.clock[:1], faulty=FAILURES.clock[1:])


class Track(NamedTuple):
    """What a hypothesis knows of a robot that it has found, besides its states."""

    process: Process  # that led to this knot
    birth: float  # when it was last placed afresh
    last_fit: float  # the time of the latest measurement that fitted
    anchored: float  # and of the latest that tied it to the map, if only through teammates
    misfit: float = 0.0  # the recent share of those that did not
    surprise: float = 0.0  # the running excess of their squares, as in a CUSUM test
    doubted: float | None = (
        None  # since when it has been so uncertain that measurements must bear it out anew
    )
    turned: float = 0.0  # the radians of recent turns, which no travel has yet put to the test
    rested: float = 0.0  # for about how many steps its IMU has shown it at rest
    course: complex = 0j  # its recent level velocity, if an IMU moves it
    imu: str = ""  # the one whose biases it has
    sided: bool = False  # a marker, the beacons or the user have told which side of the beacons it is on
    provisional: bool = False  # it was placed by a glimpse of a marker, and takes no part in corrections
    crossed: bool = False  # it has been in the beacons' plane since the last marker


class Failure(NamedTuple):
    """Of one source."""

    since: float
    price: float  # that was paid for it
    cause: str = ""  # once it is sure enough to tell the user


class Fit(NamedTuple):
    """How a channel's latest reading missed, with no credit for a failure's offset."""

    reading: Reading
    miss: float  # measured less expected, of its worst number
    square: float  # of that, whitened
    since: float  # from when it has been missing
    run: int  # how many readings in a row have missed alike; none if it fits
    strays: float  # the recent share of readings that were wildly off after a good one

    @property
    def detour(self) -> bool:
        """Whether an obstacle could explain the miss."""
        return self.reading.length is not None and self.miss > 0


class Trial(NamedTuple):
    """Marks a proposal that has not yet led."""

    proposal: Hashable  # what it claims
    since: float
    handicap: float = math.inf  # how far behind the leader it was after its first update


@dataclass(eq=False)
class Hypothesis:
    """Robots are numbered as `bodies` lists them. One has states only once it has a track."""

    bodies: Sequence[Body]
    timekeepers: Collection[str] = ()  # the sensors whose clocks the knots follow, with no odometry or IMU
    gaussian: Gaussian = field(default_factory=Gaussian)
    cost: float = 0.0  # minus twice the log-likelihood, with the prices of its transitions
    failures: Mapping[Source, Failure] = field(default_factory=dict)  # replaced, never changed
    # When each source was first named, and each variable first took its `faulty` prior; replaced too
    relapsed: Mapping[Hashable, float] = field(default_factory=dict)
    tracks: dict[int, Track] = field(default_factory=dict)
    fits: dict[Channel, Fit] = field(default_factory=dict)
    process_noise: dict[Process, ProcessNoise] = field(default_factory=dict)
    measurement_noise: MeasurementNoise = field(default_factory=MeasurementNoise)
    detours: Detours = field(default_factory=Detours)
    # (robots + 1, 6) the twists that odometry or gyroscopes give at this knot, as `Term` takes them
    rates: Array | None = None
    trial: Trial | None = None
    trail: Any = None  # passed on to every descendant; the smoother keeps the ancestry here
    # What the update left of the weight of each term's numbers at this knot, for the smoother
    discounts: Sequence[tuple[Term, Array]] = ()

    def copy(self) -> "Hypothesis":
        """Return one that can be changed without changing this one."""
        twin = Hypothesis.__new__(Hypothesis)
        twin.__dict__ = self.__dict__ | {
            "gaussian": self.gaussian.copy(),
            "tracks": dict(self.tracks),
            "fits": dict(self.fits),
            "process_noise": dict(self.process_noise),
            "measurement_noise": self.measurement_noise.copy(),
            "detours": self.detours.copy(),
            "discounts": (),
        }
        return twin

    def child(self, proposal: Hashable, time: float) -> "Hypothesis":
        """Return a copy that is on trial."""
        child = self.copy()
        child.trial = Trial(proposal, time)
        return child

    def remember(self, fault: Hashable, time: float) -> None:
        """Note that a source or a variable has had a fault, which makes another likelier."""
        self.relapsed = {fault: time, **self.relapsed}

    def spoils(self, reading: Reading) -> bool:
        """Tell whether a source of a reading has failed."""
        return bool(self.failures) and not self.failures.keys().isdisjoint(reading.sources)

    def ignores(self, reading: Reading) -> bool:
        """Tell whether a reading has failed and has no offset, so that it is only judged."""
        return reading.length is None and self.spoils(reading)

    def forget_before(self, time: float) -> None:
        """Forget the channels that have not been heard since."""
        self.forget([channel for channel, fit in self.fits.items() if fit.reading.observation.time < time])

    def forget(self, channels: Collection[Channel]) -> None:
        """Drop the records of some channels, and the failures that only those showed."""
        old = [self.fits[channel].reading for channel in channels]
        for reading in old:
            del self.fits[reading.channel]
            self.detours.links.pop(reading.channel[0], None)
        gone = {s for reading in old for s in reading.sources} - {
            s for f in self.fits.values() for s in f.reading.sources
        }
        self.failures = {source: failure for source, failure in self.failures.items() if source not in gone}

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
            covariance[YAW], covariance[:, YAW], covariance[YAW, YAW] = 0, 0, PRIORS.any_heading**2
        if track := self.tracks.get(robot):
            self.switch(robot, CONSTANT_VELOCITY)
            self.gaussian.leave({state.key for state in CONSTANT_VELOCITY.states(body)[1:]})
        self.fits = {channel: fit for channel, fit in self.fits.items() if self.spoils(fit.reading)}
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
        wheels = isinstance(track.process, Odometry)
        self.gaussian.leave(before - after)
        if not (wheels and isinstance(process, Odometry)):  # the odometry's clock waits for its return
            self.gaussian.leave({body.delay.key}, remember=wheels)
        self.tracks[robot] = track._replace(process=process)
        self._enter_states(robot, process)
        if isinstance(process, Odometry):
            self.gaussian.enter([body.delay, wheel_turn(body)])
        elif body.delay.key in self.gaussian.layout:
            self.gaussian.reset(body.delay.key)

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
            gaussian.propagate(row, column, np.ones((1, 1, 1)), np.full((1, 1, 1), MOTION.usual_height**2))

    def loosen_biases(self) -> None:
        """Doubt what has been learned of the biases, since a wrong pose may have bent them toward itself.

        One that may turn out faulty keeps its prior, by which that is judged.
        """
        layout = self.gaussian.layout
        states = {s.key for r, track in self.tracks.items() for s in track.process.states(self.bodies[r])}
        biases = [
            v
            for key, v in layout.variables.items()
            if key not in states and v.kind not in (OFFSET, NEIGHBOUR_ERROR)
        ]
        values = layout.columns([v for v in biases if v.source or not v.faulty])
        own = layout.unknowns[values]
        self.gaussian.covariance[own, own] += layout.sigmas[values] ** 2 / 4

    def absorb(self, other: "Hypothesis") -> None:
        """Become the one hypothesis that best stands for this one and a less likely one."""
        self.cost = -2 * float(np.logaddexp(-self.cost / 2, -other.cost / 2))
        if list(self.gaussian.layout.starts) == list(other.gaussian.layout.starts):
            self.gaussian.absorb(other.gaussian, math.exp((self.cost - other.cost) / 2))
