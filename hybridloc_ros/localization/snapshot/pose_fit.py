"""One robot's whole pose from observations of fixed things: starts from the markers, and their refinement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, heading, nearest_rotation
from hybridloc_ros.localization.biases import Biases
from hybridloc_ros.localization.pose_with_covariance import free_axes
from hybridloc_ros.localization.residuals import evaluate
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.models.marker import MarkerObservation

_MAP = (np.zeros(3), IDENTITY)
_OUTLIER_COST = 8.0  # low enough that one echo alone never rules a pose out


class PoseFit(NamedTuple):
    """A local minimum of the robust cost."""

    pose: Pose
    covariance: Array  # (6, 6)
    cost: float
    kept: Array  # for each row, whether it was not an outlier


def marker_poses(markers: Sequence[MarkerObservation], height: float | None) -> list[Pose]:
    """Return the poses of the robot that the markers alone suggest; none if they fix no rotation."""
    oriented = sorted(
        (observation for observation in markers if observation.oriented), key=lambda v: v.sighting.position[2]
    )
    poses = []
    for observation in oriented[:2]:
        for sighting in (observation.sighting, observation.sighting.flipped()):
            assert observation.marker.rotation is not None
            assert sighting.rotation is not None
            rotation = observation.marker.rotation @ (observation.mount.rotation @ sighting.rotation).T
            poses.append(
                levelled(rotation, observation.mount.apply(sighting.position), observation.point, height)
            )
    fewest = 3 if height is None else 2
    if not poses and len({observation.sighting.marker for observation in markers}) >= fewest:
        seen = np.array([observation.mount.apply(observation.sighting.position) for observation in markers])
        known = np.array([observation.point for observation in markers])
        keep = np.arange(len(markers))
        while True:  # leave out the worst while it looks like a misread id
            alignment = (known[keep] - known[keep].mean(axis=0)).T @ seen[keep]
            rotation = nearest_rotation(alignment) if height is None else alignment
            pose = levelled(rotation, seen[keep].mean(axis=0), known[keep].mean(axis=0), height)
            misses = np.linalg.norm(pose.apply(seen[keep]) - known[keep], axis=1)
            misses /= np.linalg.norm(seen[keep], axis=1)
            if len(keep) == fewest or misses.max() < 0.15:
                return [pose]
            keep = np.delete(keep, misses.argmax())
    return poses


def levelled(rotation: Array, seen: Array, known: Array, height: float | None) -> Pose:
    """Return the pose with this rotation that takes the point `seen` to `known`; level, if `height` is set."""
    if height is None:
        return Pose(known - rotation @ seen, rotation)
    rotation = about_z(heading(rotation))
    return Pose(np.append((known - rotation @ seen)[:2], height), rotation)


def fit_pose(rows: Array, start: Pose, biases: Biases, *, planar: bool) -> PoseFit:
    """Refine a pose by reweighted Gauss-Newton, with all biases at zero."""
    axes, pose, unbiased = free_axes(planar=planar), start, np.zeros(len(biases.sigmas))
    for iteration in range(20):
        residuals = evaluate(rows, (pose.position, pose.rotation), _MAP, unbiased)
        errors = residuals.errors / rows["sigma"]
        jacobian = residuals.by_observer[:, axes] / rows["sigma"][:, None]
        # The first steps keep nearly everything, so that a rough start rejects no good data.
        weights = losses.weights(errors**2, losses.widened_knee(errors**2) * 4.0 ** max(2 - iteration, 0))
        information = jacobian.T * weights @ jacobian
        step = np.zeros(6)
        step[axes] = -np.linalg.solve(information + 0.1 * np.eye(len(axes)), (weights * errors) @ jacobian)
        pose = pose.plus(step)
        if iteration >= 2 and step[axes] @ information @ step[axes] < 1e-4:
            break
    covariance = np.zeros((6, 6))
    misfit = max(1.0, float(weights @ errors**2) / max(len(rows) - len(axes), 1))
    covariance[np.ix_(axes, axes)] = misfit * np.linalg.inv(information + np.eye(len(axes)) / UNOBSERVED)
    cost = float(np.minimum(errors**2, _OUTLIER_COST).sum())
    return PoseFit(pose, covariance, cost, kept=losses.weights(errors**2) > losses.REJECTED)
