"""Brings a sketch into the map by its ranges, and places the unsurveyed beacons around it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.differences import multilaterate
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
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.solvers.floris import floris, trusting

_MOST_RANGES = 1000  # of one beacon, for a first placing
_Radio = TypeVar("_Radio", RangeObservation, DifferenceObservation)


def upright(sketch: Sketch) -> Sketch:
    """Turn a sketch so that the robot stands upright on average."""
    up = np.mean([pose.rotation[:, 2] for pose in sketch.poses], axis=0)
    return sketch.moved(Pose(rotation=nearest_rotation(np.outer(IDENTITY[2], up) + 1e-6 * IDENTITY)))


def place_beacons(
    sketch: Sketch, collector: Collector, names: Collection[str], side: float, known: Mapping[str, Array]
) -> dict[str, Array]:
    """Place those of these beacons that were heard, by their ranges or else by their range differences.

    A level drive cannot tell above from below, whatever the noise happens to favour. They are then put above it
    (`side` 1) or below it (-1).
    """
    ranges = _along(sketch, collector, collector.observations_of(RangeObservation))
    differences = _along(sketch, collector, collector.observations_of(DifferenceObservation))
    rows = defaultdict(list)
    for o, sensor in ranges:
        rows[o.beacon].append([*sensor, o.distance, o.sigma + TUNING.sketch_error])
    found = {}
    for name in rows.keys() & set(names):
        table = np.array(rows[name][:: 1 + len(rows[name]) // _MOST_RANGES])
        spheres = Spheres(table[:, :3], table[:, 3], table[:, 4])
        found[name] = _sided(_trilaterate(spheres), spheres.centres, side, sketch.wobble(spheres.sigmas))
    if differences and set(names) - found.keys():
        sensors = np.array([sensor for _, sensor in differences])
        wobble = sketch.wobble(np.array([o.sigma + TUNING.sketch_error for o, _ in differences]))
        places = multilaterate([o for o, _ in differences], sensors, {**known, **found}, side)
        found |= {name: _sided(places[name], sensors, side, wobble) for name in places if name in names}
    return {name: found[name] for name in names if name in found}


def _along(sketch: Sketch, collector: Collector, observations: list[_Radio]) -> list[tuple[_Radio, Array]]:
    """Pair observations with where their sensor was."""
    knots = ((o, knot_of(o.time) - collector.knots[0]) for o in observations)
    return [(o, sketch.poses[knot].apply(o.lever)) for o, knot in knots if sketch.knows(knot)]


def _trilaterate(spheres: Spheres) -> Array:
    weights = np.ones(len(spheres.radii))
    for _ in range(6):
        sigmas = spheres.sigmas / np.sqrt(weights)
        position = trusting(floris(spheres.centres, spheres.radii, range_sigmas=sigmas)).position
        squares = spheres.misses(position) ** 2
        weights = losses.weights(squares, losses.widened_knee(squares)) + 1e-9
    return position


def _sided(position: Array, sensors: Array, side: float, wobble: float) -> Array:
    drive = Mirror.through(sensors, wobble)
    wrong = drive.perfect and drive.level and side * drive.height(position) < 0
    return drive.image(position) if wrong else position


def heard_beacons(collector: Collector) -> Counter[str]:
    """Count the usable readings of each beacon."""
    heard = Counter(o.beacon for o in collector.observations_of(RangeObservation))
    heard.update(name for o in collector.observations_of(DifferenceObservation) for name in o.beacons)
    return heard


def on_a_line(positions: Array) -> bool:
    """Tell whether ranges from these places leave a beacon anywhere on a circle."""
    length, width = extents(positions)[:2]
    return bool(width < max(0.05 * length, 0.05))


def check_drive(sketch: Sketch) -> None:
    """Refuse a drive from which ranges cannot place anything."""
    if on_a_line(np.array([pose.position for knot, pose in enumerate(sketch.poses) if sketch.knows(knot)])):
        raise InputError(
            "the robot stood still or drove in a straight line, so each beacon could be anywhere on a circle "
            "around it; drive a loop or a figure of eight"
        )


def map_from_sketch(sketch: Sketch, collector: Collector, beacons: Mapping[str, Array], side: float) -> Pose:
    """Turn an upright sketch about the vertical and shift it, so that it fits the ranges to these beacons.

    The ranges need not be simultaneous: the sketch carries the robot from one to the next.
    """
    found = np.array(list(place_beacons(sketch, collector, beacons, side, {}).values()))
    given, heard = np.array(list(beacons.values())), heard_beacons(collector)
    weights = np.array([heard[name] for name in beacons], dtype=float)
    found_middle, given_middle = (np.average(points, axis=0, weights=weights) for points in (found, given))
    rotation = about_z(heading((given - given_middle).T * weights @ (found - found_middle)))
    return Pose(given_middle - rotation @ found_middle, rotation)
