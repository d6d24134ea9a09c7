"""A first path and marker map, with no initial guess.

If the entries of the rotation matrices are taken as free numbers, every sighting and every odometry
step is linear in the unknowns, and the three axes of the world come apart. So one sparse system with
three right-hand sides gives the rotations. With those made proper and held, it then gives the positions.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.readings import Readings
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.rotations import IDENTITY, nearest_rotation
from hybridloc_ros.models.marker import MarkerObservation

# rad and m of error in a second's step, with odometry and without
_TRACED, _UNTRACED = (0.015, 0.03), (0.5, 1.0)
_SEEN = (0.1, 0.03, 0.02)  # of a sighting: rad, a share of its distance, and m
_COLUMNS = np.eye(4)


class _Equations(NamedTuple):
    """n equations `sum(poses[bodies] @ weights) = values`, for poses as 3 x 4 matrices."""

    terms: Sequence[tuple[Array, Array]]  # bodies (n,), and weights (n, 4) or (4,)
    values: Array | float  # (n, 3)
    sigmas: Array | float  # (n,)
    suspect: bool = False  # they may be outliers


def sketch(graph: Graph, known: Collection[Landmark] = (), path: Array | None = None) -> State:
    """Solve in the frame of the `known` markers, or of the robot's `path`, or else of the fullest image."""
    everywhere = np.arange(len(graph.index.keyframes))
    cameras = [each for each in graph.cameras if each.observations[0].factors[0] is type(each.factor)]
    equations = [*_motion(graph), *(each for camera in cameras for each in _sightings(graph, camera))]
    for name in known:
        given = graph.draft.measured[name]
        equations += _held(graph.index.landmarks[name], given.position, given.rotation)
    if path is not None:
        equations.append(_Equations([(everywhere, _COLUMNS[3])], path, 0.1))
    elif not known:
        fullest = np.bincount(np.concatenate([[0], *(each.between.before for each in cameras)])).argmax()
        equations += _held(int(fullest), np.zeros(3), IDENTITY)
    if not graph.oriented:  # little else then says which way is up
        equations.append(_Equations([(everywhere, _COLUMNS[2])], IDENTITY[2], 1.0))
    positions, rotations = _solve(equations, graph.index.bodies)
    rotations[list(graph.beacons.values())] = IDENTITY
    return graph.state(positions, rotations)


def _held(body: int, position: Array, rotation: Array | None) -> list[_Equations]:
    values = [(3, position), *([] if rotation is None else enumerate(rotation.T))]
    return [_Equations([(np.array([body]), _COLUMNS[column])], value, 1e-3) for column, value in values]


def _matrices(positions: Array, rotations: Array) -> Array:
    """Return poses as matrices (n, 4, 4)."""
    matrices = np.tile(_COLUMNS, (len(positions), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotations, positions
    return matrices


def _motion(graph: Graph) -> list[_Equations]:
    starts, ends = graph.index.keyframes[:-1], graph.index.keyframes[1:]
    steps, bodies = graph.trace.between(starts, ends), np.arange(len(starts))
    matrices = _matrices(steps.positions, steps.rotations)
    sigmas = np.where(graph.trace.covers(starts, ends)[:, None], _TRACED, _UNTRACED)
    sigmas *= np.sqrt(ends - starts)[:, None]
    return [
        _Equations([(bodies, matrices[:, :, n]), (bodies + 1, -_COLUMNS[n])], 0.0, sigmas[:, n // 3])
        for n in range(4)
    ]


def _sightings(graph: Graph, readings: Readings) -> list[_Equations]:
    observations = [o for o in readings.observations if isinstance(o, MarkerObservation)]
    keyframes = readings.between.nearest
    carried = graph.trace.between(graph.index.keyframes[keyframes], readings.times)
    mounts = (
        np.array([o.mount.position for o in observations]),
        np.array([o.mount.rotation for o in observations]),
    )
    rays, points = (
        np.array(each) for each in zip(*((o.sighting.position, o.point) for o in observations), strict=True)
    )
    turns = np.array(
        [(o.sighting.rotation, o.marker.rotation) if o.oriented else (IDENTITY,) * 2 for o in observations]
    )
    seen = _matrices(carried.positions, carried.rotations) @ _matrices(*mounts) @ _matrices(rays, turns[:, 0])
    given, oriented = _matrices(points, turns[:, 1]), np.flatnonzero([o.oriented for o in observations])
    parts = [(oriented, n, _SEEN[0]) for n in range(3)]
    return [
        _Equations(
            [(keyframes[r], seen[r, :, n]), (readings.targets[r, 0], -given[r, :, n])], 0.0, sigmas, True
        )
        for r, n, sigmas in [
            *parts,
            (np.arange(len(rays)), 3, _SEEN[1] * np.linalg.norm(rays, axis=1) + _SEEN[2]),
        ]
    ]


def _solve(equations: list[_Equations], bodies: int) -> tuple[Array, Array]:
    matrices, sides, suspects = [], [], []
    for terms, values, sigmas, suspect in equations:
        count = len(terms[0][0])
        scales = np.broadcast_to(1 / np.asarray(sigmas), count)[:, None]
        entries = np.hstack([scales * weights for _, weights in terms])
        columns = np.hstack([4 * own[:, None] + np.arange(4) for own, _ in terms])
        pointers = np.arange(count + 1) * entries.shape[1]
        matrices.append(sparse.csr_matrix((entries.ravel(), columns.ravel(), pointers), (count, 4 * bodies)))
        sides.append(scales * values * np.ones(3))
        suspects.append(np.full(count, suspect))
    matrix, side, suspected = sparse.vstack(matrices).tocsc(), np.vstack(sides), np.concatenate(suspects)
    matrix.eliminate_zeros()

    solution = _fit(matrix, side, suspected).reshape(bodies, 4, 3)
    rotations = np.array([nearest_rotation(body[:3].T + 1e-12 * IDENTITY) for body in solution])
    solution[:, :3], solution[:, 3] = rotations.swapaxes(1, 2), 0
    return _fit(matrix[:, 3::4], side - matrix @ solution.reshape(-1, 3), suspected), rotations


def _fit(matrix: "sparse.csc_matrix", values: Array, suspect: Array) -> Array:
    """Solve by least squares, weighing down the suspects that stand out."""
    weights = np.ones(len(values))
    for _ in range(4 if suspect.any() else 1):
        weighed = matrix.T @ sparse.diags(weights)
        normal = weighed @ matrix + 1e-9 * sparse.identity(matrix.shape[1])
        solution = splu(normal.tocsc()).solve(weighed @ values)
        if suspect.any():
            squares = ((matrix @ solution - values)[suspect] ** 2).sum(axis=1)
            weights[suspect] = losses.weights(squares, losses.widened_knee(squares))
    return np.asarray(solution)
