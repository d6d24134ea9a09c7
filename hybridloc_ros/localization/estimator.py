"""What every mode has in common: the object that a live node and a replay both run."""

import math
from abc import ABC, abstractmethod
from collections import Counter, deque
from dataclasses import dataclass
from itertools import pairwise

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.localization.odometry_path import TF_TAKES_OVER, OdometryPath
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.timeline import LATEST, Timeline
from hybridloc_ros.measurements import (
    Calibration,
    Estimate,
    Measurement,
    Message,
    Odometry,
    PoseHint,
    StampedTransform,
    StaticTransform,
)

FREQUENCY = 10.0  # estimates per second
MEMORY = LATEST + 4.0  # seconds for which observations and odometry are kept
GATHERING = 20.0  # and the further seconds of odometry along which a start may gather slow ranges

FASTEST = 20.0  # m/s: odometry that claims more has been reset
_TF_PATIENCE = 0.3  # seconds for which a moving sensor's measurement waits for TF to reach its stamp
MOST_OBSERVATIONS = 50_000  # in case the stamps stand still, so that none grows old
STATUSES = {
    "ok": "localized",
    "waiting": "no usable range or marker",
    "too_few": "too few ranges and markers for a fix",
    "collinear": "the beacons heard lie on one line, which leaves a circle of positions",
    "mirror": "two positions fit equally well; `bounds` in the site file, or another marker, would choose",
    "conflict": "the sensors disagree, and it is not clear which is wrong; `hybridloc check` on a recording may tell",
    "between_floors": "the robot rides a lift, or its floor is in doubt; if it lasts, check the site's heights",
    "coasting": "no usable range or marker lately; the pose is carried forward",
    "lost": "the measurements do not fit the pose; searching (if it lasts, check the site's places and units)",
}


@dataclass(frozen=True)
class _TfOdometry(Odometry):
    """The base in its odometry frame, as TF has it."""


class Estimator(ABC):
    """Takes messages in roughly the order of their stamps, and gives estimates when asked."""

    def __init__(self, scene: Scene, memory: float = MEMORY) -> None:
        self.scene = scene
        self.timeline = Timeline(scene.problems)
        self.restarts = 0
        self.odom_frames: set[str] = set()  # those on TF that are odometry, though not named so
        self._memory = memory
        self._numbers = {name: robot for robot, name in enumerate(scene.robots)}
        self.odom_links: dict[str, list[tuple[str, str, str]]] = {}  # by child: robot, odom and base
        self._tree_version = -1
        self._restart()

    def add(self, message: Message) -> None:
        """Take in one message. What cannot be used is counted in `scene.problems`."""
        if isinstance(message, (StaticTransform, Calibration)):
            self.scene.learn(message)
        elif isinstance(message, PoseHint):
            self._use_hint(message)
        elif isinstance(message, StampedTransform):
            self._follow(message)
        else:
            self._admit(message)
        if self._awaiting_tf:
            self._release()

    @abstractmethod
    def estimates(self, now: float) -> list[Estimate]:
        """Return the estimates that are due at `now`, on the measurements' clock."""

    def _restart(self) -> None:
        """Forget all measurements. Calibration and static transforms do not age."""
        self.scene.forget_after(-math.inf)
        self.observations: deque[Observation] = deque(maxlen=MOST_OBSERVATIONS)
        self.odometry = [PoseHistory(longest_gap=2.0, reach=1.0) for _ in self.scene.robots]
        self.odometry_paths = [OdometryPath(history) for history in self.odometry]
        self._awaiting_tf: deque[Measurement] = deque(maxlen=MOST_OBSERVATIONS)
        self.statuses = ["waiting"] * len(self.scene.robots)

    @property
    def _forgotten(self) -> float:
        """The time before which no measurement is needed any more."""
        return (self.timeline.newest or 0.0) - self._memory

    def _retract(self, after: float) -> None:
        """Forget the measurements with later stamps, which have proved to be strays."""
        self.scene.forget_after(after)
        self.observations = deque((o for o in self.observations if o.time <= after), maxlen=MOST_OBSERVATIONS)
        for history in self.odometry:
            history.forget_after(after)

    @abstractmethod
    def _use(self, observations: list[Observation]) -> None:
        """Act on the observations of one measurement."""

    def _use_hint(self, hint: PoseHint) -> None:
        """Act on the user's word for where a robot is."""
        self.scene.problems.add(
            f"the initial pose of '{hint.robot}' is unused: this mode keeps no pose to correct"
        )

    def _use_odometry(self, robot: int, odometry: Odometry) -> None:
        """Store one checked odometry pose, which is of the base."""
        history, time, pose = self.odometry[robot], odometry.time, odometry.pose
        if history.times and time > (earlier := history.times[-1]):
            leap = math.dist(history.poses[-1].position.tolist(), pose.position.tolist())
            if leap > FASTEST * max(time - earlier, 0.05):
                self.scene.problems.add(
                    f"the odometry of '{odometry.robot}' leaps at over {FASTEST:g} m/s, and such steps are "
                    "unused; unless it was reset, check that it is in metres"
                )
        history.add(time, pose)
        history.forget_before(self._forgotten - GATHERING)

    def _admit(self, message: Measurement) -> None:
        jumped, measurements = self.timeline.admit(message)
        if self.timeline.retracted is not None:
            self._retract(self.timeline.retracted)
        if jumped:
            self.restarts += 1
            self._restart()
        mounts = self.scene.mounts
        for measurement in measurements:
            if mounts.moving and mounts.awaits_tf(measurement):
                self._awaiting_tf.append(measurement)
            else:
                self._take(measurement)

    def _release(self) -> None:
        waiting, overdue = self._awaiting_tf, (self.timeline.newest or 0.0) - _TF_PATIENCE
        while waiting and (waiting[0].time < overdue or not self.scene.mounts.awaits_tf(waiting[0])):
            self._take(waiting.popleft())

    def _follow(self, transform: StampedTransform) -> None:
        """Keep a link of TF. One from an odometry frame is also odometry, while no topic gives any."""
        if not self.scene.mounts.follow(transform):
            return
        time, tree = transform.time, self.scene.mounts.tree
        if self._tree_version != tree.version:
            self._find_odom_links()
        newest = self.timeline.newest
        if newest is None or abs(time - newest) > LATEST:  # TF is often on another clock, and never sets ours
            return
        for name, odom, base in self.odom_links.get(transform.child, ()):
            silence = newest - self.odometry_paths[self._numbers[name]].topic_heard
            if silence > TF_TAKES_OVER and (pose := tree.lookup(odom, base, time)):
                self._admit(_TfOdometry(time, name, pose))

    def _find_odom_links(self) -> None:
        """Go by the frame's name: a link from a map, or from motion capture, would give the answer away."""
        tree, site = self.scene.mounts.tree, self.scene.site
        self.odom_links, self._tree_version = {}, tree.version
        bases = Counter(site.robots[name].base_frame for name in self.scene.robots)
        for name in self.scene.robots:
            if bases[base := site.robots[name].base_frame] > 1:  # TF cannot tell such robots apart
                continue
            for child, parent in pairwise(tree.ancestors(base)):
                named = "odom" in parent.lower() or parent in self.odom_frames
                if named and tree.known_until(parent, child) < math.inf:  # else it may be a placeholder
                    self.odom_links.setdefault(child, []).append((name, parent, base))
                    break

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, Odometry):
            self._take_odometry(measurement)
        elif observations := self.scene.observations(measurement):
            self._use(observations)
            self.observations += observations
            while self.observations and self.observations[0].time < self._forgotten:
                self.observations.popleft()

    def _take_odometry(self, odometry: Odometry) -> None:
        robot, given = self._numbers.get(odometry.robot), odometry.pose
        if robot is None:
            self.scene.problems.add(f"odometry of unknown robot '{odometry.robot}'; add it to the site file")
            return
        if not math.hypot(*given.position.tolist(), *given.rotation.ravel().tolist()) < 1e9:
            self.scene.problems.add("an odometry pose is not a number")
            return
        pose: Pose | None
        if isinstance(odometry, _TfOdometry):
            pose = self.odometry_paths[robot].from_tf(odometry.time, given)
        else:
            link = self.scene.mounts.odometry_link(robot, odometry) if odometry.frame else None
            pose = self.odometry_paths[robot].from_topic(odometry, link)
        if pose:
            self._use_odometry(
                robot, odometry if pose is given else Odometry(odometry.time, odometry.robot, pose)
            )
