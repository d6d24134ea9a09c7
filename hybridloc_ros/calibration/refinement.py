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
from hybridloc_ros.core.dense import DenseFit
from hybridloc_ros.core.factors import MAP, Frames
from hybridloc_ros.geometry.linear import dots, turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.models.range import RangeFactor, RangeObservation

_Unknowns = tuple[Pose, Array]  # the visual frame in the map, and the lever arm


@dataclass(frozen=True, eq=False)
class PosedRange:
    """A range, and where the markers put the camera at that moment."""

    observation: RangeObservation
    visual_from_camera: Pose
    covariance: Array  # (3, 3) of the camera's position


def refine(start: SelfCalibration, ranges: Sequence[PosedRange]) -> SelfCalibration:
    """Descend from `start`, holding what it could not observe. The residual becomes that of the ranges.

    The visual frame takes the place of the robot, and the sensor at each stamp is a lever in that frame.
    """
    rotations = np.array([r.visual_from_camera.rotation for r in ranges])
    positions = np.array([r.visual_from_camera.position for r in ranges])
    levers = positions + rotations @ start.lever_arm
    factor = RangeFactor([replace(r.observation, lever=at) for r, at in zip(ranges, levers, strict=True)])
    unbiased = np.zeros((len(ranges), len(factor.variables(ranges[0].observation))))
    free = np.eye(3) - start.unobservable.T @ start.unobservable

    def misses(unknowns: _Unknowns) -> tuple[Array, Array]:
        map_from_visual, lever = unknowns
        cameras = map_from_visual.rotation @ rotations
        frames = Frames(
            map_from_visual.position + cameras @ (lever - start.lever_arm), map_from_visual.rotation
        )
        linear = factor.linearize(frames, MAP, unbiased)
        by_lever = (linear.by_observer[:, :, :3] @ cameras)[:, 0] @ free
        return linear.residuals[:, 0], np.hstack([linear.by_observer[:, 0], by_lever])

    first = Pose(start.translation, start.rotation), start.lever_arm
    rays = misses(first)[1][:, :3] @ start.rotation  # along the visual frame's axes
    sigmas = np.sqrt(
        factor.sigmas[:, 0] ** 2 + dots(rays, turned(np.array([r.covariance for r in ranges]), rays))
    )

    def whitened(unknowns: _Unknowns) -> tuple[Array, Array]:
        errors, jacobian = misses(unknowns)
        return errors / sigmas, jacobian / sigmas[:, None]

    fit = DenseFit(whitened, lambda own, step: (own[0].plus(step), own[1] + free @ step[6:]), first, 1e-6)
    map_from_visual, lever = fit.values
    return replace(
        start,
        rotation=map_from_visual.rotation,
        translation=map_from_visual.position,
        lever_arm=lever,
        residual=float(np.sqrt(np.mean((fit.errors * sigmas)[fit.weights > losses.REJECTED] ** 2))),
    )
