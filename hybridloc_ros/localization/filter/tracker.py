"""Tracking mode: a causal filter over the robots' poses and the sensors' biases."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.epochs import Epoch, knot_of, time_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.filter.bank import Bank, Knot
from hybridloc_ros.localization.filter.clocks import delay_of, stamp_shifts
from hybridloc_ros.localization.filter.output import carried
from hybridloc_ros.localization.filter.relocalization import LOOK_BACK
from hybridloc_ros.localization.learned import Learned, shared_error
from hybridloc_ros.localization.mirror import on_one_line
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LATEST, LONGEST_GAP
from hybridloc_ros.measurements import Estimate, ImuSample, Measurement, Odometry, PoseHint
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.site.changes import SiteChange

_REWIND = round(LATEST / STEP) + 5  # knots that can be run again for a late measurement
DIVERGED = (
    "the filter's numbers ceased to be finite, so it started afresh; please report this, with a recording"
)
_TRAILING_MEMORY = 10  # measurements over which it is averaged how far a sensor's stamps trail


class Tracker(Estimator):
    """Files measurements by their stamps, and runs the filter over them when asked for an estimate.

    The estimate at a time therefore depends on what has arrived, but not on the order of its arrival, nor on what
    was asked before. A `frugal`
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
        state = self._state_at(now)[1]
        if state is None:
            return []
        self.statuses = [self._unplaced] * len(self.statuses)
        found = [self._estimate(robot, now) for robot in sorted(state.hypotheses[0].tracks)]
        return [estimate for estimate in found if estimate]

    def prompt_estimates(self, now: float) -> list[Estimate]:
        """Return estimates that hold every measurement so far, however frugal the tracker is."""
        frugal, self._frugal, self._glimpse = self._frugal, False, None
        try:
            return self.estimates(now)
        finally:
            self._frugal = frugal

    def follow(self, change: SiteChange) -> None:
        """Forget what was learned of the landmarks that have just been edited in the scene."""
        self._unplaced = "collinear" if on_one_line(self.scene.site) else "too_few"
        if (newest := self.timeline.newest) is not None and self._reopen(knot := knot_of(newest) + 1):
            self._epochs[knot].changes.append(change)

    @property
    def learned(self) -> Learned:
        """What is known by now of the sensors' biases."""
        leader = (next(reversed(self._knots.values())) if self._knots else self._bank.start()).hypotheses[0]
        return Learned(self.scene, leader.gaussian, leader.failures)

    def _restart(self) -> None:
        super()._restart()
        self._epochs: defaultdict[int, Epoch] = defaultdict(Epoch)
        self._knots: dict[int, Knot] = {}  # oldest first: those that may soon be needed
        self._settled: int | None = None  # the last knot that no measurement can change
        self._glimpse = None
        self._shifts: dict[str, float] = {}  # the seconds added to the stamps of a sensor whose clock is off
        self._counts: dict[str, int] = {}  # of each sensor's measurements, up to `_TRAILING_MEMORY`
        self._reckoner = Reckoner(self.scene, self.odometry)
        self._bank = Bank(self.scene, self._epochs, self._reckoner)

    def _retract(self, after: float) -> None:
        super()._retract(after)
        self._reckoner.imus.forget_after(after)
        self._reopen_motion(after)
        for knot in [knot for knot in self._epochs if knot > knot_of(after)]:
            del self._epochs[knot]

    def _take(self, measurement: Measurement) -> None:
        if self._hints:
            self._file_hints()
        if (newest := self.timeline.newest) is not None:
            self._settle(knot_of(newest) - _REWIND)
            source, lag = measurement.source, max(newest - measurement.time, 0.0)
            count = self._counts[source] = min(self._counts.get(source, 0) + 1, _TRAILING_MEMORY)
            known = self._bank.trailing.get(source, 0.0)
            self._bank.trailing[source] = known + (lag - known) / count
        if not isinstance(measurement, ImuSample):
            super()._take(measurement)
        elif self._reckoner.imus.add(measurement, self._forgotten):
            self._reopen_motion(measurement.time)

    def _use(self, observations: list[Observation]) -> None:
        if shift := self._shifts.get(observations[0].link[0]):
            observations = [replace(o, time=o.time + shift, restamped=shift) for o in observations]
        if self._reopen(knot := knot_of(observations[0].time)):
            self._epochs[knot].add(observations, self.scene.problems)
        else:
            self.scene.problems.add(f"a measurement came more than {LATEST:g} s late")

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
        if self._settled is not None and knot <= self._settled:
            return False
        while self._knots and next(reversed(self._knots)) >= knot:
            self._knots.popitem()
        if self._glimpse and knot < self._glimpse[0] + (not self._frugal):
            self._glimpse = None
        return True

    def _state_at(self, now: float) -> tuple[int, Knot | None]:
        """Return the last knot that has ended, or a glimpse of the next if its epoch has begun to fill."""
        knot = knot_of(now)
        ended = knot if time_of(knot) < now + 1e-3 else knot - 1
        state = self._run_to(ended)
        if state is None or knot == ended or knot not in self._epochs:
            return ended, state
        if knot in self._knots:
            return knot, self._knots[knot]
        processes = {track.process for track in state.hypotheses[0].tracks.values()}
        carried_on = INERTIAL in processes or (processes and CONSTANT_VELOCITY not in processes)
        if self._frugal and carried_on and not self._epochs[knot].hints:
            return ended, state  # their own sensors bridge a step better than a glimpse that soon grows stale
        if not self._glimpse or self._glimpse[0] != knot:
            self._glimpse = knot, self._step(state, knot)
        return self._glimpse

    def _run_to(self, last: int) -> Knot | None:
        """Return a knot; None if it is before the first. Of a long run only the two ends are kept."""
        knots = self._knots
        if not knots:
            knots[min(self._epochs, default=last) - 1] = self._bank.start()
        if last in knots or last < next(iter(knots)):
            return knots.get(last)
        while next(reversed(knots)) > last:
            knots.popitem()
        near = next(iter(knots)) + 3 * _REWIND
        for knot in range(next(reversed(knots)) + 1, last + 1):
            knots[knot] = self._step(knots[knot - 1], knot)
            if knot - _REWIND > near:
                knots.pop(knot - _REWIND, None)
        return knots[last]

    def _step(self, before: Knot, knot: int) -> Knot:
        """Step the bank, and start it afresh should its numbers ever cease to be finite."""
        with suppress(np.linalg.LinAlgError, OverflowError):
            state = self._bank.step(before, knot)
            if all(
                math.isfinite(h.cost + h.gaussian.mean.sum() + h.gaussian.covariance.trace())
                for h in state.hypotheses
            ):
                return state
        self.scene.problems.add(DIVERGED)
        return self._bank.start()

    def _settle(self, knot: int) -> None:
        """Make the knots up to this one final, and forget what only they needed."""
        if not (self._knots or self._epochs) or (self._settled is not None and knot <= self._settled):
            return
        if state := self._run_to(knot):
            first, self._settled = next(iter(self._knots)), knot
            for old in range(first, knot):
                self._knots.pop(old, None)
                self._epochs.pop(old - LOOK_BACK, None)
                self._reckoner.forget(old)
            self._shifts = stamp_shifts(state.hypotheses[0], self._shifts, time_of(knot))

    def _estimate(self, robot: int, now: float) -> Estimate | None:
        """Carry the leader to `now`, and widen it by the others."""
        knot, state = self._state_at(now)
        if state and (delay := delay_of(state.hypotheses[0], robot)) < -STEP:  # the knots run ahead
            earlier = self._state_at(now + delay)
            knot, state = (
                earlier if earlier[1] and robot in earlier[1].hypotheses[0].tracks else (knot, state)
            )
        if state is None:
            return None
        leader, verdict = state.hypotheses[0], state.verdict(robot, now)
        held = carried(leader, robot, knot, now, self._reckoner)
        provisional = leader.tracks[robot].provisional
        velocity = None if held.twist is None else held.twist[0][:3]
        covariance = held.covariance + shared_error(self.scene, robot, leader.measurement_noise, velocity)
        if provisional:
            verdict = verdict._replace(evidence=verdict.evidence._replace(misfit=1.0))
        pose = verdict.applied(
            PoseWithCovariance(held.pose, covariance, twist=held.twist), planar=self.scene.site.planar
        )
        pose = replace(pose, status="too_few") if provisional else pose
        estimate = pose.estimate(now, self.scene, robot)
        self.statuses[robot] = estimate.status
        faults = verdict.faults + self.scene.refused(robot)
        return replace(estimate, faults=faults) if faults else estimate
