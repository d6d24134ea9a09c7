"""The second back end: robust Levenberg-Marquardt. Its users differ only in which variables are free."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses

Progress = Callable[[range], Iterable[int]]  # wraps a long loop, as tqdm does
_MOST_ITERATIONS = 25
_NEGLIGIBLE = 1e-3  # a change of cost
_Values = TypeVar("_Values")


class Block(NamedTuple):
    """n groups of m residuals, each on k unknowns. All are whitened, and weighted by their robust loss."""

    errors: Array  # (n, m)
    jacobians: Array  # (n, m, k)
    unknowns: Array  # (n, k) some may be `HELD`
    cost: float

    @classmethod
    def robust(
        cls, errors: Array, jacobians: Array, unknowns: Array, sigmas: Array, shares: Array, knee: float
    ) -> "Block":
        """Weigh measurements (n, m), any of which may be an outlier, and count each group by its share (n,)."""
        squares = (errors / sigmas) ** 2
        scales = np.sqrt(losses.weights(squares, knee) * shares[:, None]) / sigmas
        cost = float(shares @ losses.loss(squares, knee).sum(axis=1))
        return cls(errors * scales, jacobians * scales[:, :, None], unknowns, cost)

    @classmethod
    def heavy_tailed(cls, errors: Array, jacobians: Array, unknowns: Array, onset: float) -> "Block":
        """Weigh whitened groups that are mostly Gaussian, and must never be dropped altogether."""
        weights, cost = losses.cauchy((errors * errors).sum(axis=1), onset)
        scales = np.sqrt(weights)[:, None]
        return cls(errors * scales, jacobians * scales[:, :, None], unknowns, cost)


class Problem(Protocol[_Values]):
    """What `descend` needs."""

    def linearize(self, values: _Values, knee: float) -> Sequence[Block]:
        """Return the residuals at some values."""

    def step(self, values: _Values, blocks: Sequence[Block], damping: float) -> _Values:
        """Return the values after a damped Gauss-Newton step."""


def descend(
    problem: Problem[_Values],
    values: _Values,
    knee: float = losses.KNEE,
    tolerance: float = 1e-3,
    progress: Progress = iter,
) -> tuple[_Values, float]:
    """Step until the cost falls by less than the share `tolerance`. Return the values and their cost."""
    blocks, damping = problem.linearize(values, knee), 1e-6
    cost = sum(block.cost for block in blocks)
    for _ in progress(range(_MOST_ITERATIONS)):
        moved = problem.step(values, blocks, damping)
        trial = problem.linearize(moved, knee)
        gain = cost - sum(block.cost for block in trial)
        if not gain > -_NEGLIGIBLE:
            damping = max(10 * damping, 1.0)
            continue
        values, blocks, cost, damping = moved, trial, cost - gain, damping / 10
        if gain <= tolerance * cost + _NEGLIGIBLE:
            break
    return values, cost
