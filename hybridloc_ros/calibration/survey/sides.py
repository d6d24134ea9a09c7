"""The moves that a descent cannot make: to the other side of a plane, onto it, or off the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.calibration.survey import placing
from hybridloc_ros.calibration.survey.adjustment import (
    Adjustment,
    Fit,
    with_measured,
)
from hybridloc_ros.calibration.survey.draft import VISUAL
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.motion import Floor
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.calibration.survey.uncertainty import Uncertainty
from hybridloc_ros.geometry.linear import extents
from hybridloc_ros.localization.mirror import Mirror, fits_as_well

_SOUND, _REPLACINGS = 0.8, 6  # the share of a beacon's ranges that must fit; how often that is tried
_FLAT = 0.35  # of its width, under which a drive's thickness may not settle a beacon's side


def reflections(graph: Graph, best: Fit) -> list[Fit]:
    """Try each beacon on the other side of a flat drive in space, which a descent cannot cross.

    With one on the wrong side, the path flattens to suit it, and the ranges still fit.
    """
    fits, (_, width, thickness) = [], extents(graph.path(best.state))
    for body in graph.beacons.values() if thickness < _FLAT * width else ():
        positions = best.state.positions.copy()
        positions[body] = Mirror.through(graph.path(best.state), 0.0).image(positions[body])
        fit = Adjustment(graph).fit(replace(best.state, positions=positions))
        better = not fits_as_well(best.cost, fit.cost)
        fits += [fit] if better or not placing.level_plane(graph, fit.state) else []
        best = fit if better else best
    if graph.imu and not graph.cameras:  # it tells up from down only by how briskly the robot climbs
        fits.append(Adjustment(graph).fit(replace(best.state, positions=best.state.positions * [1, 1, -1])))
    return fits


def replaced(graph: Graph, fit: Fit, pinned: Sequence[int]) -> Fit:
    """Place afresh the beacons that fit badly, for as long as that helps. A drifting path may have misled a start."""
    for _ in range(_REPLACINGS):
        fitting = dict.fromkeys(graph.beacons.values(), 1.0)
        for each in graph.radios:
            near = (abs(each.linearize(fit.state).errors) < 3 * each.sigmas)[:, 0]
            for body in set(each.targets[:, 0].tolist()) - set(pinned):
                fitting[body] = min(fitting[body], near[each.targets[:, 0] == body].mean())
        if len(sound := [body for body, share in fitting.items() if share > _SOUND]) == len(fitting):
            break
        state = placing.sided(graph, placing.place_beacons(graph, fit.state, sound), 1.0, sound)
        trial = Adjustment(graph, pinned).fit(state, rough=True)
        if trial.cost > 0.98 * fit.cost:
            break
        fit = trial
    return fit


def in_the_map(graph: Graph, free: State) -> list[State]:
    """Return a free state, and each image of it that ranges may not tell from it, with the measured places put in."""
    states = [free]
    if not graph.handed:
        states.append(free.mirrored())
    elif not (graph.scene.site.planar or graph.guide) and placing.level_plane(graph, free):
        states.append(placing.sided(graph, free, -1.0))
    return [
        with_measured(graph, state if graph.guide else placing.into_the_map(graph, state)) for state in states
    ]


def raised(graph: Graph, fit: Fit, pinned: Sequence[int] = ()) -> Fit:
    """Put the found beacons above a level drive, unless the measured ones are all well below it."""
    plane, beacons = placing.level_plane(graph, fit.state), set(graph.beacons.values()) & set(pinned)
    below = plane and beacons and max(plane.height(fit.state.positions[body]) for body in beacons) < -0.5
    state = placing.sided(graph, fit.state, -1.0 if below else 1.0, pinned)
    if below:  # but not under the floor
        state = placing.sided(
            graph, state, 1.0, [*pinned, *np.flatnonzero(state.positions[:, 2] > -0.1).tolist()]
        )
    return (
        fit if np.array_equal(state.positions, fit.state.positions) else Adjustment(graph, pinned).fit(state)
    )


def flattened(graph: Graph, fit: Fit) -> Fit:
    """Give the found beacons whose height a planar drive does not show that of the others, or else the robot's.

    A range hardly changes with such a height, so its errors would pass for one.
    """
    found, height = sorted(set(graph.beacons.values()) - set(graph.measured)), graph.scene.height(0)
    if found and placing.flat_layout(graph, fit.state):
        positions = fit.state.positions.copy()
        positions[found, 2] = np.median(positions[graph.measured or found, 2])
        return Adjustment(graph, graph.measured, level=found).fit(replace(fit.state, positions=positions))
    if height is None or not (found and graph.radios):
        return fit
    sigmas = np.sqrt(Uncertainty(graph, fit.state, graph.measured).of_points(found).diagonal()[2::3])
    loose = np.array(found)[abs(fit.state.positions[found, 2] - height) < 3 * sigmas].tolist()
    others = fit.state.positions[sorted(set(graph.beacons.values()) - set(loose)), 2]
    trial = fit
    for level in [*([np.median(others)] if len(others) else []), height] if loose else ():
        positions = fit.state.positions.copy()
        positions[loose, 2] = level
        trial = Adjustment(graph, graph.measured, level=loose).fit(replace(fit.state, positions=positions))
        if fits_as_well(trial.cost, fit.cost):
            break
    return trial


def above_the_floor(graph: Graph, fit: Fit) -> Fit | None:
    """Lift markers that came out under z = 0, if the measurements do not mind. Near level beacons, they do not."""
    draft, landmarks = graph.draft, graph.index.landmarks
    points = [
        (landmarks[name], np.zeros(3)) for name in draft.wanted if name[0] == "marker" and name in landmarks
    ]
    if VISUAL in landmarks:
        points += [(landmarks[VISUAL], draft.site.markers[name].position) for name in draft.visual]
    if (
        not points
        or graph.guide
        or min(fit.state.pose(body).apply(point)[2] for body, point in points) > -0.1
    ):
        return None
    floor = Floor(graph.index, *map(np.array, zip(*points, strict=True)))
    lifted = Adjustment(graph, graph.measured, more=[floor]).fit(fit.state, rough=True)
    return lifted if lifted.cost < 1.05 * fit.cost else None
