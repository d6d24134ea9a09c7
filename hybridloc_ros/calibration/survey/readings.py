"""One sensor's readings as residuals on the keyframes to either side of each, and on the landmarks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.state import Index, Linear, Residuals, State
from hybridloc_ros.calibration.survey.trace import Trace
from hybridloc_ros.core.factors import MAP, Factor, Frames, Linearization, Observation
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exp, exps, logs
from hybridloc_ros.models.marker import MarkerObservation

BETWEEN_BEACONS = "between beacons"  # the sensor's name, in ranges that beacons measured to each other
_ACCELERATION = 1.0  # m/s^2 and rad/s^2 by which the path may bend between keyframes
_MEMORY = (0.3, 10.0)  # m and s after which a radio's error is a new one
_MOUNT = {"time": 1, "lever": 3, "mount turn": 3}  # what a survey may correct of a sensor, in numbers
_HALF_SPAN = 0.15  # s to either side, over which a twist is measured


class Between:
    """The robot's poses at some times: its keyframes' interpolated, along the shape that the trace gives."""

    def __init__(self, keyframes: Array, trace: Trace, times: Array) -> None:
        times, self._rows = np.unique(times, return_inverse=True)  # an image's sightings share one pose
        before = (np.searchsorted(keyframes, times, side="right") - 1).clip(0)
        after = np.minimum(before + 1, len(keyframes) - 1)
        share = np.interp(times, keyframes, np.arange(len(keyframes))) - before
        starts, ends = keyframes[before], keyframes[after]
        self._ends, self._share = (before, after), share[:, None]
        self._offsets = [trace.between(each, times) for each in (starts, ends) if trace.known.any()]
        bends = np.repeat(_ACCELERATION / 2 * abs((times - starts) * (ends - times))[:, None], 2, axis=1)
        drifts = np.sqrt(trace.variances_between(starts, ends)[:, [0, 5]] * self._share * (1 - self._share))
        # (n, 2) how far off the position and the attitude may be
        self.doubts = np.where(trace.covers(starts, ends)[:, None], drifts, bends)[self._rows]
        self.before, self.after, self.share = before[self._rows], after[self._rows], share[self._rows]
        self.nearest = np.where(self.share < 0.5, self.before, self.after)

    def frames(self, state: State) -> tuple[Frames, list[Array]]:
        """Return the poses, and the arm (n, 3) to each from the keyframe before and from the one after."""
        first, second = rotations = [state.rotations[end] for end in self._ends]
        arms = [np.zeros((len(first), 3))] * 2
        if self._offsets:
            arms = [
                turned(each, offset.positions) for each, offset in zip(rotations, self._offsets, strict=True)
            ]
            first, second = (
                each @ offset.rotations for each, offset in zip(rotations, self._offsets, strict=True)
            )
        start, end = (state.positions[each] + arm for each, arm in zip(self._ends, arms, strict=True))
        if not np.array_equal(first, second):
            first = exps(self._share * logs(second @ first.swapaxes(1, 2))) @ first
        positions = start + self._share * (end - start)
        return Frames(positions[self._rows], first[self._rows]), [arm[self._rows] for arm in arms]


class Readings(Residuals):
    """The observations of one sensor, through one of the factors that tracking uses too.

    Args:
        index: The unknowns.
        trace: The shape of the path between keyframes.
        kind: The factor.
        observations: In time order.
        landmarks: What each observation is of.
        prior: Gives each constant the prior that it has in a survey.
    """

    def __init__(
        self,
        index: Index,
        trace: Trace,
        kind: type[Factor[Any]],
        observations: Sequence[Observation],
        landmarks: Sequence[tuple[Landmark, ...]],
        prior: Callable[[Variable], Variable],
    ) -> None:
        self.factor, self.observations = kind(observations), observations
        self._index, self._trace = index, trace
        self.landmarks = [_named(o, own) for o, own in zip(observations, landmarks, strict=True)]
        self.sensor, self.rows, self.angular = observations[0].link[0], kind.rows, kind.angular
        self.limits = (0.01, 3.0) if kind.angular else (0.5, 3.0)
        self.times = np.array([o.time for o in observations])
        self.targets = np.array([[index.landmarks[name] for name in own] for own in landmarks])  # (n, 1 or 2)
        self.between = Between(index.keyframes, trace, self.times)
        self._twists = np.zeros((len(observations), 6))  # along the robot's axes

        mount = [Variable(part, self.sensor, (0.0,) * size) for part, size in _MOUNT.items()]
        own = {
            o.link: [place for each in (*kind.variables(o), *mount) for place in index.declare(prior(each))]
            for o in {o.link: o for o in observations}.values()
        }
        self._own = np.array([own[o.link] for o in observations])
        self._mounted = any(index.sigmas[place] for place in self._own[0, -7:])
        self._links = np.unique([o.link[1] for o in observations], return_inverse=True)[1]
        bodies = [self.between.before, self.between.after, *self.targets.T]
        super().__init__(index.columns(bodies, self._own), self.factor.sigmas)
        self._share_by(self.times / 0.5)
        if trace.known.any():
            path = trace.path.at(index.keyframes)
            self._measure_twists(State(path.positions, path.rotations, np.zeros(0)))

    def sensors(self, state: State) -> Array:
        """Return where (n, 3) a radio was, or for a camera the robot's centre."""
        frames, _ = self.between.frames(state)
        levers = np.array([getattr(o, "lever", np.zeros(3)) for o in self.observations])
        return np.asarray(frames.positions + turned(frames.rotations, levers))

    def linearize(self, state: State) -> Linear:
        """Compare the readings with the state."""
        (positions, rotations), arms = self.between.frames(state)
        own = state.constants[self._own]
        lags, twists, levers = own[:, -7:-6], np.zeros_like(self._twists), np.zeros_like(positions)
        if self._mounted:
            twists = np.hstack([turned(rotations, half) for half in np.hsplit(self._twists, 2)])
            rotations = exps(lags * twists[:, 3:]) @ rotations
            levers = turned(rotations, own[:, -6:-3])
            carrier, rotations = rotations, rotations @ exp(own[0, -3:])
        shifts = lags * twists[:, :3] + levers
        linear, by_targets = self._compare(Frames(positions + shifts, rotations), state, own[:, :-7])

        by_shift, by_turn = linear.by_observer[:, :, :3], linear.by_observer[:, :, 3:]
        share = self.between.share[:, None, None]
        by_ends = [
            part * np.concatenate([by_shift, by_turn + np.cross((arm + shifts)[:, None], by_shift)], axis=2)
            for part, arm in zip((1 - share, share), arms, strict=True)
        ]
        by_mount = np.zeros((*by_shift.shape[:2], 7))
        if self._mounted:
            twists[:, :3] += np.cross(twists[:, 3:], levers)
            by_mount = np.concatenate(
                [linear.by_observer @ twists[:, :, None], by_shift @ carrier, by_turn @ carrier], axis=2
            )
        slopes = [*by_ends, *by_targets, linear.by_own, by_mount]
        return Linear(linear.residuals, np.concatenate(slopes, axis=2))

    def follow(self, state: State) -> None:
        """Take from a fitted state what the weights and the time offset depend on."""
        self._measure_twists(state)
        frames, _ = self.between.frames(state)
        slopes = self._compare(frames, state, state.constants[self._own[:, :-7]])[0].by_observer
        sizes = np.linalg.norm(slopes.reshape(*slopes.shape[:2], 2, 3), axis=3)
        self.slack = np.linalg.norm(sizes * self.between.doubts[:, None], axis=2)
        keyframes = self._index.keyframes
        steps = np.linalg.norm(np.diff(state.positions[: len(keyframes)], axis=0), axis=1)
        travel = np.interp(self.times, keyframes, np.append(0, steps.cumsum()))
        self._share_by(travel / _MEMORY[0] + self.times / _MEMORY[1])

    def _compare(self, observers: Frames, state: State, own: Array) -> tuple[Linearization, list[Array]]:
        first, *others = (
            self.factor.linearize(observers, Frames(state.positions[each], state.rotations[each]), own)
            for each in self.targets.T
        )
        if not others:
            return first, [first.by_target]
        # A range difference's factor moves only its first beacon, and leaves the second at the origin.
        second, neither = others[0], self.factor.linearize(observers, MAP, own)
        both = first._replace(
            residuals=first.residuals - second.residuals + neither.residuals,
            by_observer=first.by_observer - second.by_observer,
        )
        return both, [first.by_target, -second.by_target]

    def _measure_twists(self, state: State) -> None:
        """Use central differences: with a one-sided one, a time offset would move to smooth the path's noise."""
        early, late = (
            Between(self._index.keyframes, self._trace, self.times + side * _HALF_SPAN).frames(state)[0]
            for side in (-1, 1)
        )
        back = self.between.frames(state)[0].rotations.swapaxes(1, 2)
        moves = late.positions - early.positions, logs(late.rotations @ early.rotations.swapaxes(1, 2))
        self._twists = np.hstack([turned(back, move) for move in moves]) / (2 * _HALF_SPAN)

    def _share_by(self, ages: Array) -> None:
        """Count a radio's readings by how far each has aged since the last. Errors last, so a stop adds little."""
        for link in () if self.angular else range(self._links.max() + 1):
            rows = np.flatnonzero(self._links == link)
            self.shares[rows] = np.diff(ages[rows], prepend=-np.inf).clip(1e-3, 1.0)


def _named(observation: Observation, landmarks: tuple[Landmark, ...]) -> tuple[Landmark, ...]:
    """Name a marker of the visual frame by its own id."""
    return (
        (("marker", observation.sighting.marker),)
        if isinstance(observation, MarkerObservation)
        else landmarks
    )


class Ties(Residuals):
    """The ranges that beacons measured to each other, one for each pair."""

    rows, limits, sensor, angular = ("range",), (1.0, 1.0), BETWEEN_BEACONS, False

    def __init__(
        self,
        index: Index,
        observations: Sequence[Observation],
        pairs: Sequence[tuple[Landmark, Landmark]],
        prior: Callable[[Variable], Variable],
    ) -> None:
        kind = observations[0].factors[0]
        self.factor, self.observations, self.landmarks = kind(observations), observations, pairs
        self.targets = np.array([[index.landmarks[name] for name in pair] for pair in pairs])
        self._own = np.array(
            [[p for v in kind.variables(o) for p in index.declare(prior(v))] for o in observations]
        )
        super().__init__(index.columns(self.targets.T, self._own), self.factor.sigmas)

    def linearize(self, state: State) -> Linear:
        """Compare the ranges with the beacons' distances."""
        first, second = (Frames(state.positions[each], IDENTITY) for each in self.targets.T)
        linear = self.factor.linearize(first, second, state.constants[self._own])
        by_first = np.concatenate([-linear.by_target[:, :, :3], np.zeros((len(self._own), 1, 3))], axis=2)
        return Linear(linear.residuals, np.concatenate([by_first, linear.by_target, linear.by_own], axis=2))
