"""FLORIS on observations: in the plane or in space, leaving out the ranges that contradict the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.outliers import without_outliers
from hybridloc_ros.core.tuning import LOSSES
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.solvers.floris import Fix, floris, trusting


@dataclass(frozen=True, eq=False)
class Spheres:
    """Distances to a robot's centre from points in the map."""

    centres: Array
    radii: Array
    sigmas: Array

    @classmethod
    def of(cls, some: Sequence[Observation], rotation: Array | None = None) -> "Spheres":
        """Collect the distances among them. Without the robot's rotation, the level part of a lever counts as noise."""
        observations = [sphere for o in some if (sphere := kind_of(o).sphere(o))]
        radii = np.array([observation.distance for observation in observations])
        levers = np.reshape([observation.lever for observation in observations], (-1, 3))
        variances = np.array([observation.sigma**2 + observation.slack**2 for observation in observations])
        if rotation is None:
            variances += (levers[:, :2] ** 2).sum(axis=1) / 2
        shifts = levers * [0, 0, 1] if rotation is None else levers @ rotation.T
        return cls(
            np.reshape([observation.point for observation in observations], (-1, 3)) - shifts,
            radii,
            np.sqrt(variances),
        )

    def only(self, keep: Array) -> "Spheres":
        """Select some."""
        return Spheres(self.centres[keep], self.radii[keep], self.sigmas[keep])

    def misses(self, position: Array) -> Array:
        """Return by how many sigmas a position is outside each."""
        return np.asarray((np.linalg.norm(position - self.centres, axis=1) - self.radii) / self.sigmas)

    def flattened(self, height: float) -> "Spheres":
        """Cut them with a level plane."""
        squares = np.maximum(self.radii**2 - (self.centres[:, 2] - height) ** 2, 0)
        # Straight under a beacon, a small error in the range is a large one in the circle.
        sigmas = np.sqrt(squares + 2 * self.radii * self.sigmas + self.sigmas**2) - np.sqrt(squares)
        return Spheres(self.centres[:, :2], np.sqrt(squares), sigmas)


@dataclass(frozen=True, eq=False)
class Lines:
    """Bearings to a robot's centre from points in the map."""

    origins: Array
    directions: Array
    sigmas: Array

    @classmethod
    def of(cls, observations: Sequence[Observation], rotation: Array) -> "Lines":
        """Collect the bearings among some observations, for a robot with this rotation."""
        lines = [line for o in observations if (line := kind_of(o).line(o, rotation))]
        return cls(
            np.reshape([line.origin for line in lines], (-1, 3)),
            np.reshape([line.direction for line in lines], (-1, 3)),
            np.array([line.sigma for line in lines]),
        )

    def flattened(self) -> "Lines":
        """Look at them from above, where a vertical one is no line."""
        keep = np.linalg.norm(self.directions[:, :2], axis=1) > 0.2 * abs(self.directions[:, 2])
        return Lines(self.origins[keep, :2], self.directions[keep, :2], self.sigmas[keep])


NO_LINES = Lines.of([], np.eye(3))


def _solve(spheres: Spheres, lines: Lines, bounds: Array | None) -> Fix:
    """Run FLORIS, weighted and refined."""
    return floris(
        spheres.centres,
        spheres.radii,
        lines.origins,
        lines.directions,
        range_sigmas=spheres.sigmas,
        bearing_sigmas=lines.sigmas,
        bounds=bounds,
    )


def fix_position(
    scene: Scene, robot: int, spheres: Spheres, lines: Lines = NO_LINES, *, screen: bool = True
) -> PoseWithCovariance | str:
    """Place a robot's centre, or return the status of the fix that could not. `screen` drops outliers."""
    height, bounds = scene.height(robot), scene.site.bounds
    if height is not None:
        spheres, lines = spheres.flattened(height), lines.flattened()
        bounds = None if bounds is None else bounds[:, :2]
    if not len(spheres.radii) + len(lines.sigmas):
        return "too_few"
    fix, misfit = _without_outliers(spheres, lines, bounds, 3 if screen else 0)
    if fix.status not in ("ok", "mirror"):
        return fix.status

    def placed(position: Array, covariance: Array) -> PoseWithCovariance:
        return PoseWithCovariance.of_position(position, covariance * max(1.0, misfit), height)

    if fix.alternative is None:
        status = "ok" if misfit < LOSSES.gross**2 / 2 else "conflict"
        return replace(placed(fix.position, fix.covariance), status=status)
    flip = fix.alternative - fix.position
    each = fix.covariance - np.outer(flip, flip) / 2  # FLORIS's own holds both images
    return replace(placed(fix.position, each), status="mirror", rival=placed(fix.alternative, each))


def _without_outliers(spheres: Spheres, lines: Lines, bounds: Array | None, most: int) -> tuple[Fix, float]:
    """Drop up to `most` ranges, while any is far off and the rest can still check each other.

    Returns the fix, and the ranges' chi-square per degree of freedom.
    """

    def attempt(kept: Array) -> tuple[Fix, Array]:
        some = spheres.only(kept)
        fix = trusting(_solve(some, lines, bounds))
        return fix, some.misses(fix.position)

    count, n = spheres.centres.shape
    spare = count + (n - 1) * len(lines.sigmas) - n
    fix, errors = without_outliers(attempt, count, min(most, spare - 1), suspects=4)
    return fix, float(errors @ errors) / max(spare - count + len(errors), 1)
