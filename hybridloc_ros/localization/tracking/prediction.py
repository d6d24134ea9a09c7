"""Carries a belief to the next knot."""

import math

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading
from hybridloc_ros.localization.biases import Biases
from hybridloc_ros.localization.pose_with_covariance import HEADING_LOST
from hybridloc_ros.localization.tracking.belief import ANY_HEADING, BLOCK, YAW, Belief
from hybridloc_ros.localization.tracking.epochs import Wheels
from hybridloc_ros.localization.tracking.motion import SIZE, STEP, advance

_COMPASS_READY = 0.25  # radians of uncertainty at which an angle serves as well as the compass


def predict(belief: Belief, knot: int, wheels: Wheels, biases: Biases, free: Array) -> None:
    """Advance from the knot before `knot`."""
    before, steps = belief.states, wheels.steps(knot)
    transition = advance(before, steps, belief.biases[biases.odometry], belief.agility.factors(steps), free)
    belief.states, belief.agility = transition.states, belief.agility.predicted(transition, belief.placed)

    # Only the robots' rows of the Jacobian differ from the identity.
    count = belief.first_bias
    jacobian, noise = np.eye(count, len(belief.covariance)), np.zeros((count, count))
    searching = {}
    for robot in belief.robots:
        start = robot * BLOCK
        state, compass = slice(start, start + SIZE), slice(start + SIZE, start + BLOCK)
        level = slice(start, start + 2)
        jacobian[state, state], noise[state, state] = transition.by_state[robot], transition.noise[robot]
        jacobian[state, count + biases.odometry[robot]] = transition.by_bias[robot]
        lost = belief.heading_variances[robot] >= HEADING_LOST and not math.isnan(steps[robot, 0])
        if lost and (odometry := wheels.pose(robot, (knot - 1) * STEP)):
            dx, dy, _ = odometry.rotation @ steps[robot, :3]
            jacobian[level], jacobian[level, level] = 0, np.eye(2)
            jacobian[level, compass] = move = np.array([[dx, -dy], [dy, dx]])
            noise[compass, compass] = noise[start + YAW, start + YAW] * np.eye(2)
            belief.states.positions[robot, :2] = before.positions[robot, :2] + move @ belief.compasses[robot]
            searching[robot] = wheels.pose(robot, knot * STEP)
        elif belief.compasses[robot].any():
            belief.reset_compass(robot)
    covariance = belief.covariance
    covariance[:count] = jacobian @ covariance
    covariance[:, :count] = covariance @ jacobian.T
    covariance[:count, :count] += noise

    for robot in belief.robots:
        if (excess := belief.heading_variances[robot] / ANY_HEADING) > 1:
            covariance[robot * BLOCK + YAW] /= math.sqrt(excess)
            covariance[:, robot * BLOCK + YAW] /= math.sqrt(excess)
        if (odometry := searching.get(robot)) and _read_compass(belief, robot, odometry):
            belief.loosen_biases(biases)


def _read_compass(belief: Belief, robot: int, odometry: Pose) -> bool:
    """Turn the compass into the heading, once the robot has driven far enough to settle it. Tell if so."""
    cosine, sine = belief.compasses[robot]
    square, yaw = cosine**2 + sine**2, robot * BLOCK + YAW
    if square < 0.25:
        return False
    slope = np.zeros(len(belief.covariance))
    slope[robot * BLOCK + SIZE : (robot + 1) * BLOCK] = -sine / square, cosine / square
    links = belief.covariance @ slope
    if (variance := links @ slope) >= _COMPASS_READY**2:
        return False
    rotations = belief.states.rotations
    turn = math.atan2(sine, cosine) - heading(rotations[robot] @ odometry.rotation.T)
    rotations[robot] = about_z(turn) @ rotations[robot]
    belief.covariance[yaw] = belief.covariance[:, yaw] = links
    belief.covariance[yaw, yaw] = variance
    belief.reset_compass(robot)
    return True
