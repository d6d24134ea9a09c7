"""What every mode has in common: the object that a live node and a replay both run."""

import math
from abc import ABC, abstractmethod
from collections import deque

from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LATEST, Timeline
from hybridloc_ros.measurements import (
    Calibration,
    Estimate,
    ImuSample,
    Measurement,
    Message,
    Odometry,
    PoseHint,
    RangeDifference,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.models.observation import Observation

FREQUENCY = 10.0  # estimates per second
MEMORY = LATEST + 4.0  # seconds for which observations and odometry are kept

FASTEST = 20.0  # m/s: odometry that claims more has been reset
MOST_OBSERVATIONS = 50_000  # in case the stamps stand still, so that none grows old
STATUSES = {
    "ok": "localized",
    "waiting": "no usable range or marker",
    "too_few": "too few ranges and markers for a fix",
    "collinear": "the beacons heard lie on one line, which leaves a circle of positions",
    "mirror": "two positions fit equally well; `bounds` in the site file, or another marker, would choose",
    "conflict": "the ranges disagree, and are too few to tell which is wrong",
    "coasting": "no usable range or marker lately; the pose is carried forward",
    "lost": "the measurements do not fit the pose; searching (if it lasts, check the site's places and units)",
}


class Estimator(ABC):
    """Takes messages in roughly the order of their stamps, and gives estimates when asked."""

    def __init__(self, scene: Scene, memory: float = MEMORY) -> None:
        self.scene = scene
        self.timeline = Timeline(scene.problems)
        self.restarts = 0
        self._memory = memory
        self._restart()

    def add(self, message: Message) -> None:
        """Take in one message. What cannot be used is counted in `scene.problems`."""
        if isinstance(message, StaticTransform | Calibration):
            self.scene.learn(message)
            return
        if isinstance(message, PoseHint):
            self._use_hint(message)
            return
        if isinstance(message, StampedTransform):
            return
        jumped, measurements = self.timeline.admit(message)
        if jumped:
            self.restarts += 1
            self._restart()
        for measurement in measurements:
            self._take(measurement)

    @abstractmethod
    def estimates(self, now: float) -> list[Estimate]:
        """Return the estimates that are due at `now`, on the measurements' clock."""

    def _restart(self) -> None:
        """Forget all measurements. Calibration and static transforms do not age."""
        self.observations: deque[Observation] = deque(maxlen=MOST_OBSERVATIONS)
        self.odometry = [PoseHistory(longest_gap=2.0, reach=1.0) for _ in self.scene.robots]
        self.statuses = ["waiting"] * len(self.scene.robots)

    @abstractmethod
    def _use(self, observations: list[Observation]) -> None:
        """Act on the observations of one measurement."""

    def _use_hint(self, hint: PoseHint) -> None:
        """Act on the user's word for where a robot is."""
        self.scene.problems.add(
            f"the initial pose of '{hint.robot}' is unused: this mode keeps no pose to correct"
        )

    def _use_odometry(self, robot: int, odometry: Odometry) -> None:
        """Store one checked odometry pose."""
        history, pose = self.odometry[robot], self.scene.mounts.base_pose(robot, odometry)
        earlier = history.before(odometry.time)
        reach = FASTEST * max(odometry.time - earlier, 0.05)
        if (last := history.at(earlier)) and math.dist(last.position, pose.position) > reach:
            self.scene.problems.add(
                f"the odometry of '{odometry.robot}' leaps at over {FASTEST:g} m/s, and such steps are unused; "
                "unless it was reset, check that it is in metres"
            )
        history.add(odometry.time, pose)
        history.forget_before(odometry.time - self._memory)

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, ImuSample | RangeDifference | StampedTransform):
            return
        if not isinstance(measurement, Odometry):
            if observations := self.scene.observations(measurement):
                self._use(observations)
                self.observations += observations
                while self.observations[0].time < measurement.time - self._memory:
                    self.observations.popleft()
        elif measurement.robot not in self.scene.robots:
            self.scene.problems.add(
                f"odometry of unknown robot '{measurement.robot}'; add it to the site file"
            )
        elif math.hypot(*measurement.pose.position) < 1e9 and math.isfinite(measurement.pose.rotation.sum()):
            self._use_odometry(self.scene.robots.index(measurement.robot), measurement)
        else:
            self.scene.problems.add("an odometry pose is not a number")
