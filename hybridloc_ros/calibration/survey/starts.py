"""Where a survey's descents start. Each way suits some sensors, and the costs decide between the results."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey import placing
from hybridloc_ros.calibration.survey.adjustment import Adjustment, with_measured
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.inertial import Inertial
from hybridloc_ros.calibration.survey.linear_start import sketch
from hybridloc_ros.calibration.survey.range_start import from_ranges, headings
from hybridloc_ros.calibration.survey.state import Residuals, State
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.localization.mirror import Mirror

_LONG_DRIVE = 30.0  # m of odometry, after which its drift may mislead a first placing


def free_starts(graph: Graph) -> list[State]:
    """Return states that owe nothing to the measured positions, each in a frame of its own or in the guide's."""
    if graph.guide:
        path = graph.trace.path.at(graph.index.keyframes)
        drawn = sketch(graph, path=path.positions)
        drawn.positions[: len(path.times)] = path.positions
        drawn.rotations[: len(path.times)] = path.rotations
        return [_finished(graph, drawn)]
    states, traced = [], graph.trace.known.mean() > 0.5
    if traced or graph.oriented or (graph.cameras and not graph.radios):
        drawn = sketch(graph)
        drawn = placing.turned_up(drawn, turned(drawn.rotations[: len(graph.ups)], graph.ups).mean(axis=0))
        lift = (graph.scene.height(0) or 0.0) - graph.path(drawn)[:, 2].mean()
        states.append(_finished(graph, drawn.moved(Pose(lift * IDENTITY[2]))))
    in_view = len({row for each in graph.cameras for row in each.between.before.tolist()})
    travel = np.linalg.norm(np.diff(graph.trace.path.positions, axis=0), axis=1).sum()
    if (graph.oriented and in_view > len(graph.index.keyframes) / 2) or (traced and travel < _LONG_DRIVE):
        return states
    for state in from_ranges(graph, 1 if states else 2 if graph.handed else 4):
        flat = state if graph.scene.site.planar else placing.turned_up(state, _thinnest(graph, state))
        flat = placing.sided(graph, flat, 1.0)
        states += [
            _with_attitudes(graph, each) for each in ([flat, flat.mirrored()] if graph.handed else [flat])
        ]
    return states


def measured_starts(graph: Graph) -> list[State]:
    """Return states in the map, where the measured landmarks suffice to find the robot."""
    measured = graph.draft.measured
    markers = [name for name in graph.index.landmarks if name in measured and name[0] == "marker"]
    if graph.guide:
        return []
    if len(markers) >= 3 or (graph.oriented and any(measured[name].rotation is not None for name in markers)):
        return [_finished(graph, with_measured(graph, sketch(graph, markers)), known=graph.measured)]
    beacons = [body for body in graph.beacons.values() if body in graph.measured]
    if len(beacons) < 3 or not graph.radios or graph.trace.known.mean() > 0.5 or graph.oriented:
        return []
    bodies, states = graph.index.bodies, []
    blank = with_measured(graph, graph.state(np.zeros((bodies, 3)), np.tile(IDENTITY, (bodies, 1, 1))))
    used: dict[Residuals, Array] = {
        each: np.asarray(np.isin(each.targets, beacons).all(axis=1)) for each in graph.sensed
    }
    plane, height = Mirror.through(blank.positions[beacons], 0.0), graph.scene.height(0)
    for side in (1.0, -1.0) if plane.thin and not (plane.level and height is not None) else (0.0,):
        positions = blank.positions.copy()
        positions[: len(graph.index.keyframes)] = positions[beacons].mean(axis=0) + side * plane.normal
        if height is not None:
            positions[: len(graph.index.keyframes), 2] = height
        alone = Adjustment(graph, range(len(graph.index.keyframes), bodies), used, idle=graph.index.kinds)
        alone.residuals = [each.bends if isinstance(each, Inertial) else each for each in alone.residuals]
        state = alone.fit(replace(blank, positions=positions), rough=True).state
        state = _with_attitudes(graph, placing.place_beacons(graph, state, beacons), level=True)
        states.append(with_measured(graph, state))
    return states


def _thinnest(graph: Graph, state: State) -> Array:
    """Guess the vertical: across the drive, or across the beacons if there is none, and toward the beacons."""
    beacons = state.positions[list(graph.beacons.values())]
    plane = Mirror.through(graph.path(state) if graph.readings else beacons, 0.0)
    return plane.normal if plane.height(beacons.mean(axis=0)) >= 0 else -plane.normal


def _with_attitudes(graph: Graph, state: State, *, level: bool = False) -> State:
    """Add the attitudes and the markers to a path and its beacons. If `level`, the frame is upright already."""
    count = len(graph.index.keyframes)
    if graph.cameras or (graph.radios and graph.trace.known.any()):
        drawn, beacons = sketch(graph, path=graph.path(state)), list(graph.beacons.values())
        drawn.positions[beacons] = state.positions[beacons]
        return placing.levelled(graph, drawn)
    if graph.imu:
        return placing.levelled(graph, graph.imu.oriented(state, level=level or graph.scene.site.planar))
    if len({each.sensor for each in graph.radios}) > 1:
        return replace(state, rotations=np.concatenate([headings(graph, state), state.rotations[count:]]))
    return state


def _finished(graph: Graph, state: State, known: Collection[int] = ()) -> State:
    """Add all but the `known` beacons to a sketch of the path and the markers."""
    state = placing.place_beacons(graph, placing.levelled(graph, state), known)
    return placing.sided(graph, state, 1.0, known)
