"""The mirror image that ranges to coplanar beacons leave open: they give the distance from the plane, not the side."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.site.description import Site
from hybridloc_ros.solvers.uncertainty import outside


@dataclass(frozen=True, eq=False)
class Mirror:
    """The plane that the beacons nearly lie in; on a planar site, the wall that they nearly lie along."""

    normal: Array
    offset: float
    perfect: bool  # they stand out of it by less than the ranges' noise
    bounds: Array | None

    @classmethod
    def of(cls, site: Site) -> "Mirror | None":
        """Return None where the beacons are spread well enough."""
        n = 2 if site.planar else 3
        points = np.array([beacon.position[:n] for beacon in site.beacons.values()])
        if len(points) < n:
            return None
        _, extents, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        if extents[-1] > 0.1 * extents[0]:
            return None
        normal = np.append(axes[-1] * math.copysign(1, axes[-1, -1]), [0] * (3 - n))
        sigmas = [sensor.sigma for robot in site.robots.values() for sensor in robot.range_sensors.values()]
        perfect = extents[-1] / math.sqrt(len(points)) < max(sigmas, default=0.0)
        return cls(normal, float(points.mean(axis=0) @ normal[:n]), perfect, site.bounds)

    def widened(self, placement: PoseWithCovariance) -> PoseWithCovariance:
        """Admit that ranges alone leave a mirror image open, unless the bounds rule it out."""
        position = placement.pose.position
        gap = -2 * self.height(position) * self.normal
        image = position + gap
        beyond = 0.0 if self.bounds is None else outside(image, self.bounds)
        if not self.perfect or beyond > 0.1 * np.linalg.norm(gap):
            return placement
        covariance = placement.covariance.copy()
        covariance[:3, :3] += np.outer(gap, gap) / 2
        status = "mirror" if placement.status == "ok" else placement.status
        return replace(placement, covariance=covariance, status=status)

    def height(self, position: Array) -> float:
        """Return how far a position is above the plane."""
        return float(position @ self.normal - self.offset)
