"""Tracking mode: a causal filter over the robots' poses and the sensors' biases."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.epochs import Epoch, knot_of, time_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.filter.bank import LOOK_BACK, Bank, Knot
from hybridloc_ros.localization.filter.hypothesis import Track
from hybridloc_ros.localization.filter.output import carried, rivalry
from hybridloc_ros.localization.integrity.verdicts import Verdict
from hybridloc_ros.localization.learned import Learned, shared_error
from hybridloc_ros.localization.mirror import on_one_line
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LATEST, LONGEST_GAP
from hybridloc_ros.measurements import Estimate, ImuSample, Measurement, Odometry, PoseHint
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL

_REWIND = round(LATEST / STEP) + 5  # knots that can be run again for a late measurement
_OUTRUN = 20


class Tracker(Estimator):
    """Files measurements by their stamps, and runs the filter over them when asked for an estimate.

    The estimate at a time therefore depends on what has arrived, but not on the order of its arrival. A `frugal`
    tracker departs from that between knots: it looks at an epoch that has not ended once at most, and not at all
    while odometry or an IMU carries the robots.
    """

    _glimpse: tuple[int, Knot] | None  # of the epoch that has not ended

    def __init__(self, scene: Scene, *, frugal: bool = False) -> None:
        self._frugal, self._unplaced = frugal, "collinear" if on_one_line(scene.site) else "too_few"
        self._hints: dict[str, PoseHint] = {}  # waiting, by robot
        super().__init__(scene)

    def estimates(self, now: float) -> list[Estimate]:
        """Return the pose at `now` of every robot that has been found."""
        newest = self.timeline.newest
        if newest is None or now - newest > LONGEST_GAP or not (self._epochs or self._knots):
            self.statuses = ["waiting"] * len(self.statuses)
            return []
        knot, state = self._state_at(now)
        if state is None:
            return []
        self.statuses = [self._unplaced] * len(self.statuses)
        return [self._estimate(state, knot, robot, now) for robot in sorted(state.hypotheses[0].tracks)]

    def prompt_estimates(self, now: float) -> list[Estimate]:
        """Return estimates that hold every measurement so far, however frugal the tracker is."""
        frugal, self._frugal, self._glimpse = self._frugal, False, None
        try:
            return self.estimates(now)
        finally:
            self._frugal = frugal

    @property
    def learned(self) -> Learned:
        """What is known by now of the sensors' biases."""
        latest = next(reversed(self._knots.values())) if self._knots else self._bank.start()
        return Learned(
            self.scene,
            latest.hypotheses[0].gaussian,
            {s for health in latest.healths for s in health.outages},
        )

    def _restart(self) -> None:
        super()._restart()
        self._epochs: defaultdict[int, Epoch] = defaultdict(Epoch)
        self._knots: dict[int, Knot] = {}  # consecutive, oldest first
        self._glimpse = None
        self._outrun = 0  # measurements in a row that were the newest, and yet too late
        self._reckoner = Reckoner(self.scene, self.odometry)
        self._bank = Bank(self.scene, self._epochs, self._reckoner)

    def _take(self, measurement: Measurement) -> None:
        if self._hints:
            self._file_hints()
        if not isinstance(measurement, ImuSample):
            super()._take(measurement)
        elif self._reckoner.imus.add(measurement, self._memory):
            self._reopen_motion(measurement.time)

    def _use(self, observations: list[Observation]) -> None:
        if self._reopen(knot := knot_of(observations[0].time)):
            self._epochs[knot].add(observations, self.scene.problems)
            self._outrun = 0
            return
        self.scene.problems.add(f"a measurement came more than {LATEST:g} s late")
        self._outrun += observations[0].time == self.timeline.newest
        if self._outrun >= _OUTRUN:  # a stray time was asked for, as when only the node's clock has stepped
            self.restarts += 1
            self._restart()

    def _use_odometry(self, robot: int, odometry: Odometry) -> None:
        self._reopen_motion(odometry.time)
        super()._use_odometry(robot, odometry)

    def _use_hint(self, hint: PoseHint) -> None:
        if hint.robot in self.scene.robots:
            self._hints[hint.robot] = hint
            self._file_hints()

    def _file_hints(self) -> None:
        """File each waiting hint, once there is a clock to date it by and the robot's mounts are known."""
        if (newest := self.timeline.newest) is None:
            return
        for name, hint in list(self._hints.items()):
            with suppress(InputError):
                self.scene.mounts.centre(self.scene.robots.index(name))
                del self._hints[name]
                time = hint.time if 0 <= hint.time - newest < LONGEST_GAP else newest
                if self._reopen(knot_of(time)):
                    self._epochs[knot_of(time)].hints.append(replace(hint, time=time))
                    self._glimpse = None

    def _reopen_motion(self, time: float) -> None:
        if self._reopen(knot := knot_of(time)):
            self._reckoner.reopen(knot)

    def _reopen(self, knot: int) -> bool:
        """Discard the results from a knot on, unless that is too long ago."""
        knots = self._knots
        if knots and knot <= next(reversed(knots)):
            oldest = next(iter(knots))
            if knot <= oldest and knots[oldest].hypotheses[0].tracks:
                return False
            while knots and next(reversed(knots)) >= knot:
                knots.popitem()
        if self._glimpse and knot < self._glimpse[0] + (not self._frugal):
            self._glimpse = None
        return True

    def _state_at(self, now: float) -> tuple[int, Knot | None]:
        """Return the last knot that has ended, or a glimpse of the next if its epoch has begun to fill."""
        knot = knot_of(now)
        ended = knot if time_of(knot) < now + 1e-3 else knot - 1
        self._run_to(ended)
        state = self._knots.get(ended)
        if state is None or knot == ended or knot not in self._epochs:
            return ended, state
        if knot in self._knots:
            return knot, self._knots[knot]
        processes = {track.process for track in state.hypotheses[0].tracks.values()}
        carried_on = INERTIAL in processes or (processes and CONSTANT_VELOCITY not in processes)
        if self._frugal and carried_on and not self._epochs[knot].hints:
            return ended, state  # their own sensors bridge a step better than a glimpse that soon grows stale
        if not self._glimpse or self._glimpse[0] != knot:
            self._glimpse = knot, self._bank.step(state, knot)
        return self._glimpse

    def _run_to(self, last: int) -> None:
        if not self._knots:
            self._knots[min(self._epochs, default=last) - 1] = self._bank.start()
        for knot in range(next(reversed(self._knots)) + 1, last + 1):
            self._knots[knot] = self._bank.step(self._knots[knot - 1], knot)
            self._knots.pop(knot - _REWIND, None)
            self._epochs.pop(knot - _REWIND - LOOK_BACK, None)
            self._reckoner.forget(knot - _REWIND - LOOK_BACK)

    def _estimate(self, state: Knot, knot: int, robot: int, now: float) -> Estimate:
        """Carry the best hypothesis to `now`, and widen it by the others."""
        best = state.hypotheses[0]
        track, held = best.tracks[robot], carried(best, robot, knot, now, self._reckoner)
        velocity = None if held.twist is None else held.twist[0][:3]
        covariance = held.covariance + shared_error(
            self.scene, robot, best.measurement_noise.lasting, velocity
        )
        status = "coasting" if self._is_coasting(track, robot, now) else "ok"
        if len(state.hypotheses) > 1:
            spread, elsewhere = rivalry(state.hypotheses, robot)
            covariance, status = covariance + spread, "mirror" if elsewhere else status
        verdict, lost = Verdict.of(state.healths[robot], now), track.outlier_rate > TUNING.lost
        pose = PoseWithCovariance(held.pose, covariance, status, twist=held.twist)
        pose = verdict.applied(pose, planar=self.scene.site.planar, lost=lost or track.provisional)
        if (mirror := self._bank.mirror) and (
            not track.sided or (track.crossed and abs(mirror.height(pose.pose.position)) > TUNING.nearby)
        ):
            pose = mirror.widened(pose)
        if track.provisional:
            pose = replace(pose, status="too_few")
        self.statuses[robot], estimate = pose.status, pose.estimate(now, self.scene, robot)
        faults = verdict.faults + self.scene.refused(robot)
        return replace(estimate, faults=faults) if faults else estimate

    def _is_coasting(self, track: Track, robot: int, now: float) -> bool:
        """Tell whether the map has not been measured for longer than is usual for a robot's sensors."""
        if now - track.anchored > TUNING.adrift:
            return True
        if track.process in (CONSTANT_VELOCITY, INERTIAL):
            return now - track.last_fit > TUNING.coasting
        # A radio is heard all the time, while a camera drives from one marker to the next.
        return bool(self.scene.bodies[robot].range_sensors) and now - track.last_fit > TUNING.wheeled_coasting
