"""Refines a self-calibration on the raw ranges, each paired with the camera's pose at its own stamp.

Algorithm 2 needs whole fixes, and a moving robot's fix mixes ranges from different moments. One range
needs no such mixing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.self_calibration import SelfCalibration
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.linear import cross, turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.models.range import RangeObservation


@dataclass(frozen=True, eq=False)
class PosedRange:
    """A range, and where the markers put the camera at that moment."""

    observation: RangeObservation
    visual_from_camera: Pose
    covariance: Array  # (3, 3) of the camera's position


def refine(start: SelfCalibration, ranges: Sequence[PosedRange]) -> SelfCalibration:
    """Descend from `start`, holding what it could not observe. The residual becomes that of the ranges."""
    beacons, distances = (
        np.array([r.observation.point for r in ranges]),
        np.array([r.observation.distance for r in ranges]),
    )
    rotations = np.array([r.visual_from_camera.rotation for r in ranges])
    positions = np.array([r.visual_from_camera.position for r in ranges])
    covariances = np.array([r.covariance for r in ranges])
    variances = np.square([r.observation.sigma for r in ranges])
    free = np.eye(3) - start.unobservable.T @ start.unobservable

    map_from_visual, lever = Pose(start.translation, start.rotation), start.lever_arm
    for _ in range(20):
        sensors = map_from_visual.apply(rotations @ lever + positions)
        lengths = np.linalg.norm(sensors - beacons, axis=1)
        units = (sensors - beacons) / lengths[:, None]
        visual_units = units @ map_from_visual.rotation
        by_lever = turned(rotations.transpose(0, 2, 1), visual_units) @ free
        jacobian = np.hstack([units, cross(sensors - map_from_visual.position, units), by_lever])

        errors = lengths - distances
        spreads = variances + (visual_units * turned(covariances, visual_units)).sum(axis=1)
        trust = losses.weights(errors**2 / spreads, losses.widened_knee(errors**2 / spreads))
        roots = np.sqrt(trust / spreads)
        step = -np.linalg.lstsq(jacobian * roots[:, None], errors * roots, rcond=1e-6)[0]
        map_from_visual, lever = map_from_visual.plus(step), lever + step[6:]

    residual = float(np.sqrt(np.mean(errors[trust > losses.REJECTED] ** 2)))
    return replace(
        start,
        rotation=map_from_visual.rotation,
        translation=map_from_visual.position,
        lever_arm=lever,
        residual=residual,
    )
