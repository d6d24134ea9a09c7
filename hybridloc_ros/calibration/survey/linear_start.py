"""A first trajectory and marker map, with no initial guess.

If the entries of the rotation matrices are taken as free numbers, every sighting and every odometry
step is linear in the unknowns, and the three axes of the world come apart. So one sparse system with
three right-hand sides gives the rotations. With those made proper and held, it then gives the positions.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, exp, exps, nearest_rotation
from hybridloc_ros.localization.epochs import knot_of
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.odometry import SHIFT, TURN
from hybridloc_ros.site.description import Marker

_UP = IDENTITY[2]


@dataclass(frozen=True, eq=False)
class Sketch:
    """The robot's centre at every knot, and the markers that it saw, in one frame."""

    poses: list[Pose]
    markers: dict[str, Pose]
    covered: Array | None = None  # if the poses were recorded and not worked out: which of them were

    def knows(self, knot: int) -> bool:
        """Tell whether a pose is more than a stand-in."""
        return self.covered is None or bool(self.covered[knot])

    def wobble(self, sigmas: Array) -> float:
        """Return by how much a level drive may seem to climb, when ranges have these sigmas."""
        return 3 * float(np.median(sigmas)) if self.covered is None else TUNING.level_drive

    def moved(self, pose: Pose) -> "Sketch":
        """Express it in another frame."""
        markers = {name: pose @ own for name, own in self.markers.items()}
        return Sketch([pose @ own for own in self.poses], markers, self.covered)


class _Equation(NamedTuple):
    """`sum(pose @ weights) = value`, for poses as 3 x 4 matrices, to within `sigma`."""

    terms: Sequence[tuple[int, Sequence[float] | Array]]
    value: Array
    sigma: float
    suspect: bool = False  # may be an outlier


def sketch(collector: Collector, known: Mapping[str, Marker], positions: Array | None = None) -> Sketch:
    """Solve in the frame of the `known` markers, or of the robot's `positions`, or else of its first pose."""
    knots = collector.knots
    observations = collector.observations_of(MarkerObservation)
    seen = dict.fromkeys(observation.sighting.marker for observation in observations)
    bodies = {name: len(knots) + index for index, name in enumerate(seen)}
    equations = _motion(collector)
    for observation in observations:
        equations += _sighting(
            observation, knot_of(observation.time) - knots[0], bodies[observation.sighting.marker]
        )
    for name in known.keys() & bodies.keys():
        equations += _held(bodies[name], known[name].position, known[name].rotation, 1e-3)
    if positions is not None:
        for knot, position in enumerate(positions):
            equations += _held(knot, position, None, 0.1)
    elif not known.keys() & bodies.keys():
        equations += _held(0, np.zeros(3), IDENTITY, 1e-3)
    if not known:  # a visual frame may lie any way up
        equations += [_Equation([(knot, [0, 0, 1, 0])], _UP, 1.0) for knot in range(len(knots))]

    poses = _solve(equations, len(knots) + len(bodies))
    return Sketch(poses[: len(knots)], {name: poses[body] for name, body in bodies.items()})


def sketch_along(collector: Collector, poses: Array, covered: Array) -> Sketch:
    """Place the markers along recorded poses (K, 6), each by the middle of its sightings."""
    drive, seen = list(map(Pose, poses[:, :3], exps(poses[:, 3:]))), defaultdict(list)
    for o in collector.observations_of(MarkerObservation):
        if covered[knot := knot_of(o.time) - collector.knots[0]]:
            rotation = IDENTITY if o.sighting.rotation is None else o.sighting.rotation
            seen[o.sighting.marker].append(drive[knot] @ o.mount @ Pose(o.sighting.position, rotation))
    markers = {
        name: Pose(
            np.median([pose.position for pose in own], axis=0),
            nearest_rotation(np.median([pose.rotation for pose in own], axis=0) + 1e-9 * IDENTITY),
        )
        for name, own in seen.items()
    }
    return Sketch(drive, markers, covered)


def _held(body: int, position: Array, rotation: Array | None, sigma: float) -> list[_Equation]:
    values = [(3, position), *([] if rotation is None else enumerate(rotation.T))]
    return [_Equation([(body, np.eye(4)[column])], value, sigma) for column, value in values]


def _link(
    a: int, b: int, a_from_b: Array, sigmas: Sequence[float], *, suspect: bool = False
) -> list[_Equation]:
    """Tie the last columns of pose b to pose a, as many as there are sigmas."""
    columns = range(4 - len(sigmas), 4)
    return [
        _Equation(
            [(a, [*a_from_b[:, column], column == 3]), (b, -np.eye(4)[column])], np.zeros(3), sigma, suspect
        )
        for column, sigma in zip(columns, sigmas, strict=True)
    ]


def _motion(collector: Collector) -> list[_Equation]:
    equations = []
    for index, knot in enumerate(collector.knots[1:]):
        odometry = collector.reckoner.at(knot)[0].odometry
        step = np.array(odometry.inputs if odometry else [0.0] * 6)
        turn, shift = TUNING.sketch_odometry if odometry else TUNING.sketch_motion
        a_from_b = np.column_stack([exp(step[TURN]), step[SHIFT]])
        equations += _link(index, index + 1, a_from_b, [turn, turn, turn, shift])
    return equations


def _sighting(observation: MarkerObservation, robot: int, marker: int) -> list[_Equation]:
    rotation = IDENTITY if observation.sighting.rotation is None else observation.sighting.rotation
    seen = observation.mount @ Pose(observation.sighting.position, rotation)
    sigmas = [2 * observation.optics.orientation_sigma] * 3 if observation.oriented else []
    sigmas.append(observation.optics.distance_sigma_ratio * float(np.linalg.norm(seen.position)) + 0.02)
    return _link(robot, marker, np.column_stack([seen.rotation, seen.position]), sigmas, suspect=True)


def _solve(equations: list[_Equation], bodies: int) -> list[Pose]:
    entries = [
        (row, 4 * body + column, weight / equation.sigma)
        for row, equation in enumerate(equations)
        for body, weights in equation.terms
        for column, weight in enumerate(weights)
    ]
    rows, columns, weights = zip(*entries, strict=True)
    matrix = sparse.csc_matrix((weights, (rows, columns)), (len(equations), 4 * bodies))
    values = np.array([equation.value / equation.sigma for equation in equations])
    suspect = np.array([equation.suspect for equation in equations])

    solution = _fit(matrix, values, suspect).reshape(bodies, 4, 3)
    rotations = [nearest_rotation(body[:3].T + 1e-9 * IDENTITY) for body in solution]
    solution[:, :3], solution[:, 3] = np.swapaxes(rotations, 1, 2), 0
    positions = _fit(matrix[:, 3::4], values - matrix @ solution.reshape(-1, 3), suspect)
    return list(map(Pose, positions, rotations))


def _fit(matrix: "sparse.csc_matrix", values: Array, suspect: Array) -> Array:
    """Solve by least squares, weighing down the suspects that stand out."""
    weights = np.ones(len(values))
    for _ in range(5):
        weighed = matrix.T @ sparse.diags(weights)
        normal = weighed @ matrix + 1e-9 * sparse.identity(matrix.shape[1])
        solution = splu(normal.tocsc()).solve(weighed @ values)
        if suspect.any():
            squares = ((matrix @ solution - values)[suspect] ** 2).sum(axis=1)
            weights[suspect] = losses.weights(squares, losses.widened_knee(squares))
    return np.asarray(solution)
