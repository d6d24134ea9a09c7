"""Tracking mode: a causal filter over the robots' poses and the sensors' biases."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LATEST, LONGEST_GAP
from hybridloc_ros.localization.tracking.belief import BLOCK, Belief
from hybridloc_ros.localization.tracking.epochs import Epoch, Wheels, knot_of, lasting_error
from hybridloc_ros.localization.tracking.filter_bank import LOOK_BACK, FilterBank, Knot
from hybridloc_ros.localization.tracking.motion import STEP
from hybridloc_ros.localization.tracking.watch import LOST
from hybridloc_ros.measurements import Estimate, Measurement, Odometry, PoseHint
from hybridloc_ros.models.observation import Observation

COASTING = 2.0  # seconds without a measurement that fits
_REWIND = round(LATEST / STEP) + 5  # knots that can be run again for a late measurement
_LOST_SPREAD = np.array([4, 4, 1, 0.1, 0.1, 0.5])  # variances
_ODOMETRY_TWIST = 0.05**2 * np.eye(6)


class Tracker(Estimator):
    """Files measurements by their stamps, and runs the filter over them when asked for an estimate.

    The estimate at a time therefore depends on what has arrived, but not on the order of its arrival.
    """

    def __init__(self, scene: Scene) -> None:
        self._filter = FilterBank(scene)
        self._hints: dict[str, PoseHint] = {}  # waiting, by robot
        super().__init__(scene)

    def estimates(self, now: float) -> list[Estimate]:
        """Return the pose at `now` of every robot that has been found."""
        newest = self.timeline.newest
        if newest is None or now - newest > LONGEST_GAP or not (self._epochs or self._knots):
            self.statuses = ["waiting"] * len(self.statuses)
            return []
        wheels, knot = Wheels(self.scene, self.odometry), knot_of(now)
        self._run_to(knot, wheels)
        if knot not in self._knots:
            return []
        beliefs, estimates = self._knots[knot].beliefs, []
        self.statuses = ["too_few"] * len(self.statuses)
        for robot in beliefs[0].robots:
            placement = self._placement(beliefs, robot, now, wheels)
            if self._filter.mirror and not beliefs[0].sided[robot]:
                placement = self._filter.mirror.widened(placement)
            self.statuses[robot] = placement.status
            estimates.append(placement.estimate(now, self.scene, robot))
        return estimates

    @property
    def biases(self) -> Array:
        """The latest estimate of the biases."""
        latest = next(reversed(self._knots.values())) if self._knots else self._filter.start()
        return latest.beliefs[0].biases

    def _restart(self) -> None:
        super()._restart()
        self._epochs: defaultdict[int, Epoch] = defaultdict(Epoch)
        self._knots: dict[int, Knot] = {}  # consecutive, oldest first

    def _use(self, observations: list[Observation]) -> None:
        if self._reopen(observations[0].time):
            self._epochs[knot_of(observations[0].time)].add(observations, self.scene)
        else:
            self.scene.problems.add(f"a measurement came more than {LATEST:g} s late")

    def _use_odometry(self, robot: int, odometry: Odometry) -> None:
        # Poses since the reading before this one were extrapolated, or interpolated without it.
        since = max(self.odometry[robot].before(odometry.time), odometry.time - 1.0) + 1e-6
        knot = knot_of(since)
        used = [
            knot * STEP,
            *(observation.time for observation in self._epochs.get(knot, Epoch()).observations),
        ]
        self._reopen(since if max(used) > since else (knot + 1) * STEP)
        super()._use_odometry(robot, odometry)

    def _use_hint(self, hint: PoseHint) -> None:
        if hint.robot in self.scene.robots:
            self._hints[hint.robot] = hint
            self._file_hints()

    def _take(self, measurement: Measurement) -> None:
        self._file_hints()
        super()._take(measurement)

    def _file_hints(self) -> None:
        """File each waiting hint, once there is a clock to date it by and the robot's mounts are known."""
        if (newest := self.timeline.newest) is None:
            return
        for name, hint in list(self._hints.items()):
            with suppress(InputError):
                self.scene.mounts.centre(self.scene.robots.index(name))
                del self._hints[name]
                time = hint.time if 0 <= hint.time - newest < LONGEST_GAP else newest
                if self._reopen(time):
                    self._epochs[knot_of(time)].hints.append(replace(hint, time=time))

    def _reopen(self, time: float) -> bool:
        """Discard the results from `time` on, unless that is too long ago."""
        knot, oldest = knot_of(time), next(iter(self._knots), None)
        if oldest is not None and knot <= oldest and self._knots[oldest].beliefs[0].placed.any():
            return False
        while self._knots and next(reversed(self._knots)) >= knot:
            self._knots.popitem()
        return True

    def _run_to(self, last: int, wheels: Wheels) -> None:
        if not self._knots:
            self._knots[min(self._epochs, default=last) - 1] = self._filter.start()
        for knot in range(next(reversed(self._knots)) + 1, last + 1):
            self._knots[knot] = self._filter.step(self._knots[knot - 1], knot, self._epochs, wheels)
            self._knots.pop(knot - _REWIND, None)
            self._epochs.pop(knot - _REWIND - LOOK_BACK, None)

    def _placement(self, beliefs: list[Belief], robot: int, now: float, wheels: Wheels) -> PoseWithCovariance:
        """Carry the best belief to `now`, and widen it by the others."""
        best = beliefs[0]
        held, carried = best.placement(robot), self._carried(best, robot, now, wheels)
        covariance = carried.covariance
        status = "coasting" if now - best.last_fits[robot] > COASTING else "ok"
        odds = [math.exp(min(best.cost - belief.cost, 0) / 2) for belief in beliefs]
        for belief, odd in zip(beliefs[1:], odds[1:], strict=True):
            if (share := odd / sum(odds)) > 1e-3:
                rival = belief.placement(robot)
                gap = rival.pose.minus(held.pose) * ([1] * 6 if rival.oriented else [1, 1, 1, 0, 0, 0])
                covariance = covariance + share * np.outer(gap, gap)
                status = "mirror" if share > 0.05 and not held.agrees_with(rival) else status
        if best.doubts[robot] > LOST:
            status, covariance = "lost", covariance + np.diag(self._filter.free[:6] * _LOST_SPREAD)
        return replace(carried, covariance=covariance, status=status)

    def _carried(self, belief: Belief, robot: int, now: float, wheels: Wheels) -> PoseWithCovariance:
        """Move a robot from its knot to `now`: by its odometry if it has any, and else by its twist."""
        held, knot = belief.placement(robot), knot_of(now)
        covariance = held.covariance + lasting_error(self.scene, robot)
        step, recent = wheels.step(robot, knot * STEP, now), wheels.steps(knot)[robot]
        if math.isnan(step[0] + recent[0]):
            state, lag = slice(robot * BLOCK, robot * BLOCK + 12), now - knot * STEP
            links, rate = belief.covariance[state, state], belief.states.twists[robot]
            covariance = covariance + lag * (links[:6, 6:] + links[6:, :6] + lag * links[6:, 6:])
            return PoseWithCovariance(held.pose.plus(lag * rate), covariance, twist=(rate, links[6:, 6:]))
        in_map = np.reshape([step, recent / STEP], (4, 3)) @ held.pose.rotation.T
        move, rate = in_map.reshape(2, 6) * self._filter.free[:6]
        return PoseWithCovariance(
            held.pose.plus(move * held.oriented), covariance, twist=(rate, _ODOMETRY_TWIST)
        )
