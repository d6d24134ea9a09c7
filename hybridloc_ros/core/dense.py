"""Robust least squares in a few unknowns, from a rough start."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.least_squares import Block, descend

_Values = TypeVar("_Values")
_ONE = np.ones(1)
_FIRST_KNEE = 8.0  # times the usual one
_RIDGE = 0.1  # keeps a step to a few metres or radians along what nothing measures


class DenseFit(Generic[_Values]):
    """Descends when it is made. `values`, `errors` and `jacobian` are then those of the minimum.

    Args:
        residuals: From values to whitened residuals (m,) and their derivatives (m, k) by a step.
        plus: Applies a step (k,).
        start: The first values.
        tolerance: As for `descend`.
    """

    def __init__(
        self,
        residuals: Callable[[_Values], tuple[Array, Array]],
        plus: Callable[[_Values, Array], _Values],
        start: _Values,
        tolerance: float = 1e-2,
    ) -> None:
        self._residuals, self._plus, self.values = residuals, plus, start
        self.errors, self.jacobian = residuals(start)
        self._identity = np.eye(self.jacobian.shape[1])
        # The knee comes down as the fit improves, so that a rough start rejects no good data.
        self.knee = _FIRST_KNEE * losses.widened_knee(self.errors**2)
        self._move_to(descend(self, start, self.knee, 1.0)[0])
        while (knee := losses.widened_knee(self.errors**2)) < 0.9 * self.knee:
            self.knee = knee
            self._move_to(descend(self, self.values, knee, tolerance)[0])

    @property
    def weights(self) -> Array:
        """(m,) that the robust loss gives."""
        return losses.weights(self.errors**2, self.knee)

    def linearize(self, values: _Values, knee: float) -> list[Block]:
        """Return the residuals at some values."""
        self._move_to(values)
        unknowns = np.arange(len(self._identity))
        return [Block.robust(self.errors[None], self.jacobian[None], unknowns[None], _ONE, _ONE, knee)]

    def step(self, values: _Values, blocks: Sequence[Block], damping: float) -> _Values:
        """Return the values after a damped Gauss-Newton step."""
        errors, jacobian = blocks[0].errors[0], blocks[0].jacobians[0]
        information = jacobian.T @ jacobian
        information += (_RIDGE + damping * information) * self._identity
        return self._plus(values, -np.linalg.solve(information, errors @ jacobian))

    def _move_to(self, values: _Values) -> None:
        if values is not self.values:
            self.values, (self.errors, self.jacobian) = values, self._residuals(values)
