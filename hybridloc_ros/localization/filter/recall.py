"""What the filter makes of a robot's memory of its last run.

The search places the robot as it always does, so a robot that was carried off is never placed by its memory. Only
a hypothesis that finds the robot where it was left gets the remembered heading. Nothing shows whether the robot was
turned on the spot until it drives, so rivals with other headings are on trial all through its first metre.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import YAW
from hybridloc_ros.core.tuning import FAILURES, SEARCH
from hybridloc_ros.core.variables import Key
from hybridloc_ros.geometry.rotations import about_z, heading, log
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import UNOBSERVED, PoseHint
from hybridloc_ros.models.odometry import AMOUNTS, DRIFTING

_SETTLING = 0.5  # seconds of measurements by which the search's position is fit to compare
_SAME_PLACE = 4.0  # sigmas
_NUDGE, _ASKEW = 0.05, 0.5  # radians by which a parked robot may well have been turned, and seldom
_TRIAL, _STRIDE = 1.0, 0.25  # metres for which a remembered heading is challenged, and between two challenges


@dataclass(frozen=True, eq=False)
class Recollection(PoseHint):
    """Where a robot was left, with no heading if that is not known; and the biases that it had learned."""

    biases: Mapping[Key, tuple[Array, Array]]  # means and covariances


# By robot: the remembered pose while it waits for the search; and then the metres that the heading must yet hold for.
Recalled: TypeAlias = Mapping[int, PoseWithCovariance | float]


def begin(hypotheses: Sequence[Hypothesis], recollection: Recollection, scene: Scene) -> Recalled:
    """Give the biases to each hypothesis, to enter when they are first needed. Return the pose, if there is one."""
    for gaussian in (hypothesis.gaussian for hypothesis in hypotheses):
        gaussian.dormant = {**recollection.biases, **gaussian.dormant}
    robot = scene.robots.index(recollection.robot)
    left = PoseWithCovariance.of_hint(recollection, scene, robot)
    return {robot: left} if left.oriented else {}


def follow(
    hypotheses: list[Hypothesis], recalled: Recalled, reckonings: Sequence[Reckoning], time: float
) -> Recalled:
    """Take one step with each remembered pose, and return those that are still in play. Rivals join `hypotheses`."""
    remaining: dict[int, PoseWithCovariance | float] = {}
    for robot, memory in recalled.items():
        leader, odometry = hypotheses[0], reckonings[robot].odometry
        track = leader.tracks.get(robot)
        if isinstance(memory, float):
            left = memory - (float(odometry.inputs[AMOUNTS][0]) if odometry else 0.0)
            if track and left // _STRIDE < memory // _STRIDE:
                hypotheses += _turned(leader, robot, time)
            if left > 0:
                remaining[robot] = left
        elif odometry and odometry.inputs[DRIFTING]:
            continue  # it has moved before it was found
        # Without wheels, as on a drone, nothing would soon show a wrong heading.
        elif not (odometry and track) or track.provisional or time < track.birth + _SETTLING:
            remaining[robot] = memory
        elif _adopt(hypotheses, robot, memory):
            remaining[robot] = _TRIAL
    return remaining


def _adopt(hypotheses: Sequence[Hypothesis], robot: int, left: PoseWithCovariance) -> bool:
    """Favour the hypotheses that have the robot where it was left. Tell whether any has taken the heading."""
    adopted = False
    for hypothesis in hypotheses:
        found, gaussian = hypothesis.pose(robot), hypothesis.gaussian
        if not found.agrees_with(left, sigmas=_SAME_PLACE):
            hypothesis.cost += SEARCH.kidnapping
        elif not found.oriented:
            turn = about_z(heading(left.pose.rotation) - heading(found.pose.rotation))
            gaussian.value(("pose", robot))[3:] = log(turn @ found.pose.rotation)
            variance = left.covariance[YAW:, YAW:] + _NUDGE**2
            gaussian.reset_covariance(gaussian.unknowns(("pose", robot))[YAW:], variance)
            adopted = True
    return adopted


def _turned(leader: Hypothesis, robot: int, time: float) -> list[Hypothesis]:
    """Return the rivals in which the robot was pushed askew while off, or turned any way, and then led astray."""
    askew = leader.child(("was pushed askew", robot, time), time)
    askew.gaussian.widen(("pose", robot), [(_ASKEW * _STRIDE) ** 2] * 2 + [0.0] * 3 + [_ASKEW**2])
    askew.cost += FAILURES.failing
    child, held = leader.child(("was turned", robot, time), time), leader.pose(robot)
    doubt = np.diag([_STRIDE**2, _STRIDE**2, 0, 0, 0, UNOBSERVED])
    child.place(robot, replace(held, covariance=held.covariance + doubt), time)
    child.cost += SEARCH.kidnapping
    return [askew, child]
