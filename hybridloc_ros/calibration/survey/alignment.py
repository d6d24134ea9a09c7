"""Brings a sketch into the map by its ranges, and places the unsurveyed beacons around it."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.linear_start import Sketch
from hybridloc_ros.core import losses
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import extents
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, heading, nearest_rotation
from hybridloc_ros.localization.epochs import knot_of
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.localization.snapshot.position_fix import Spheres
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.solvers.floris import floris, trusting


def upright(sketch: Sketch) -> Sketch:
    """Turn a sketch so that the robot stands upright on average."""
    up = np.mean([pose.rotation[:, 2] for pose in sketch.poses], axis=0)
    return sketch.moved(Pose(rotation=nearest_rotation(np.outer(IDENTITY[2], up) + 1e-6 * IDENTITY)))


def spheres_by_beacon(sketch: Sketch, collector: Collector) -> dict[str, Spheres]:
    """Return each beacon's ranges, as spheres about where the sensor was."""
    rows = defaultdict(list)
    for observation in collector.observations_of(RangeObservation):
        sensor = sketch.poses[knot_of(observation.time) - collector.knots[0]].apply(observation.lever)
        rows[observation.beacon].append(
            [*sensor, observation.distance, observation.sigma + TUNING.sketch_error]
        )
    tables = {name: np.array(own) for name, own in rows.items()}
    return {name: Spheres(table[:, :3], table[:, 3], table[:, 4]) for name, table in tables.items()}


def trilaterate(spheres: Spheres, side: float) -> Array:
    """Place a point above (`side` 1) or below (-1) the drive, unless the ranges clearly say otherwise."""
    weights = np.ones(len(spheres.radii))
    for _ in range(6):
        sigmas = spheres.sigmas / np.sqrt(weights)
        position = trusting(floris(spheres.centres, spheres.radii, range_sigmas=sigmas)).position
        squares = spheres.misses(position) ** 2
        weights = losses.weights(squares, losses.widened_knee(squares)) + 1e-9
    # A level drive cannot tell above from below, whatever the noise happens to favour.
    drive = Mirror.through(spheres.centres, 3 * float(np.median(spheres.sigmas)))
    return (
        drive.image(position)
        if drive.perfect and drive.level and side * drive.height(position) < 0
        else position
    )


def check_drive(sketch: Sketch) -> None:
    """Refuse a drive from which ranges cannot place anything."""
    length, width = extents(np.array([pose.position for pose in sketch.poses]))[:2]
    if width < max(0.05 * length, 0.05):
        raise InputError(
            "the robot stood still or drove in a straight line, so each beacon could be anywhere on a circle "
            "around it; drive a loop or a figure of eight"
        )


def map_from_sketch(spheres: Mapping[str, Spheres], beacons: Mapping[str, Array], side: float) -> Pose:
    """Turn an upright sketch about the vertical and shift it, so that it fits the ranges to these beacons.

    The ranges need not be simultaneous: the sketch carries the robot from one to the next.
    """
    found = np.array([trilaterate(spheres[name], side) for name in beacons])
    given = np.array(list(beacons.values()))
    weights = np.array([len(spheres[name].radii) for name in beacons], dtype=float)
    found_middle, given_middle = (np.average(points, axis=0, weights=weights) for points in (found, given))
    rotation = about_z(heading((given - given_middle).T * weights @ (found - found_middle)))
    return Pose(given_middle - rotation @ found_middle, rotation)
