"""Makes one path of a robot's odometry, whether it comes as poses, as twists alone, or on TF."""

import math

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.site.transform_tree import same_pose

TF_TAKES_OVER = 1.0  # seconds after the topic's last message
_LONGEST_STEP = 1.0  # seconds over which a twist is believed


class OdometryPath:
    """Joins the sources end to end, since each has an origin of its own. The topic goes before TF."""

    def __init__(self, history: PoseHistory) -> None:
        self._history = history
        self._source = ""
        self._origin: Pose | None = None  # of the present source, in the path's frame
        self._has_poses = False
        self._last: Odometry | None = None
        self._integral: Pose | None = None
        self.topic_heard = -math.inf

    def from_topic(self, odometry: Odometry, frame_from_base: Pose | None) -> Pose | None:
        """Return the base on the path. Until the topic's pose has changed at all, its twist is integrated."""
        if self._source == "twist" and odometry.time < self.topic_heard:  # too late to enter the integral
            return None
        self.topic_heard = odometry.time
        integral = None if self._has_poses else self._integrate(odometry)
        pose, source = (integral, "twist") if integral else (odometry.pose, "pose")
        return self._joined(source, odometry.time, pose @ frame_from_base if frame_from_base else pose)

    def from_tf(self, time: float, odom_from_base: Pose) -> Pose:
        """Return the base on the path."""
        return self._joined("tf", time, odom_from_base)

    def at(self, time: float) -> Pose | None:
        """Return the base in the present source's own frame."""
        pose = self._history.at(time)
        return self._origin.inverse() @ pose if pose and self._origin else pose

    def _integrate(self, odometry: Odometry) -> Pose | None:
        last = self._last or odometry
        if not same_pose(odometry.pose, last.pose):
            self._has_poses = True
            return None
        self._last = odometry
        if odometry.twist is None or last.twist is None or odometry.time < last.time:
            return self._integral
        step = np.add(odometry.twist, last.twist) * (min(odometry.time - last.time, _LONGEST_STEP) / 2)
        if step.any() and np.abs(step).max() < 1e9:  # which NaN is not
            moved = Pose(exp(step[3:] / 2) @ step[:3], exp(step[3:]))
            self._integral = (self._integral or odometry.pose) @ moved
        return self._integral

    def _joined(self, source: str, time: float, pose: Pose) -> Pose:
        if source != self._source:
            # The integral sets out from the topic's pose, so the two share an origin.
            if self._history.poses and (self._source, source) != ("pose", "twist"):
                self._origin = (self._history.at(time) or self._history.poses[-1]) @ pose.inverse()
            self._source = source
        return self._origin @ pose if self._origin else pose
