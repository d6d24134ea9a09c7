"""Tells the two paths apart that a lone marker allows: its detector picks the right pose far more often than not."""

import numpy as np

from hybridloc_ros.core.factors import FIXED, Frames
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.models.marker import OrientationFactor


def flip_cost(hypothesis: Hypothesis, readings: Readings) -> float:
    """Return the cost of the sightings that a hypothesis must take as flipped."""
    cost = 0.0
    for term in readings.terms:
        if isinstance(term.factor, OrientationFactor):
            robots = set(term.robots.ravel().tolist()) - {FIXED}
            poses = {FIXED: Pose()} | {robot: hypothesis.pose(robot).pose for robot in robots}
            observers, targets = (
                Frames(np.array([poses[r].position for r in end]), np.array([poses[r].rotation for r in end]))
                for end in term.robots.tolist()
            )
            cost += float(term.shares @ term.factor.flip_costs(observers, targets))
    return cost
