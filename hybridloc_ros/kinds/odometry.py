"""Odometry: the pose of a robot's base in a drifting frame. It drives the motion model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds.columns import ROBOT, Rotation, Vector
from hybridloc_ros.kinds.kind import Kind
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.site.description import Robot


class _Odometry(Kind[Odometry, Observation]):
    """A bag also needs its link on TF, so the bag's writer encodes it."""

    title, measurement = "odometry", Odometry
    section, noun = "robots", "robot"
    file, columns = "odometry.csv", (ROBOT, Vector("position"), Rotation("orientation"))
    message = topics.ODOMETRY

    def of_row(self, time: float, *values: Any) -> Odometry:
        return Odometry(time, values[0], Pose(*values[1:]))

    def rows(self, measurement: Odometry) -> list[Sequence[Any]]:
        return [(measurement.robot, measurement.pose.position, measurement.pose.rotation)]

    def inputs(self, name: str, robot: Robot) -> list[topics.Input]:
        decode = partial(decoding.odometry, robot=name)
        return [topics.Input(robot.odom_topic, self.message, decode, expected=False)]


ODOMETRY = _Odometry()
