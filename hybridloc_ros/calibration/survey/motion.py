"""What ties a survey's keyframes to each other, and to the vertical.

Every residual is in the units of a sensor. A map that shrinks while that sensor's scale grows then costs the same,
so no scale can be bought by shortening the path.
"""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.state import Index, Linear, Residuals, State
from hybridloc_ros.calibration.survey.trace import Trace
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps, logs, skews

_WHEELS = Variable("wheels", "", (0.02,))  # the odometry's scale: tyres wear
# The scale of its turns, and its drift in rad/s and in rad/m
STEERING = Variable("steering", "", (0.03, 0.003, 0.01))
_ACCELERATION = 2.0  # m^2/s^3: more than a brisk walk, so that it only bridges what nothing measures
_TURNING = 1.0  # rad^2/s
_UPRIGHT = 0.02  # rad of tilt, on average over the drive
_UP = IDENTITY[2]


class Steps(Residuals):
    """The trace's steps from some keyframes to the next. Unless they are `exact`, their biases are learned."""

    rows = ("shift", "shift", "climb", "tilt", "tilt", "turn")

    def __init__(self, index: Index, trace: Trace, starts: Array, *, exact: bool, pivot: float) -> None:
        times = index.keyframes[starts], index.keyframes[starts + 1]
        self.starts, self.steps = starts, trace.between(*times)
        self.limits = (1.0, 1.0) if exact else (0.2, 10.0)
        variables = (
            each.held() if exact else each
            for each in (_WHEELS, STEERING, Variable("pivot", "", (pivot, pivot)))
        )
        self._own = [place for each in variables for place in index.declare(each)]
        turns, lengths = logs(self.steps.rotations)[:, 2], np.linalg.norm(self.steps.positions, axis=1)
        self._steering = np.column_stack([turns, times[1] - times[0], lengths])
        sigmas = np.sqrt(trace.variances_between(*times) + 1e-8)
        super().__init__(index.columns([starts, starts + 1], self._own), sigmas)

    def linearize(self, state: State) -> Linear:
        """Compare the steps, along the robot's axes at the start of each."""
        scale, steering, pivot = np.split(state.constants[self._own], [1, 4])
        back = state.rotations[self.starts].swapaxes(1, 2)
        moves = state.positions[self.starts + 1] - state.positions[self.starts]
        swings = (self.steps.rotations - IDENTITY)[:, :, :2]
        steered = exps(np.outer(self._steering @ steering, _UP)) @ self.steps.rotations
        shifts = (1 + scale) * turned(back, moves) - self.steps.positions - swings @ pivot
        turns = logs(back @ state.rotations[self.starts + 1] @ steered.swapaxes(1, 2))

        slopes = np.zeros((len(moves), 6, 18))
        slopes[:, :3, :3], slopes[:, :3, 6:9] = -(1 + scale) * back, (1 + scale) * back
        slopes[:, :3, 3:6] = (1 + scale) * back @ skews(moves)
        slopes[:, 3:, 3:6], slopes[:, 3:, 9:12] = -back, back
        slopes[:, :3, 12] = turned(back, moves)
        slopes[:, 5, 13:16] = -self._steering
        slopes[:, :3, 16:] = -swings
        return Linear(np.hstack([shifts, turns]), slopes)


class Turns(Residuals):
    """Where nothing measures the motion: the attitude changes gradually from some keyframes to the next."""

    rows = ("turn",) * 3

    def __init__(self, index: Index, starts: Array) -> None:
        self._starts = starts
        sigmas = np.sqrt(_TURNING * np.diff(index.keyframes)[starts])
        super().__init__(index.columns([starts, starts + 1], []), np.outer(sigmas, np.ones(3)))

    def linearize(self, state: State) -> Linear:
        """Compare the turns with none."""
        turns = logs(state.rotations[self._starts + 1] @ state.rotations[self._starts].swapaxes(1, 2))
        return Linear(turns, np.tile(np.kron([0, -1, 0, 1], IDENTITY), (len(turns), 1, 1)))


class Bends(Residuals):
    """Where nothing measures the motion: the velocity changes gradually at some keyframes.

    The change is in the units of the sensor whose scale is the constant at `ruler`.
    """

    rows = ("bend",) * 3

    def __init__(self, index: Index, middles: Array, ruler: int) -> None:
        periods = np.diff(index.keyframes)
        before, after = periods[middles - 1], periods[middles]
        self.middles, self.spans, self._ruler = middles, (before + after) / 2, ruler
        self._weights = np.column_stack([1 / before, -1 / before - 1 / after, 1 / after])
        sigmas = np.outer(np.sqrt(_ACCELERATION * self.spans * 2 / 3), np.ones(3))
        super().__init__(index.columns([middles - 1, middles, middles + 1], [ruler]), sigmas)

    def linearize(self, state: State) -> Linear:
        """Compare the changes of velocity with none."""
        points, scale = state.positions[self.middles[:, None] + [-1, 0, 1]], 1 + state.constants[self._ruler]
        bends = (self._weights[:, :, None] * points).sum(axis=1)
        slopes = scale * np.kron(self._weights[:, None], np.eye(3, 6))
        return Linear(scale * bends, np.concatenate([slopes, bends[:, :, None]], axis=2))


class Upright(Residuals):
    """Levels a map that nothing else levels, by the direction (K, 3) that is up on the robot at each keyframe."""

    rows = ("tilt",) * 2

    def __init__(self, index: Index, ups: Array) -> None:
        self._given = self._ups = ups
        sigmas = np.full((len(ups), 2), _UPRIGHT * len(ups) ** 0.5)
        super().__init__(index.columns([np.arange(len(ups))], []), sigmas)

    def follow(self, state: State) -> None:
        """Ask only that the mean be up, so that the map of a robot that tilts is turned and not bent."""
        rotations = state.rotations[: len(self._given)]
        mean = turned(rotations, self._given).mean(axis=0)
        self._ups = mean / (np.linalg.norm(mean) + 1e-9) @ rotations

    def linearize(self, state: State) -> Linear:
        """Compare those directions with the map's z axis."""
        ups = turned(state.rotations[: len(self._ups)], self._ups)
        return Linear(ups[:, :2], np.concatenate([np.zeros((len(ups), 2, 3)), -skews(ups)[:, :2]], axis=2))


class Floor(Residuals):
    """Keeps points (n, 3) of some landmarks above z = 0."""

    rows = ("height",)

    def __init__(self, index: Index, bodies: Array, points: Array) -> None:
        self._bodies, self._points = bodies, points
        super().__init__(index.columns([bodies], []), np.full((len(bodies), 1), 0.02))

    def linearize(self, state: State) -> Linear:
        """Compare the heights with the floor's."""
        arms = turned(state.rotations[self._bodies], self._points)
        depths = np.minimum(state.positions[self._bodies, 2:] + arms[:, 2:], 0.0)
        slopes = np.hstack([np.tile(_UP, (len(arms), 1)), np.cross(arms, _UP)])
        return Linear(depths, ((depths < 0) * slopes)[:, None])
