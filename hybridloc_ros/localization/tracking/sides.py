"""Keeps one belief for each side of the beacons' plane while a robot is near it.

Ranges to coplanar beacons give the distance from their plane, but not the side. One Gaussian across
the plane would settle on a side by chance and then be sure of it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.tracking.belief import BLOCK, Belief
from hybridloc_ros.site.description import Site
from hybridloc_ros.solvers.uncertainty import outside

NEAR = 2.0  # standard deviations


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
        gap = -2 * (position @ self.normal - self.offset) * self.normal
        image = position + gap
        beyond = 0.0 if self.bounds is None else outside(image, self.bounds)
        if not self.perfect or beyond > 0.1 * np.linalg.norm(gap):
            return placement
        covariance = placement.covariance.copy()
        covariance[:3, :3] += np.outer(gap, gap) / 2
        status = "mirror" if placement.status == "ok" else placement.status
        return replace(placement, covariance=covariance, status=status)

    def sides(self, belief: Belief) -> tuple[bool, ...]:
        """Return for each robot whether it is above the plane."""
        return tuple((belief.states.positions @ self.normal > self.offset).tolist())

    def split(self, belief: Belief, robot: int) -> list[Belief]:
        """Cut a belief that has a robot straddling the plane into its two parts."""
        position = slice(robot * BLOCK, robot * BLOCK + 3)
        links = belief.covariance[:, position] @ self.normal
        sigma = math.sqrt(max(links[position] @ self.normal, 1e-12))
        height = (belief.states.positions[robot] @ self.normal - self.offset) / sigma
        if abs(height) > NEAR:
            return [belief]
        parts = []
        for sign in (1, -1):  # the moments of a truncated normal distribution
            share = math.erfc(-sign * height / math.sqrt(2)) / 2
            pull = math.exp(-(height**2) / 2) / math.sqrt(2 * math.pi) / share
            part = belief.copy()
            part.nudge(sign * pull * links / sigma)
            part.covariance -= pull * (pull + sign * height) * np.outer(links, links) / sigma**2
            part.cost -= 2 * math.log(share)
            parts.append(part)
        return parts
