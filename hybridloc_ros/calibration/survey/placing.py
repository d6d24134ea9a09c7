"""Places beacons around a path, chooses their side of a level one, and brings a free survey into the map."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.differences import PATH_ERROR, multilaterate
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.linear import extents
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, heading, nearest_rotation
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.snapshot.position_fix import Spheres
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.solvers.floris import floris, trusting

_MOST_RANGES = 300  # of one beacon, for a first placing
_LEVEL = (0.1, 0.06)  # m, and as a share of its width: the root mean square within which a drive is level
_UP = IDENTITY[2]


def place_beacons(graph: Graph, state: State, known: Collection[int] = ()) -> State:
    """Place all beacons but the `known` bodies by their ranges along the path, or else by range differences."""
    positions, placed = state.positions.copy(), set(known)
    pairs = [
        pair for each in graph.radios for pair in zip(each.observations, each.sensors(state), strict=True)
    ]
    for name, body in graph.beacons.items():
        rows = [
            [*at, o.distance, o.sigma]
            for o, at in pairs
            if isinstance(o, RangeObservation) and o.beacon == name
        ]
        if body not in placed and len(rows) > 3:
            table = np.array(rows[:: 1 + len(rows) // _MOST_RANGES])
            positions[body] = _trilaterate(Spheres(table[:, :3], table[:, 3], table[:, 4] + PATH_ERROR))
            placed.add(body)
    if differences := [(o, at) for o, at in pairs if isinstance(o, DifferenceObservation)]:
        given = {name: positions[body] for name, body in graph.beacons.items() if body in placed}
        sensors = np.array([at for _, at in differences])
        for name, place in multilaterate([o for o, _ in differences], sensors, given, 1.0).items():
            positions[graph.beacons[name]] = place
    return replace(state, positions=positions)


def _trilaterate(spheres: Spheres) -> Array:
    weights = np.ones(len(spheres.radii))
    for _ in range(4):
        sigmas = spheres.sigmas / np.sqrt(weights)
        position = trusting(floris(spheres.centres, spheres.radii, range_sigmas=sigmas)).position
        squares = spheres.misses(position) ** 2
        weights = losses.weights(squares, losses.widened_knee(squares)) + 1e-9
    return position


def on_a_line(positions: Array) -> bool:
    """Tell whether ranges from these places leave a beacon anywhere on a circle."""
    length, width = np.append(extents(positions), 0.0)[:2]
    return bool(width < max(0.05 * length, 0.05))


def level_plane(graph: Graph, state: State) -> Mirror | None:
    """Return the plane of a drive that stays in one. It cannot tell above from below, whatever the noise favours."""
    path = graph.path(state)
    if not graph.radios or on_a_line(path):
        return None
    plane = Mirror.through(path, max(_LEVEL[0], _LEVEL[1] * float(extents(path)[1])))
    return plane if plane.perfect and plane.level else None


def flat_layout(graph: Graph, state: State) -> bool:
    """Tell whether, with no drive, the beacons are nearer to one level plane than their ranges can tell."""
    beacons = state.positions[list(graph.beacons.values())]
    if graph.readings or len(beacons) < 4:
        return False
    plane = Mirror.through(beacons, float(np.median(graph.ties[0].sigmas)))
    return plane.level and bool(extents(beacons)[2] < plane.blind / 2)


def sided(graph: Graph, state: State, side: float, kept: Collection[int] = ()) -> State:
    """Put all beacons but the `kept` bodies above (`side` 1) or below (-1) a level drive."""
    positions = state.positions.copy()
    if not graph.ties and (plane := level_plane(graph, state)):
        for body in set(graph.beacons.values()) - set(kept):
            if side * plane.height(positions[body]) < 0:
                positions[body] = plane.image(positions[body])
    return replace(state, positions=positions)


def turned_up(state: State, up: Array) -> State:
    """Turn a state by the least angle that makes a direction its z axis."""
    return state.moved(Pose(rotation=nearest_rotation(np.outer(_UP, up) + 1e-6 * IDENTITY)))


def levelled(graph: Graph, state: State) -> State:
    """On a planar site, lay the robot's poses flat, at its height."""
    if (height := graph.scene.height(0)) is None or not graph.readings:
        return state
    count = len(graph.index.keyframes)
    positions, rotations = state.positions.copy(), state.rotations.copy()
    positions[:count, 2], rotations[:count] = height, [about_z(heading(each)) for each in rotations[:count]]
    return replace(state, positions=positions, rotations=rotations)


def rigid_fit(targets: Array, sources: Array, *, level: bool = False, turns: Array | float = 0.0) -> Pose:
    """Return the pose that best takes points (n, 3) to their targets; if `level`, with no tilt and no lift.

    `turns` is a sum of rotations that count a little. What the points leave open stays upright.
    """
    middles = targets.mean(axis=0), sources.mean(axis=0)
    sums = (targets - middles[0]).T @ (sources - middles[1]) + 0.01 * turns
    upright = 1e-4 * np.linalg.norm(sums) * np.outer(_UP, _UP) + 1e-12 * IDENTITY
    rotation = about_z(heading(sums)) if level else nearest_rotation(sums + upright)
    return Pose((middles[0] - rotation @ middles[1]) * [1, 1, not level], rotation)


def into_the_map(graph: Graph, state: State) -> State:
    """Move a free state so that its measured landmarks are nearest to where the site has them."""
    draft, bodies = graph.draft, graph.index.landmarks
    names = [name for name in bodies if name in draft.measured]
    turns = sum(
        (
            rotation @ state.rotations[bodies[n]].T
            for n in names
            if (rotation := draft.measured[n].rotation) is not None
        ),
        np.zeros((3, 3)),
    )
    targets = np.array([draft.measured[name].position for name in names])
    level = graph.scene.site.planar and bool(graph.readings)
    return state.moved(
        rigid_fit(targets, state.positions[graph.measured], level=level, turns=turns * graph.oriented)
    )
