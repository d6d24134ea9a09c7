"""The cost of a whole run, as weighted residuals and their sparse Jacobian."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.localization.pose_with_covariance import UPRIGHT_SIGMA
from hybridloc_ros.localization.residuals import Residuals
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.belief import ANY_HEADING
from hybridloc_ros.localization.tracking.epochs import Batch
from hybridloc_ros.localization.tracking.motion import UNKNOWN_MOTION, advance, free_states
from hybridloc_ros.localization.tracking.run import Run

# The squared, whitened error at which a heavy tail sets in:
_JOLT = 60.0  # for a step of the motion model, where a robot was carried off
_ODD_BIAS = 9.0  # for a bias, where one antenna is unlike the others
LOOSE_START = np.array([1e4, 1e4, 1e4, UPRIGHT_SIGMA**2, UPRIGHT_SIGMA**2, ANY_HEADING])


class Extras(Protocol):
    """More unknowns than poses and biases, such as the landmarks of a survey."""

    @property
    def prior(self) -> tuple[Array, Array]:
        """How far each has moved from its prior, and that prior's standard deviation."""

    def applied(self, run: Run) -> Batch:
        """Return the run's batch as these values change it."""

    def jacobian(self, run: Run, residuals: Residuals) -> Any:
        """Return the sparse derivatives of the batch's rows."""

    def plus(self, step: Array) -> "Extras":
        """Return them after a step."""


class Terms(NamedTuple):
    """Whitened, weighted residuals with their sparse Jacobian, and their robust cost."""

    errors: Array
    jacobian: Any
    cost: float


class RunCost:
    """The unknowns are the knots' free states, then the biases, then any extras.

    `start` gives the variances (6,) with which the first poses are held where they are.
    """

    def __init__(
        self, scene: Scene, run: Run, extras: Extras | None = None, start: Array = LOOSE_START
    ) -> None:
        self._biases = scene.biases
        self.free = free_states(planar=scene.site.planar)
        self.width = int(self.free.sum())
        self._start = np.sqrt(np.concatenate([start, UNKNOWN_MOTION[:6], [1e4]])[self.free])
        self._columns = np.arange(len(run.steps) * self.width).reshape(-1, self.width)
        self._first_bias = self._columns.size
        self._first_extra = self._first_bias + len(run.biases)
        self.unknowns = self._first_extra + (len(extras.prior[0]) if extras else 0)

    def terms(self, run: Run, extras: Extras | None, knee: float = losses.KNEE) -> Terms:
        """Linearize everything."""
        parts = [self._measurements(run, extras, knee), self._motion(run), self._priors(run, extras)]
        jacobian = sparse.vstack([part.jacobian for part in parts], format="csr")
        return Terms(
            np.concatenate([part.errors for part in parts]), jacobian, sum(part.cost for part in parts)
        )

    def _measurements(self, run: Run, extras: Extras | None, knee: float) -> Terms:
        batch, moving = extras.applied(run) if extras else run.batch, self.free[:12]
        residuals, by_observer, by_target = batch.residuals(run.states, run.biases, self.free)
        variances = batch.rows["sigma"] ** 2 * run.noise_factors[batch.rows["slots"][:, 0]]
        squares = residuals.errors**2 / variances
        scales = np.sqrt(losses.weights(squares, knee) * batch.shares / variances)
        columns = [*self._columns[batch.bodies, : moving.sum()], self._first_bias + batch.rows["slots"]]
        values = np.hstack([by_observer[:, moving], by_target[:, moving], residuals.by_bias])
        jacobian = self._sparse(values * scales[:, None], np.hstack(columns))
        if extras:
            more = sparse.diags(scales) @ extras.jacobian(run, residuals)
            jacobian = sparse.hstack([jacobian[:, : self._first_extra], more])
        return Terms(residuals.errors * scales, jacobian, float(batch.shares @ losses.loss(squares, knee)))

    def _motion(self, run: Run) -> Terms:
        free, earlier, later = self.free, np.s_[: -run.robots], np.s_[run.robots :]
        slots = np.tile(self._biases.odometry, (len(run.steps) // run.robots - 1, 1))
        moved = advance(
            run.states.take(earlier), run.steps[later], run.biases[slots], run.factors[later], free
        )
        whiten = np.linalg.inv(np.linalg.cholesky(moved.noise[:, free][:, :, free]))
        errors = turned(whiten, moved.states.steps_to(run.states.take(later))[:, free])
        scales, cost = _heavy_tail((errors**2).sum(axis=1), _JOLT)
        blocks = [-whiten @ moved.by_state[:, free][:, :, free], whiten, -whiten @ moved.by_bias[:, free]]
        values = np.concatenate(blocks, axis=2) * scales[:, None, None]
        columns = np.hstack([self._columns[earlier], self._columns[later], self._first_bias + slots])
        jacobian = self._sparse(values.reshape(-1, columns.shape[1]), np.repeat(columns, self.width, axis=0))
        return Terms((errors * scales[:, None]).ravel(), jacobian, cost)

    def _priors(self, run: Run, extras: Extras | None) -> Terms:
        values, spreads = extras.prior if extras else (np.zeros(0), np.zeros(0))
        sigmas = np.concatenate([np.tile(self._start, run.robots), self._biases.sigmas.clip(1e-6), spreads])
        errors = np.concatenate([np.zeros(run.robots * self.width), run.biases, values]) / sigmas
        columns = np.append(self._columns[: run.robots], np.arange(self._first_bias, self.unknowns))
        scales, cost = _heavy_tail(errors[: len(errors) - len(values)] ** 2, _ODD_BIAS)
        scales, cost = np.append(scales, np.ones(len(values))), cost + float(((values / spreads) ** 2).sum())
        return Terms(errors * scales, self._sparse((scales / sigmas)[:, None], columns[:, None]), cost)

    def _sparse(self, values: Array, columns: Array) -> Any:
        """Make a matrix from equally many values in each row."""
        pointers = np.arange(len(values) + 1) * values.shape[1]
        matrix = sparse.csr_matrix((values.ravel(), columns.ravel(), pointers), (len(values), self.unknowns))
        matrix.eliminate_zeros()
        return matrix


def _heavy_tail(squares: Array, onset: float) -> tuple[Array, float]:
    """Return the residuals' scales and their cost under a Cauchy loss, which unlike `robust` never lets go."""
    return 1 / np.sqrt(1 + squares / onset), float(onset * np.log1p(squares / onset).sum())
