"""Places a robot from range differences alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.solvers.tdoa import tdoa_fix


def fix_by_differences(
    scene: Scene, observations: Sequence[DifferenceObservation]
) -> PoseWithCovariance | str:
    """Place the observer's centre by the sensor that heard most, or return the status that says why not."""
    sensors = [observation.sensor for observation in observations]
    sensor = max(sorted(set(sensors)), key=sensors.count)
    own = [observation for observation in observations if observation.sensor == sensor]
    points = {name: point for o in own for name, point in zip(o.beacons, o.points, strict=True)}
    index = {name: number for number, name in enumerate(points)}
    height, lever = scene.height(own[0].observer), own[0].lever
    fix = tdoa_fix(
        np.array(list(points.values())),
        np.array([[index[name] for name in o.beacons] for o in own]),
        np.array([o.difference for o in own]),
        own[0].sigma,
        own_sigmas=np.array([math.hypot(o.sigma / 2, 2 * o.slack) for o in own]),
        height=None if height is None else height + lever[2],
        bounds=scene.site.bounds,
    )
    if fix.status in ("too_few", "collinear"):
        return fix.status

    def placed(position: Array) -> PoseWithCovariance:
        covariance = fix.covariance + lever[:2] @ lever[:2] / 2 * np.eye(len(position))
        return PoseWithCovariance.of_position(
            position - (lever * [0, 0, 1])[: len(position)], covariance, height
        )

    rival = None if fix.alternative is None else placed(fix.alternative)
    return replace(placed(fix.position), status=fix.status, rival=rival)
