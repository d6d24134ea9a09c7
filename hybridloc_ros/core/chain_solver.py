"""Solves normal equations whose unknowns form a chain of blocks, and a border that is tied to all of them.

The chain's matrix is banded, so the time is linear in its length. So is that for each block's covariance, which a
general sparse solver does not give.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.least_squares import Block
from hybridloc_ros.core.variables import HELD


class ChainSolver:
    """Factorises the normal equations of some residuals.

    Args:
        blocks: The residuals. They may tie a link of the chain only to its neighbours and the border.
        bounds: (K + 1,) where each link's unknowns begin, and then where the border's do.
        size: How many unknowns there are.
        damping: Is added to the diagonal.
    """

    def __init__(self, blocks: Sequence[Block], bounds: Array, size: int, damping: float) -> None:
        self.jacobian = jacobian = sparse.vstack([_sparse(block, size) for block in blocks], format="csr")
        self._right = -(jacobian.T @ np.concatenate([block.errors.ravel() for block in blocks]))
        self._bounds, split = bounds, int(bounds[-1])
        matrix = (jacobian.T @ jacobian).tocsr()
        lower = sparse.tril(matrix[:split, :split]).tocoo()
        band = np.zeros((int((lower.row - lower.col).max(initial=0)) + 1, split), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        band[0] = band[0] * (1 + 1e-13) + damping  # keeps it positive definite through rounding
        self._factor = linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
        ties = matrix[:split, split:]
        self._gains = self._solve_chain(ties.toarray(order="F"))
        border = matrix[split:, split:].toarray() + damping * np.eye(size - split) - ties.T @ self._gains
        self.border_covariance: Array = np.linalg.inv(border)

    def solution(self) -> Array:
        """Return the Gauss-Newton step."""
        return self.solve(self._right)

    def solve(self, right: Array) -> Array:
        """Multiply a vector, or columns (size, r), by the inverse of the normal matrix."""
        chain, border = np.split(right, [self._bounds[-1]])
        border = self.border_covariance @ (border - self._gains.T @ chain)
        return np.concatenate([self._solve_chain(chain) - self._gains @ border, border])

    def covariances(self, wanted: Array) -> Array:
        """Return the covariances (K, r, p, p) of r sets of p unknowns (K, r, p) in each link; some may be `HELD`."""
        found, later = np.empty((*wanted.shape, wanted.shape[-1])), np.zeros((0, 0))
        local = np.where(wanted == HELD, 0, wanted - self._bounds[:-1, None, None])
        for link in reversed(range(len(wanted))):  # Takahashi's recursion
            start, end = self._bounds[link : link + 2]
            rows, columns, inside = _band_places(end - start, len(later), len(self._factor))
            panel = self._factor[rows, start + columns] * inside
            inverse = np.linalg.inv(panel[: end - start])
            below = panel[end - start :] @ inverse
            later = inverse.T @ inverse + below.T @ later @ below
            found[link] = later[local[link, :, :, None], local[link, :, None, :]]
        gains, free = self._gains[wanted], wanted != HELD
        found += gains @ self.border_covariance @ gains.swapaxes(2, 3)
        return np.asarray(found * free[..., None] * free[..., None, :])

    def _solve_chain(self, right: Array) -> Array:
        if not right.size:
            return right
        return np.asarray(linalg.cho_solve_banded((self._factor, True), right, check_finite=False))


def _sparse(block: Block, size: int) -> Any:
    count, rows, width = block.jacobians.shape
    columns = np.broadcast_to(block.unknowns[:, None], (count, rows, width))
    kept = (columns != HELD) & (block.jacobians != 0)
    pointers = np.append(0, np.cumsum(kept.sum(axis=2)))
    return sparse.csr_matrix((block.jacobians[kept], columns[kept], pointers), (count * rows, size))


@cache
def _band_places(size: int, next_size: int, width: int) -> tuple[Array, Array, Array]:
    """Return where a link's columns, down through the next link's rows, are in a banded lower triangle."""
    columns = np.arange(size)
    rows = np.arange(size + next_size)[:, None] - columns
    return rows.clip(0, width - 1), columns, (rows >= 0) & (rows < width)
