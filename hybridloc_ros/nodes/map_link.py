"""The one transform that ties a robot's TF tree to the map (REP-105)."""

import math
from dataclasses import dataclass
from itertools import takewhile

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.measurements import Estimate

HEADING_SIGMA = 0.3  # radians, within which a heading is called known; RViz's initial pose claims 0.26
_FOUND_SIGMAS = 0.3, 0.12  # metres and radians, within which the first pose counts as settled
_STEADY = 0.5  # seconds for which a pose must hold before TF begins
_PATIENCE = 10.0  # seconds after which TF begins anyway: some robots never learn their heading
_MEMORY = 5.0  # seconds by which TF may trail the estimates


@dataclass(frozen=True)
class TfSettings:
    """How the estimates enter TF."""

    map_frame: str
    publish: bool
    tolerance: float


def heading_known(estimate: Estimate) -> bool:
    """Tell whether a robot could steer by this estimate."""
    return bool(estimate.covariance[5, 5] < HEADING_SIGMA**2)


def spread(estimate: Estimate) -> float:
    """Return the sigma of the position across the floor."""
    return math.sqrt(max(estimate.covariance[0, 0] + estimate.covariance[1, 1], 0.0))


class MapLink:
    """From the map to the top of a robot's tree: `odom` if it has one, else the base or its fixed parent.

    `claims` is shared by a team's links, and says which robot has which top frame.
    """

    def __init__(
        self, localizer: Estimator, robot: str, settings: TfSettings, claims: dict[str, str]
    ) -> None:
        self.settings, self.base_frame = settings, localizer.scene.site.robots[robot].base_frame
        self._localizer, self._robot, self._claims = localizer, robot, claims
        self._number, self._tree = localizer.scene.robots.index(robot), localizer.scene.mounts.tree
        self.restart()

    def restart(self) -> None:
        """Forget the estimates, after the clock has jumped."""
        self._recent = PoseHistory(longest_gap=2.0, reach=0.0)
        self._correction: tuple[str, Pose] | None = None
        self._begins = self._steady_until = math.inf
        self._begun = False

    def begin(self) -> None:
        """Hold nothing back any more, since the user has said where the robot is."""
        self._begun = True

    def transform(self, estimate: Estimate, topic_frame: str | None) -> tuple[float, str, Pose] | None:
        """Return the stamp, the child and its pose in the map, or None while there is nothing fit to send."""
        time, tree, base = estimate.time, self._tree, self.base_frame
        below_map = takewhile(lambda frame: frame != self.settings.map_frame, tree.ancestors(base))
        frames = list(below_map) or [base]
        top, fixed = frames[-1], tree.is_static(frames[-1], base)
        drifts = bool(topic_frame) or not fixed
        if not self._has_begun(estimate, drifts=drifts):
            return None
        self._recent.add(time, estimate.pose)
        self._recent.forget_before(time - _MEMORY)
        if fixed and topic_frame and topic_frame not in frames:  # TF has not told us, so the topic must do
            top, top_from_base = topic_frame, self._localizer.odometry_paths[self._number].at(time)
        elif (top_from_base := tree.lookup(top, base, time)) is None:
            top_from_base = tree.lookup(top, base, time := tree.known_until(top, base))
        # If the odometry stops, the last correction is the best that we have.
        if top_from_base and (map_from_base := self._recent.at(time)):
            self._correction = top, map_from_base @ top_from_base.inverse()
        if self._correction is None or not self._claim(self._correction[0], drifts=drifts):
            return None
        return estimate.time + self.settings.tolerance * drifts, *self._correction

    def _has_begun(self, estimate: Estimate, *, drifts: bool) -> bool:
        """Hold TF back during the first search, since it has no covariance to warn its users."""
        if not self._begun:
            across, turn = spread(estimate), math.sqrt(max(estimate.covariance[5, 5], 0.0))
            found = across < _FOUND_SIGMAS[0] and (turn < _FOUND_SIGMAS[1] or not drifts)
            steady = estimate.status == "ok" and found
            self._begins = min(self._begins, estimate.time + _PATIENCE)
            self._steady_until = min(self._steady_until, estimate.time + _STEADY) if steady else math.inf
            self._begun = estimate.time >= min(self._begins, self._steady_until)
        return self._begun

    def _claim(self, frame: str, *, drifts: bool) -> bool:
        if not drifts or self._claims.setdefault(frame, self._robot) == self._robot:
            return True
        self._localizer.scene.problems.add(
            f"the odometry frame '{frame}' is another robot's, so '{self._robot}' gets no TF; give each its own"
        )
        return False
