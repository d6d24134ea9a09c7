"""An IMU in a survey. It knows the vertical, the shape of each move, and left from right."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.motion import Bends
from hybridloc_ros.calibration.survey.state import Index, Linear, Residuals, State
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, exps, logs, nearest_rotation, skews
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.models.inertial import GRAVITY

_BIASES = Variable("IMU biases", "", (0.2,) * 3 + (0.01,) * 3)  # m/s^2 and rad/s
_GRAVITY = Variable("gravity", "", (0.2,) * 3)  # m/s^2: a measured frame is not quite level
_NOISES = (0.1, 0.02)  # m/s^2 and rad/s per root hertz, at first: vibration and timing dominate
_WINDOW = 6.0  # s in which the gyroscope drifts little
_UP = IDENTITY[2]


class Inertial(Residuals):
    """At each keyframe that the IMU covers to both sides: the change of velocity, and the turn to the next."""

    rows = ("acceleration",) * 3 + ("rate",) * 3
    limits = (0.2, 10.0)

    def __init__(self, index: Index, collector: Collector, ruler: int) -> None:
        times, periods = index.keyframes, np.diff(index.keyframes)[:, None]
        steps = [collector.reckoner.imus.step(0, a, b) for a, b in pairwise(times)]
        known = np.array([step is not None for step in steps], bool)
        self.name = next((step.name for step in steps if step), "")
        lever = collector.scene.mounts.imu_mount(self.name).position if self.name else np.zeros(3)
        deltas = np.reshape([step.inputs[:9] if step else np.zeros(9) for step in steps], (-1, 9))
        self._turns, self._times = exps(deltas[:, 3:6]), times
        # The centre's mean velocity over each step, and what it gains after that, both less the IMU's at the start
        means = (deltas[:, :3] - (self._turns - IDENTITY) @ lever) / periods
        gains = turned(self._turns.swapaxes(1, 2), deltas[:, 6:] - means)
        self.middles = middles = 1 + np.flatnonzero(known[:-1] & known[1:])
        self._pushes, self._periods = gains[middles - 1] + means[middles], periods[middles]
        self.bends = Bends(index, middles, ruler)
        self._own = [*index.declare(_BIASES), *index.declare(_GRAVITY)]
        columns = index.columns([middles - 1, middles, middles + 1], [ruler, *self._own])
        super().__init__(columns, np.outer(np.sqrt(self.bends.spans), np.repeat(_NOISES, 3)))

    def fault(self) -> str:
        """Say why the IMU cannot be right, if its mean specific force is not gravity's."""
        force = float(np.median(np.linalg.norm(self._pushes, axis=1) / self.bends.spans))
        if abs(force - 1) < 0.2:
            return "its accelerations are in g; they must be in m/s^2"
        return "" if abs(force / -GRAVITY[2] - 1) < 0.2 else "it must read 9.81 m/s^2 upward at rest"

    def linearize(self, state: State) -> Linear:
        """Compare the path with the IMU's."""
        force_bias, rate_bias, gravity = np.split(state.constants[self._own], 3)
        rotations, spans = state.rotations[self.middles], self.bends.spans[:, None]
        bends, by_path = self.bends.linearize(state)
        pushes = turned(rotations, self._pushes - spans * force_bias)
        ends = rotations @ exps(-self._periods * rate_bias) @ self._turns[self.middles]
        turns = logs(state.rotations[self.middles + 1] @ ends.swapaxes(1, 2))

        slopes = np.zeros((len(spans), 6, 28))
        slopes[:, :3, :19], slopes[:, :3, 9:12] = by_path, skews(pushes)
        slopes[:, :3, 19:22], slopes[:, :3, 25:] = spans[:, None] * rotations, -spans[:, None] * IDENTITY
        slopes[:, 3:, 9:12], slopes[:, 3:, 15:18] = -IDENTITY, IDENTITY
        slopes[:, 3:, 22:25] = self._periods[:, None] * rotations
        return Linear(np.hstack([bends - pushes - spans * (GRAVITY + gravity), turns]), slopes)

    def oriented(self, state: State, *, level: bool) -> State:
        """Give a path the attitudes with which the IMU best explains it. Unless it is `level`, turn it upright."""
        attitudes = [IDENTITY]
        for turn in self._turns:
            attitudes.append(attitudes[-1] @ turn)
        drifting = np.array(attitudes)
        pushes, bends = turned(drifting[self.middles], self._pushes), self.bends.linearize(state).errors
        count = int(np.clip(np.ptp(self._times) / _WINDOW, 1, max(len(pushes) // 8, 1)))
        windows = np.array_split(np.arange(len(pushes)), count)
        # Velocities are far less noisy than their changes. Their trend holds gravity and the gyroscope's drift.
        sums = [_detrended(bends[rows]).T @ _detrended(pushes[rows]) for rows in windows]
        ups = [pushes[rows].sum(axis=0) / np.linalg.norm(pushes[rows].sum(axis=0)) for rows in windows]
        votes = (np.linalg.svd(m)[1][1] * nearest_rotation(m) @ up for m, up in zip(sums, ups, strict=True))
        up = _UP if level else sum(votes, 1e-9 * _UP)
        up = up / np.linalg.norm(up)
        turns = np.array(
            [nearest_rotation(m + 1e3 * np.outer(up, own)) for m, own in zip(sums, ups, strict=True)]
        )
        firsts = [self.middles[rows[0]] for rows in windows]
        owners = (np.searchsorted(firsts, np.arange(len(drifting)), side="right") - 1).clip(0)
        state = replace(
            state, rotations=np.concatenate([turns[owners] @ drifting, state.rotations[len(drifting) :]])
        )
        return state.moved(Pose(rotation=nearest_rotation(np.outer(_UP, up) + 1e-6 * IDENTITY)))


def _detrended(changes: Array) -> Array:
    """Sum changes (n, 3), and take away the parabola that fits the sums best."""
    sums, basis = changes.cumsum(axis=0), np.vander(np.linspace(-1, 1, len(changes)), 3)
    return np.asarray(sums - basis @ np.linalg.lstsq(basis, sums, rcond=None)[0])
