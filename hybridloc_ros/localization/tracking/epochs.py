"""Sorts measurements into epochs: the tenth of a second around each knot."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import IDENTITY, exps, log
from hybridloc_ros.localization.estimator import FASTEST
from hybridloc_ros.localization.residuals import Residuals, Row, evaluate, rows_of, table
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.motion import STEP, States
from hybridloc_ros.measurements import PoseHint

# Readings of one link share much of their error, from reflections or from the survey. Those closer
# together than this many seconds count, between them, as one.
CORRELATION_TIME = 0.2
_MOST_ROWS = 600


def knot_of(time: float) -> int:
    """Return the number of the nearest knot. A time midway belongs to the earlier one."""
    return math.ceil(time / STEP - 0.5 - 1e-4)


def lasting_error(scene: Scene, robot: int) -> Array:
    """Return the covariance (6, 6) of what no averaging removes: errors of the survey, the mounts and the antennas."""
    sigma = 0.2 * scene.range_sigma(robot) or 0.015
    if scene.mounts.calibrations:
        sigma = math.hypot(sigma, 0.008)  # about what one lap leaves in a calibration
    return np.diag([sigma**2] * 3 + [0.0] * 3)


@dataclass
class Epoch:
    """What was measured around one knot."""

    observations: list[Observation] = field(default_factory=list)
    rows: dict[Observation, list[Row]] = field(default_factory=dict)
    hints: list[PoseHint] = field(default_factory=list)
    size: int = 0  # in rows

    def add(self, observations: Sequence[Observation], scene: Scene) -> None:
        """File observations, up to a limit: a correction's time grows with the cube of its rows."""
        for observation in observations:
            if self.size >= _MOST_ROWS:
                scene.problems.add(
                    f"more than {_MOST_ROWS} measured numbers are stamped within {STEP:g} s; "
                    "check that the stamps advance, or slow the sensors down"
                )
                return
            self.observations.append(observation)
            self.rows[observation] = rows_of(observation, scene.biases)
            self.size += len(self.rows[observation])


class Wheels:
    """The robots' odometry, as motion of their centres."""

    def __init__(self, scene: Scene, histories: Sequence[PoseHistory]) -> None:
        self._histories, self._centres = histories, [np.zeros(3)] * len(histories)
        for robot in range(len(histories)):
            with suppress(InputError):  # its mounts are not on TF yet, so it has no observations either
                self._centres[robot] = scene.mounts.centre(robot)
        self._poses: dict[tuple[int, float], Pose | None] = {}
        self._steps: dict[int, Array] = {}

    def pose(self, robot: int, time: float) -> Pose | None:
        """Return the centre in the robot's odometry frame."""
        if (robot, time) not in self._poses:
            base = self._histories[robot].at(time)
            self._poses[robot, time] = base and Pose(base.apply(self._centres[robot]), base.rotation)
        return self._poses[robot, time]

    def step(self, robot: int, start: float, end: float) -> Array:
        """Return the motion (6,) between two times, in the robot's frame at the first; NaN if unknown."""
        before, after = self.pose(robot, start), self.pose(robot, end)
        if before and after:
            shift = (after.position - before.position) @ before.rotation
            if math.hypot(*shift) < FASTEST * STEP:
                return np.concatenate([shift, log(before.rotation.T @ after.rotation)])
        return np.full(6, np.nan)

    def steps(self, knot: int) -> Array:
        """Return every robot's step (robots, 6) from the knot before to this one."""
        if knot not in self._steps:
            robots = range(len(self._histories))
            self._steps[knot] = np.array(
                [self.step(robot, (knot - 1) * STEP, knot * STEP) for robot in robots]
            )
        return self._steps[knot]


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows, with what leads from the knots to the poses at each row's own stamp."""

    rows: Array
    observations: list[Observation]  # one for each row
    shares: Array  # (n,) how much of an independent measurement each row is
    bodies: Array  # (2, n) the observer's and the target's index among the states
    lags: Array  # (2, n) seconds for which their twists act; zero with odometry, and for the map
    offsets: Array  # (2, n, 6) their odometry since the knot

    @classmethod
    def of(
        cls,
        knot: int,
        epoch: Epoch,
        observations: Sequence[Observation],
        wheels: Wheels,
        last_heard: dict[tuple[str, str], float],
    ) -> "Batch":
        """Gather some of an epoch's observations, and note their times in `last_heard`."""
        observations = sorted(observations, key=lambda observation: (observation.time, observation.link))
        counts, shares = [len(epoch.rows[observation]) for observation in observations], []
        for observation in observations:
            since = observation.time - last_heard.get(observation.link, -math.inf)
            shares.append(min(max(since / CORRELATION_TIME, 0.01), 1))
            last_heard[observation.link] = observation.time
        rows = table(row for observation in observations for row in epoch.rows[observation])
        bodies = np.array([rows["observer"], rows["target"]])
        inertial = np.append(np.isnan(wheels.steps(knot)[:, 0]), False)
        offsets = np.zeros((2, len(observations), 6))
        for index, observation in enumerate(observations):
            for end, robot in enumerate((observation.observer, observation.target)):
                if robot != FIXED and not inertial[robot]:
                    offsets[end, index] = wheels.step(robot, knot * STEP, observation.time)
        offsets[np.isnan(offsets)] = 0
        lags = (rows["time"] - knot * STEP) * inertial[bodies]
        each = [observation for observation in observations for _ in epoch.rows[observation]]
        return cls(rows, each, np.repeat(shares, counts), bodies, lags, np.repeat(offsets, counts, axis=1))

    @classmethod
    def joined(cls, batches: Mapping[int, "Batch"], robots: int) -> "Batch":
        """Join batches by their knot's place in a run, for states that are laid out knot by knot."""
        parts = list(batches.values())
        bodies = [
            np.where(b.bodies == FIXED, FIXED, b.bodies + place * robots) for place, b in batches.items()
        ]
        return cls(
            np.frombuffer(bytearray().join(b.rows.tobytes() for b in parts), parts[0].rows.dtype),
            [observation for b in parts for observation in b.observations],
            np.concatenate([b.shares for b in parts]),
            np.hstack(bodies),
            np.hstack([b.lags for b in parts]),
            np.hstack([b.offsets for b in parts]),
        )

    def residuals(self, states: States, biases: Array, free: Array) -> tuple[Residuals, Array, Array]:
        """Return the residuals, and their derivatives (n, 12) by the observer's and by the target's state."""
        observers = self._poses(0, states, free)
        targets: tuple[Array, Array] = np.zeros(3), IDENTITY
        if (mobile := self.bodies[1] != FIXED).any():
            positions, rotations = self._poses(1, states, free)
            targets = positions * mobile[:, None], np.where(mobile[:, None, None], rotations, IDENTITY)
        residuals = evaluate(self.rows, observers, targets, biases)
        by_observer = np.hstack([residuals.by_observer, residuals.by_observer * self.lags[0, :, None]])
        by_target = np.hstack([residuals.by_target, residuals.by_target * self.lags[1, :, None]])
        return residuals, by_observer, by_target * mobile[:, None]

    def _poses(self, end: int, states: States, free: Array) -> tuple[Array, Array]:
        bodies = self.bodies[end]
        rotations, offsets = states.rotations[bodies], self.offsets[end]
        moves = states.twists[bodies] * self.lags[end, :, None]
        if offsets.any():
            driven = np.hstack([turned(rotations, offsets[:, :3]), turned(rotations, offsets[:, 3:])])
            moves += driven * free[:6]
        return states.positions[bodies] + moves[:, :3], exps(moves[:, 3:]) @ rotations
