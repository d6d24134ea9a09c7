"""One hypothesis: a joint Gaussian over the robots' states and the sensors' biases."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.biases import Biases
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.tracking.agility import Agility
from hybridloc_ros.localization.tracking.motion import HOME, SIZE, UNKNOWN_MOTION, States

BLOCK = SIZE + 2  # per robot: its state, then its compass
YAW = 5
ANY_HEADING = math.pi**2 / 3  # the variance of an angle that could be anything


@dataclass(eq=False)
class Belief:
    """The covariance holds a block per robot, and then the biases."""

    states: States
    # While a robot's heading is unknown: the cosine and sine of its odometry frame's heading, as two free
    # numbers. Motion is linear in them, so the heading is found from any start.
    compasses: Array  # (robots, 2)
    biases: Array
    covariance: Array
    agility: Agility
    noise_factors: Array  # on the variance of rows, by their first bias slot: so by sensor and kind
    placed: Array  # (robots,) whether each has been found
    doubts: Array  # (robots,) the recent share of each one's measurements that did not fit
    last_fits: Array  # (robots,) the time of the latest that did
    births: Array  # (robots,) when each was last placed afresh
    sided: Array  # (robots,) whether a marker or the user has told which side of the beacons it is on
    streaks: Array  # by bias slot: how many ranges to that beacon in a row did not fit
    cost: float = 0.0  # minus twice the log-likelihood
    trail: Any = None  # passed on to every descendant; the smoother keeps the ancestry here

    @classmethod
    def blank(cls, robots: int, biases: Biases) -> "Belief":
        """Know nothing but the biases' priors."""
        return cls(
            States(
                np.zeros((robots, 3)),
                np.tile(np.eye(3), (robots, 1, 1)),
                np.zeros((robots, 6)),
                np.zeros(robots),
            ),
            compasses=np.zeros((robots, 2)),
            biases=np.zeros_like(biases.sigmas),
            covariance=np.diag(np.append(np.zeros(robots * BLOCK), biases.sigmas**2)),
            agility=Agility.initial(robots),
            noise_factors=np.ones_like(biases.sigmas),
            placed=np.full(robots, False),
            doubts=np.zeros(robots),
            streaks=np.zeros_like(biases.sigmas),
            births=np.zeros(robots),
            sided=np.full(robots, False),
            last_fits=np.zeros(robots),
        )

    @property
    def first_bias(self) -> int:
        """Where the biases begin in the covariance."""
        return len(self.placed) * BLOCK

    @property
    def robots(self) -> list[int]:
        """Those that have been found."""
        return list(self.placed.nonzero()[0].tolist())

    @property
    def heading_variances(self) -> Array:
        """Of each robot."""
        return self.covariance.diagonal()[YAW : self.first_bias : BLOCK]

    def copy(self) -> "Belief":
        """Return a belief that can be changed without changing this one."""
        arrays: dict[str, Any] = {k: v.copy() for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, states=self.states.take(np.arange(len(self.placed))), **arrays)

    def placement(self, robot: int) -> PoseWithCovariance:
        """Return one robot's pose and its covariance."""
        pose = slice(robot * BLOCK, robot * BLOCK + 6)
        return PoseWithCovariance(
            Pose(self.states.positions[robot], self.states.rotations[robot]), self.covariance[pose, pose]
        )

    def nudge(self, step: Array) -> None:
        """Move the mean by a step that is laid out like the covariance."""
        blocks = step[: self.first_bias].reshape(-1, BLOCK)
        self.states = self.states.plus(blocks)
        self.compasses, self.biases = self.compasses + blocks[:, SIZE:], self.biases + step[self.first_bias :]

    def absorb(self, other: "Belief") -> None:
        """Become the one Gaussian that best stands for this belief and another."""
        blocks = np.hstack([self.states.steps_to(other.states), other.compasses - self.compasses])
        gap = np.append(blocks, other.biases - self.biases)
        self.cost = -2 * float(np.logaddexp(-self.cost / 2, -other.cost / 2))
        share = math.exp((self.cost - other.cost) / 2)
        self.covariance += share * (other.covariance - self.covariance + (1 - share) * np.outer(gap, gap))
        self.nudge(share * gap)

    def place(self, robot: int, placement: PoseWithCovariance, time: float, free: Array) -> None:
        """Start a robot afresh, with its motion unknown."""
        block = np.diag(np.append(np.zeros(6), UNKNOWN_MOTION))
        block[:6, :6] = placement.covariance
        block[HOME] += block[2]
        block[:, HOME] += block[:, 2]
        self.reset(robot * BLOCK, block * free * free[:, None])
        if not placement.oriented:
            self.reset(robot * BLOCK + YAW, np.array([[ANY_HEADING]]))
        self.reset_compass(robot)
        states, pose = self.states, placement.pose
        states.positions[robot], states.rotations[robot] = pose.position, pose.rotation
        states.twists[robot], states.homes[robot] = 0, pose.position[2]
        self.placed[robot], self.doubts[robot], self.last_fits[robot] = True, 0, time
        self.births[robot] = time

    def loosen_biases(self, biases: Biases) -> None:
        """Doubt what has been learned of the biases, since a wrong pose may have bent them toward itself."""
        self.covariance[self.first_bias :, self.first_bias :] += np.diag(biases.sigmas**2) / 4

    def reset_compass(self, robot: int) -> None:
        """Let a robot's compass point anywhere."""
        self.compasses[robot] = 0
        self.reset(robot * BLOCK + SIZE, np.eye(2) / 2)

    def reset(self, start: int, covariance: Array) -> None:
        """Give the unknowns from `start` on this covariance, and make them independent of all others."""
        part = slice(start, start + len(covariance))
        self.covariance[part], self.covariance[:, part] = 0, 0
        self.covariance[part, part] = covariance
