"""Mirror images, which ranges from points in one plane leave open, and the tests that rule a rival out."""

import math
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import SIDES
from hybridloc_ros.geometry.linear import extents
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.site.description import Site
from hybridloc_ros.solvers.uncertainty import outside

_ONE_LINE = 0.02  # of its length. A short line needs only be straighter than the ranges can tell.


def on_one_line(site: Site) -> bool:
    """Tell whether a site's beacons leave a whole circle of positions in space."""
    if site.planar or len(site.beacons) < 3:
        return False
    length, width = extents(np.array([beacon.position for beacon in site.beacons.values()]))[:2]
    sigmas = [sensor.sigma for robot in site.robots.values() for sensor in robot.range_sensors.values()]
    return bool(width < max(_ONE_LINE * length, min(sigmas, default=0.0) / 2))


def fits_as_well(cost: float, least: float) -> bool:
    """Tell whether the measurements leave a rival with this cost standing, beside the best with the `least`."""
    return cost <= least + max(SIDES.rival_cost, SIDES.rival_cost_share * least)


def out_of_bounds(position: Array, bounds: Array | None, margin: float) -> bool:
    """Tell whether the site's bounds rule a position out, by more than a margin in metres."""
    return bounds is not None and bool(outside(position, bounds) > margin)


@dataclass(frozen=True, eq=False)
class Mirror:
    """The plane that some points lie nearest to; for points in two dimensions, the wall that they lie along."""

    normal: Array  # upward
    offset: float
    thin: bool  # they are far closer to it than to each other
    perfect: bool  # they stand out of it by less than the ranges' noise
    blind: float  # the distance from it that changes a typical range by less than that noise
    bounds: Array | None = None

    @classmethod
    def through(cls, points: Array, sigma: float, bounds: Array | None = None) -> "Mirror":
        """Fit it to points (k, 2) or (k, 3), from which ranges have this noise."""
        middle, n = points.mean(axis=0), points.shape[1]
        squares, axes = np.linalg.eigh((points - middle).T @ (points - middle) / len(points))
        thickness, length = np.sqrt(squares.clip(0))[[0, -1]].tolist()
        normal = np.append(axes[:, 0] * math.copysign(1, axes[-1, 0]), [0] * (3 - n))
        thin = thickness <= SIDES.thin * length
        blind = math.sqrt(2 * sigma * math.sqrt(squares.clip(0).sum()))
        return cls(normal, float(middle @ normal[:n]), thin, thickness < sigma, blind, bounds)

    @classmethod
    def of(cls, site: Site) -> "Mirror | None":
        """Return that of a site's beacons; None where they are spread well enough."""
        n = 2 if site.planar else 3
        points = np.array([beacon.position[:n] for beacon in site.beacons.values()])
        if len(points) < n:
            return None
        sigmas = [sensor.sigma for robot in site.robots.values() for sensor in robot.range_sensors.values()]
        mirror = cls.through(points, max(sigmas, default=0.0), site.bounds)
        return mirror if mirror.thin else None

    @property
    def level(self) -> bool:
        """Whether it is nearer to a floor than to a wall."""
        return bool(self.normal[2] > 0.9)

    def height(self, position: Array) -> float:
        """Return how far a position is above the plane."""
        return float(position @ self.normal - self.offset)

    def image(self, position: Array) -> Array:
        """Reflect a position."""
        return np.asarray(position - 2 * self.height(position) * self.normal)

    def open_gap(self, fix: PoseWithCovariance) -> Array | None:
        """Return the way to a pose's mirror image, if ranges alone leave that open and the bounds do too."""
        if not self.perfect:
            return None
        image = self.image(fix.pose.position)
        gap = image - fix.pose.position
        sigma = math.sqrt(self.normal @ fix.covariance[:3, :3] @ self.normal)
        return None if out_of_bounds(image, self.bounds, 0.1 * math.hypot(*gap.tolist()) + 2 * sigma) else gap
