"""The local solvers that FLORIS and CLORIS are compared with, each set up as its users would."""

import gtsam
import numpy as np
from scipy.optimize import least_squares

from hybridloc_ros.arrays import Array
from hybridloc_ros.simulation.paper import NetworkProblem, SourceProblem

_RANGE_NOISE = gtsam.noiseModel.Unit.Create(1)
# Radians: FLORIS's weight at the mean distance, 0.66.
_BEARING_NOISE = gtsam.noiseModel.Isotropic.Sigma(2, 1.5)
_UPRIGHT = gtsam.Rot3()


def gtsam_source(problem: SourceProblem) -> Array:
    """Run GTSAM's Levenberg-Marquardt on a 3D problem from the anchors' centroid, with built-in factors."""
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    values.insertPoint3(0, np.vstack([problem.beacons, problem.markers]).mean(axis=0))
    for key, (beacon, distance) in enumerate(zip(problem.beacons, problem.ranges, strict=True), 1):
        values.insertPoint3(key, beacon)
        graph.add(gtsam.NonlinearEqualityPoint3(key, beacon))
        graph.add(gtsam.RangeFactor3(0, key, distance, _RANGE_NOISE))
    for key, (marker, bearing) in enumerate(
        zip(problem.markers, problem.bearings, strict=True), values.size()
    ):
        pose = gtsam.Pose3(_UPRIGHT, marker)
        values.insert(key, pose)
        graph.add(gtsam.NonlinearEqualityPose3(key, pose))
        graph.add(gtsam.BearingFactor3D(key, 0, gtsam.Unit3(bearing), _BEARING_NOISE))
    return gtsam.LevenbergMarquardtOptimizer(graph, values).optimize().atPoint3(0)


def scipy_source(problem: SourceProblem) -> Array:
    """Run MINPACK's Levenberg-Marquardt on FLORIS's cost from the centroid, with an analytic Jacobian."""
    beacons, ranges, markers, bearings = problem.measurements
    across = np.eye(beacons.shape[1]) - bearings[:, :, None] * bearings[:, None, :]
    rows, targets = across.reshape(-1, beacons.shape[1]), (across @ markers[..., None]).ravel()

    def residuals(position: Array) -> Array:
        return np.concatenate(
            [np.linalg.norm(position - beacons, axis=1) - ranges, rows @ position - targets]
        )

    def jacobian(position: Array) -> Array:
        offsets = position - beacons
        return np.concatenate([offsets / np.linalg.norm(offsets, axis=1, keepdims=True), rows])

    return least_squares(residuals, np.vstack([beacons, markers]).mean(axis=0), jacobian, method="lm").x


def gtsam_network(problem: NetworkProblem, start: Array) -> Array:
    """Run GTSAM's Levenberg-Marquardt on a 2D network.

    Its built-in bearing needs a pose, so each point is one, with its heading held at zero.
    """
    graph, values, count = gtsam.NonlinearFactorGraph(), gtsam.Values(), len(start)
    heading_only = gtsam.noiseModel.Isotropic.Sigma(1, 1e-3)
    bearing_noise = gtsam.noiseModel.Isotropic.Sigma(1, 1 / np.median(problem.ranges))
    for key, point in enumerate(np.vstack([start, problem.anchors])):
        pose = gtsam.Pose2(*point, 0.0)
        values.insert(key, pose)
        held = key >= count
        graph.add(
            gtsam.NonlinearEqualityPose2(key, pose)
            if held
            else gtsam.PoseRotationPrior2D(key, pose, heading_only)
        )
    for (i, j), distance in zip(problem.range_edges.tolist(), problem.ranges, strict=True):
        graph.add(gtsam.RangeFactorPose2(i, j, distance, _RANGE_NOISE))
    for (i, j), (x, y) in zip(problem.bearing_edges.tolist(), problem.bearings, strict=True):
        graph.add(gtsam.BearingFactorPose2(j, i, gtsam.Rot2.atan2(y, x), bearing_noise))
    result = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    return gtsam.utilities.extractPose2(result)[:count, :2]
