"""Finds one robot with no initial guess, from observations taken as simultaneous."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.residuals import rows_of, table
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.difference_fix import fix_by_differences
from hybridloc_ros.localization.snapshot.pose_fit import PoseFit, fit_pose, marker_poses
from hybridloc_ros.localization.snapshot.position_fix import Lines, Spheres, fix_position
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation

_RIVAL_COST = 9.0  # in chi-square: a pose that is no worse than this is not ruled out
_NEARBY = 0.3  # metres: a rival this close only widens the covariance
_SAME_ROTATION = 0.05  # radians: a start this near a finished fit would only repeat it


def locate(scene: Scene, observations: Sequence[Observation]) -> PoseWithCovariance | str:
    """Place the observer of these observations of fixed things, or return the status that says why not.

    Each pose that the markers suggest turns the sightings into bearings. FLORIS places the robot from
    those and the ranges, and the pose is refined on the raw measurements. The best fit wins.
    """
    robot = observations[0].observer
    ranges = [observation for observation in observations if isinstance(observation, RangeObservation)]
    markers = [observation for observation in observations if isinstance(observation, MarkerObservation)]
    starts = marker_poses(markers, scene.height(robot))
    if not starts:
        differences = [o for o in observations if isinstance(o, DifferenceObservation)]
        if len(differences) > len(ranges) + len(markers):
            return fix_by_differences(scene, differences)
        return fix_position(
            scene, robot, Spheres.of(ranges + [observation.as_range() for observation in markers])
        )

    ordered: list[Observation] = [*ranges, *markers]
    rows = table(row for observation in ordered for row in rows_of(observation, scene.biases))
    fits: list[PoseFit] = []
    for start in starts:
        if not any(np.linalg.norm(fit.pose.minus(start)[3:]) < _SAME_ROTATION for fit in fits):
            fits.append(_fit_from(start, scene, rows, ranges, markers))
    fits = _ranked(fits, scene)

    best = fits[0]
    sightings_kept = best.kept[len(ranges) :][rows["finite"][len(ranges) :] > 0].reshape(-1, 3).all(axis=1)
    if len(ranges) > 3 and min(best.kept[: len(ranges)].mean(), sightings_kept.mean()) <= 0.5:
        scene.problems.add(
            "the markers contradict the ranges; check their ids, sizes and places, or recalibrate"
        )
        return fix_position(scene, robot, Spheres.of(ranges))
    for other in fits[1:]:
        gap = other.pose.minus(best.pose)
        if other.cost < best.cost + _RIVAL_COST and (gap**2 > 9 * np.diag(best.covariance) + 1e-12).any():
            both = PoseWithCovariance(
                best.pose, best.covariance, "mirror", PoseWithCovariance(other.pose, other.covariance)
            )
            return both if np.linalg.norm(gap[:3]) > _NEARBY else replace(both.folded(), status="ok")
    return PoseWithCovariance(best.pose, best.covariance)


def _fit_from(
    start: Pose, scene: Scene, rows: Array, ranges: list[RangeObservation], markers: list[MarkerObservation]
) -> PoseFit:
    spheres, lines = Spheres.of(ranges, start.rotation), Lines.of(markers, start)
    fix = fix_position(scene, markers[0].observer, spheres, lines, screen=False)
    fits = []
    if isinstance(fix, PoseWithCovariance) and fix.status == "ok":
        placed = Pose(fix.pose.position, start.rotation)
        fits.append(fit_pose(rows, placed, scene.biases, planar=scene.site.planar))
    if not fits or not fits[0].kept.all():  # an echo may have dragged FLORIS, so try the markers' own word
        fits.append(fit_pose(rows, start, scene.biases, planar=scene.site.planar))
    return min(fits, key=lambda fit: fit.cost)


def _ranked(fits: list[PoseFit], scene: Scene) -> list[PoseFit]:
    """Sort by cost, without those clearly outside the bounds. Near-ties keep the pose as it was detected."""
    if (bounds := scene.site.bounds) is not None:
        fits = [fit for fit in fits if _may_be_within(bounds, fit)] or fits
    least = min(fit.cost for fit in fits)
    return sorted(fits, key=lambda fit: max(fit.cost, least + 1.0))


def _may_be_within(bounds: Array, fit: PoseFit) -> bool:
    beyond = fit.pose.position - np.clip(fit.pose.position, *bounds)
    return bool((beyond**2 <= 9 * np.diag(fit.covariance)[:3] + 0.01).all())
