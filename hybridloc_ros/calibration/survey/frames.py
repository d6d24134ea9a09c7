"""Which frame a survey is in, and which of two mirror images it takes."""

import math
from collections.abc import Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.adjustment import Fit
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading
from hybridloc_ros.localization.mirror import fits_as_well, out_of_bounds

NEARBY = 0.3  # m within which two answers are the same
_UNDER_FLOOR = 0.3  # m below z = 0, from which an answer is the less likely one


def checked_frame(graph: Graph) -> bool:
    """Tell whether the poses or the measured landmarks fix the frame. Refuse those that only half fix it."""
    draft = graph.draft
    given = [name for name in graph.index.landmarks if name in draft.measured]
    if graph.guide:
        return True
    if draft.measured and not given:
        kind = "beacon was heard" if draft.site.beacons else "marker was seen"
        raise InputError(
            f"no surveyed {kind}, so nothing ties the drive to the map; check the readings and their ids"
        )
    if len(given) == 1 and not (graph.oriented and draft.measured[given[0]].rotation is not None):
        raise InputError(
            "the surveyed places leave the map free to turn; survey two beacons at least, or none at all"
        )
    return bool(given)


def chosen_side(graph: Graph, fits: Sequence[Fit], *, flip: bool) -> tuple[Fit, list[State]]:
    """Choose among the fits that are about as good as the best, and return the rest as its rivals.

    In a measured frame, the bounds rule some out. The lowest that keeps the robot above the floor is then taken.
    """
    least = min(fit.cost for fit in fits)
    fits = sorted((fit for fit in fits if fits_as_well(fit.cost, least)), key=lambda fit: fit.cost)
    if graph.measured:
        bounds = graph.scene.site.bounds
        fits = [fit for fit in fits if not out_of_bounds(_middle(graph, fit.state), bounds, 0.2)] or fits
        possible = [fit for fit in fits if _lowest(graph, fit.state) > -_UNDER_FLOOR] or fits
        lowest = min(_middle(graph, fit.state)[2] for fit in possible) if graph.readings else math.inf
        fits.sort(
            key=lambda fit: (
                not (any(fit is f for f in possible) and _middle(graph, fit.state)[2] < lowest + NEARBY)
            )
        )
    different = [fit for fit in fits[1:] if _apart(graph, fit.state, fits[0].state)]
    if flip and different:
        return different[0], [fit.state for fit in (fits[0], *different[1:])]
    return fits[0], [fit.state for fit in different]


def _apart(graph: Graph, state: State, other: State) -> bool:
    """Tell whether two answers differ in a landmark or in the side of the robot, and not just in a few keyframes."""
    gaps = (state.positions - other.positions)[len(graph.index.keyframes) :]
    return bool(max(abs(gaps).max(), abs(_middle(graph, state) - _middle(graph, other)).max()) > NEARBY)


def _middle(graph: Graph, state: State) -> Array:
    """Return the middle of the drive, or of the beacons if there is none."""
    return np.asarray((graph.path(state) if graph.readings else _located(graph, state)).mean(axis=0))


def _located(graph: Graph, state: State) -> Array:
    """Return all positions, but for the one keyframe of a survey with no drive."""
    return state.positions if graph.readings else state.positions[1:]


def _lowest(graph: Graph, state: State) -> float:
    found = [body for name, body in graph.index.landmarks.items() if name in graph.draft.wanted]
    return float(
        min(_middle(graph, state)[2], np.percentile(state.positions[found, 2] if found else 0.0, 20))
    )


def own_frame(graph: Graph, state: State, *, mirrored: bool) -> tuple[State, str]:
    """Put a survey with nothing measured into a frame that the user can find in the room, and say which."""
    beacons, planar = sorted(graph.beacons), graph.scene.site.planar and bool(graph.readings)
    if graph.oriented or graph.trace.known.mean() > 0.5 or len(beacons) < 2:
        turn, origin = about_z(-heading(state.rotations[0])), state.positions[0]
        shift = graph.scene.mounts.centre(0) - turn @ origin
        words = "the map's origin and axes are the robot's first pose"
    else:
        origin, other = (state.positions[graph.beacons[name]] for name in beacons[:2])
        turn = about_z(-math.atan2(other[1] - origin[1], other[0] - origin[0]))
        shift = np.append(-turn[:2] @ origin, -_located(graph, state)[:, 2].min())
        words = f"the map's origin is under beacon {beacons[0]}, and x points toward beacon {beacons[1]}"
        if not planar:
            up = "up" if graph.imu else "across the drive" if graph.readings else "across the beacons"
            words += f"; z points {up}, from the lowest place"
    words = f"nothing was measured, so {words}. For another frame, give three positions"
    if mirrored:
        words += ". The mirror image fits as well: if the picture is mirrored, add --flip"
    return state.moved(Pose(shift * [1, 1, not planar], turn)), words
