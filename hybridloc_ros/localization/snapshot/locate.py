"""Finds one robot with no initial guess, from observations taken as simultaneous."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.tuning import SIDES
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import ANGLE, KINDS, MARKER, RANGE, TDOA, Kind, kind_of
from hybridloc_ros.localization.mirror import fits_as_well, out_of_bounds
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.angle_fix import fits_by_angles
from hybridloc_ros.localization.snapshot.difference_fix import fix_by_differences
from hybridloc_ros.localization.snapshot.pose_fit import (
    PoseFit,
    PoseProblem,
    poses_by_orientation,
    poses_by_position,
)
from hybridloc_ros.localization.snapshot.position_fix import Lines, Spheres, fix_position
from hybridloc_ros.models.angle import AngleObservation
from hybridloc_ros.models.marker import MarkerFactor, OrientationFactor
from hybridloc_ros.models.range import RangeFactor, RangeObservation
from hybridloc_ros.models.range_difference import DifferenceFactor, DifferenceObservation

_SAME_ROTATION = 0.05  # radians: a start this near a finished fit would only repeat it


def locate(scene: Scene, observations: Sequence[Observation]) -> PoseWithCovariance | str:
    """Place the observer of these observations of fixed things, or return the status that says why not.

    Each pose that the markers suggest turns the sightings into bearings. FLORIS places the robot from
    those and the ranges, and the pose is refined on the raw measurements. The best fit wins.
    """
    found: defaultdict[Kind[Any, Any], list[Any]] = defaultdict(list)
    for observation in observations:
        found[kind_of(observation)].append(observation)
    markers, height = found[MARKER], scene.height(observations[0].observer)
    starts = poses_by_orientation(markers, height) or poses_by_position(markers, height)
    if not starts:
        spheres = [*found[RANGE], *map(MARKER.sphere, markers)]
        return _by_radio(scene, observations[0].observer, spheres, found[TDOA], found[ANGLE])

    used = [observation for kind in KINDS if kind.starts for observation in found[kind]]
    problem = PoseProblem(used, planar=scene.site.planar)
    fits: list[PoseFit] = []
    for start in starts:
        if not any(np.linalg.norm(fit.pose.minus(start)[3:]) < _SAME_ROTATION for fit in fits):
            fits.append(_fit_from(start, scene, problem, found[RANGE], [*markers, *found[ANGLE]]))
    if OrientationFactor in fits[0].kept and not any(fit.kept_all for fit in fits):
        # The orientations may be what is wrong, as with another detector's axes.
        fits += [problem.fit(start) for start in poses_by_position(markers, height)]
    best, *others = _ranked(fits, scene)
    if problem.learn_noise(best.pose):
        best, *others = _ranked([problem.fit(fit.pose) for fit in fits], scene)

    if (
        OrientationFactor in best.kept
        and min(best.kept[f].mean() for f in (MarkerFactor, OrientationFactor)) < 0.5
    ):
        # Most markers contradict themselves, as with a layout that was copied with other axes.
        by_places = locate(scene, [observation.first_factor_only() for observation in observations])
        if not isinstance(by_places, str) and by_places.oriented and by_places.status == "ok":
            return replace(by_places, status="conflict")
    radios = np.concatenate([[], *(best.kept.get(kind, []) for kind in (RangeFactor, DifferenceFactor))])
    if len(radios) > 3 and min(radios.mean(), best.kept[MarkerFactor].mean()) <= 0.5:
        return _by_radio(scene, observations[0].observer, found[RANGE], found[TDOA], found[ANGLE])
    fix = _with_rival(best, others)
    # With half of a snapshot rejected, the other half may as well be the wrong one.
    outvoted = np.concatenate(list(best.kept.values())).mean() <= 0.5
    return replace(fix, status="conflict") if outvoted else fix


def _by_radio(
    scene: Scene,
    robot: int,
    ranges: list[RangeObservation],
    differences: list[DifferenceObservation],
    angles: list[AngleObservation],
) -> PoseWithCovariance | str:
    if len(differences) > len(ranges):
        fix = fix_by_differences(scene, differences)
    else:
        fix = fix_position(scene, robot, Spheres.of(ranges))
        if not isinstance(fix, str) and any(o.errors for o in ranges):  # a map needs a place to be read at
            fix = fix_position(scene, robot, Spheres.of([o.corrected_at(fix.pose.position) for o in ranges]))
    if not angles or not (fits := fits_by_angles(scene, angles, [*ranges, *differences], fix)):
        return fix
    best, *others = _ranked(fits, scene)
    if best.kept[angles[0].factors[0]].mean() <= 0.5:  # as when the site has the array at the wrong end
        return replace(_with_rival(best, others), status="conflict") if isinstance(fix, str) else fix
    return _with_rival(best, others)


def _with_rival(best: PoseFit, others: Sequence[PoseFit]) -> PoseWithCovariance:
    for other in others:
        gap = other.pose.minus(best.pose)
        if fits_as_well(other.cost, best.cost) and (gap**2 > 9 * np.diag(best.covariance) + 1e-12).any():
            rival = PoseWithCovariance(other.pose, other.covariance)
            both = PoseWithCovariance(best.pose, best.covariance, "mirror", rival)
            return both if np.linalg.norm(gap[:3]) > SIDES.nearby else replace(both.folded(), status="ok")
    return PoseWithCovariance(best.pose, best.covariance)


def _fit_from(
    start: Pose,
    scene: Scene,
    problem: PoseProblem,
    ranges: list[RangeObservation],
    bearings: list[Observation],
) -> PoseFit:
    spheres, lines = Spheres.of(ranges, start.rotation), Lines.of(bearings, start.rotation)
    fix = fix_position(scene, bearings[0].observer, spheres, lines, screen=False)
    fits = []
    if isinstance(fix, PoseWithCovariance) and fix.status == "ok":
        fits.append(problem.fit(Pose(fix.pose.position, start.rotation)))
    if not fits or not fits[0].kept_all:  # an echo may have dragged FLORIS, so try the markers' own word
        fits.append(problem.fit(start))
    return min(fits, key=lambda fit: fit.cost)


def _ranked(fits: list[PoseFit], scene: Scene) -> list[PoseFit]:
    """Sort by cost, without those clearly outside the bounds. Near-ties keep the pose as it was detected."""
    possible = [
        fit for fit in fits if not out_of_bounds(fit.pose.position, scene.site.bounds, _margin(fit, scene))
    ] or fits
    least = min(fit.cost for fit in possible)
    return sorted(possible, key=lambda fit: max(fit.cost, least + 1.0))


def _margin(fit: PoseFit, scene: Scene) -> float:
    """Return three standard deviations along the axes on which a fit leaves the bounds, and a decimetre."""
    position, bounds = fit.pose.position, scene.site.bounds
    beyond = False if bounds is None else (position < bounds[0]) | (position > bounds[1])
    return math.sqrt(9 * float((fit.covariance.diagonal()[:3] * beyond).sum()) + 0.01)
