"""The chi-square of range differences, with the noise that they share, and the search for its minima."""

import itertools
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import combine, dots, solve
from hybridloc_ros.solvers.uncertainty import RIVAL_MARGIN, principal_variances

_LEAST_STEPS, _MOST_STEPS = 5, 60
_FARTHEST = 300.0  # sizes of the layout: far away the cost levels off, and its least value may be at infinity


@dataclass(frozen=True, eq=False)
class DifferenceCost:
    """The cost of a position in n dimensions: the square of the m residuals `mixing @ distances - targets`."""

    beacons: Array  # (k, n) about their mean
    rises: Array  # (k,) how far each is above the plane of a known height
    errors: Array  # (m, k + m) how an error in each arrival, then in each difference, moves the residuals
    targets: Array  # (m,)
    size: float  # of the layout
    spare: int  # the chi-square's degrees of freedom

    @classmethod
    def of(
        cls, beacons: Array, rises: Array, pairs: Array, differences: Array, sigmas: Array, own: Array | float
    ) -> "DifferenceCost":
        """Whiten differences whose arrivals have the errors `sigmas` (k,), and which add `own` errors to those."""
        arrivals, identity = np.eye(len(beacons)), np.eye(len(pairs))
        incidence = arrivals[pairs[:, 0]] - arrivals[pairs[:, 1]]
        root = np.linalg.cholesky((incidence * sigmas**2) @ incidence.T + identity * np.square(own))
        errors = np.linalg.solve(root, np.hstack([incidence, identity]))
        size = 2 * float(np.sqrt((dots(beacons, beacons) + rises**2).max())) or 1.0
        spare = len(pairs) - beacons.shape[1]
        return cls(beacons, rises, errors, errors[:, len(beacons) :] @ differences, size, spare)

    @cached_property
    def mixing(self) -> Array:
        """(m, k)."""
        return np.ascontiguousarray(self.errors[:, : len(self.beacons)])

    @cached_property
    def rank(self) -> int:
        """How many of the differences are independent."""
        spectrum = np.linalg.eigvalsh(self.mixing.T @ self.mixing)
        return int((spectrum > 1e-10 * spectrum[-1]).sum())

    @property
    def checks_itself(self) -> bool:
        """Whether there are more independent differences than a position needs."""
        return self.rank > int(self.beacons.shape[1])

    def expand(self, points: Array) -> tuple[Array, Array]:
        """Return the (P, m) residuals of (P, n) points, and their (P, m, n) Jacobians."""
        offsets, distances = self._rays(points)
        return distances @ self.mixing.T - self.targets, self.mixing @ (offsets / distances[..., None])

    def principal_variances(self, position: Array) -> tuple[Array, Array]:
        """Return the (n,) variances of a minimum along its principal axes, and those axes as columns."""
        variances, axes = principal_variances(
            *self._rays(position[None]),
            lambda rows: self.mixing @ rows,
            0.0,
            np.ones(1),
            np.array([self.size]),
        )
        return variances[0], axes[0]

    def valley(self, position: Array, steps: Array, across: Array) -> tuple[Array, Array]:
        """Take (P, n) steps from a minimum, then descend along the (n, n - 1) axes `across` them.

        Returns the points reached and their costs: the profile likelihood.
        """
        points, ridge = position + steps, 1e-9 * np.eye(across.shape[1]) / self.size**2
        for _ in range(3):
            residuals, jacobians = self.expand(points)
            sideways = jacobians @ across
            normal = sideways.swapaxes(1, 2) @ sideways + ridge
            points = points - solve(normal, combine(residuals, sideways)) @ across.T
        residuals = self.expand(points)[0]
        return points, dots(residuals, residuals)

    def suspects(self, position: Array) -> Array:
        """Sort the columns of `errors` by what leaving each out would gain at a minimum, to first order."""
        residuals, jacobians = self.expand(position[None])
        basis = np.linalg.qr(jacobians[0])[0]
        unexplained = self.errors - basis @ (basis.T @ self.errors)
        lengths = (unexplained**2).sum(axis=0)
        useful = np.flatnonzero(lengths > 1e-9 * lengths.max())
        gains = (residuals[0] @ unexplained[:, useful]) ** 2 / lengths[useful]
        # An arrival that is in one difference alone ties with it, and is to come first.
        return np.asarray(useful[np.argsort(-gains * np.where(useful < len(self.beacons), 1.001, 1))])

    def without(self, suspect: int) -> "DifferenceCost":
        """Let one column of `errors` take any value. A chain still joins that beacon's two neighbours."""
        along = self.errors[:, suspect] / np.linalg.norm(self.errors[:, suspect])
        errors = self.errors - np.outer(along, along @ self.errors)
        return replace(
            self, errors=errors, targets=self.targets - along * (along @ self.targets), spare=self.spare - 1
        )

    def _rays(self, points: Array) -> tuple[Array, Array]:
        offsets = points[:, None] - self.beacons
        distances = np.sqrt(dots(offsets, offsets) + (self.rises**2 + (1e-9 * self.size) ** 2))
        return offsets, distances


def find_minima(cost: DifferenceCost) -> tuple[Array, Array]:
    """Run Levenberg-Marquardt from points in and around the layout, all at once.

    Returns where they end (P, n) and the costs there (P,), least first.
    """
    n = cost.beacons.shape[1]
    axes = np.linalg.eigh(cost.beacons.T @ cost.beacons)[1]
    points = cost.size * _starts(n) @ axes.T
    residuals, jacobians = cost.expand(points)
    values, identity = dots(residuals, residuals), np.eye(n)
    stiffness = float((cost.mixing**2).sum())
    damping = np.full(len(points), 1e-3 * stiffness)
    for count in range(_MOST_STEPS):
        gradients = combine(residuals, jacobians)
        steps = solve(jacobians.swapaxes(1, 2) @ jacobians + damping[:, None, None] * identity, gradients)
        # Go on while any start that could still come within reach of the best is moving.
        promised = dots(gradients, steps)
        matters = values - 10 * promised < values.min() + RIVAL_MARGIN
        if count >= _LEAST_STEPS and (promised[matters] < 1e-3).all():
            break
        trials = (points - steps).clip(-_FARTHEST * cost.size, _FARTHEST * cost.size)
        trial_residuals, trial_jacobians = cost.expand(trials)
        trial_values = dots(trial_residuals, trial_residuals)
        better = trial_values < values
        damping = np.where(values - trial_values > promised / 4, damping / 5, damping * 6) + 1e-12 * stiffness
        points, values = np.where(better[:, None], trials, points), np.minimum(values, trial_values)
        residuals = np.where(better[:, None], trial_residuals, residuals)
        jacobians = np.where(better[:, None, None], trial_jacobians, jacobians)
    order = np.argsort(values)
    return points[order], values[order]


@cache
def _starts(n: int) -> Array:
    """Return the corners of a small cube and of a large one, and the middles of faces between, in layout sizes."""
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=n))) / np.sqrt(n)
    faces = np.vstack([np.eye(n), -np.eye(n)]) + 0.01
    return np.vstack([0.25 * corners, 0.55 * faces, 0.9 * corners])
