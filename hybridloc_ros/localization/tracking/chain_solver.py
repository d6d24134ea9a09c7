"""Solves normal equations whose unknowns form a chain of equal blocks, and a border tied to all of them.

Eliminating along the chain takes time linear in its length. Unlike a general sparse solver, it also
gives each block's covariance.
"""

from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array


class ChainSolution(NamedTuple):
    """The solution, and the diagonal blocks of the inverse matrix."""

    blocks: Array  # (count, size)
    border: Array
    block_covariances: Array  # (count, size, size); empty unless asked for
    border_covariance: Array


def solve_chain(
    matrix: Any, right: Array, count: int, size: int, *, covariances: bool = False
) -> ChainSolution:
    """Solve `matrix @ x = right`, for a sparse, positive definite matrix with the border last."""
    entries, split = matrix.tocoo(), count * size
    row, column, value = entries.row, entries.col, entries.data
    # For each block: its own matrix, then what ties it to the next block, the border and the right side.
    own, ties = np.zeros((split, size)), np.zeros((split, size + len(right) - split + 1))
    in_chain, ahead = (row < split) & (column < split), column // size - row // size
    for target, chosen in ((own, in_chain & (ahead == 0)), (ties, in_chain & (ahead == 1))):
        target[row[chosen], column[chosen] % size] = value[chosen]
    chosen = (row < split) & (column >= split)
    ties[row[chosen], size + column[chosen] - split], ties[:, -1] = value[chosen], right[:split]
    border = np.column_stack([matrix.tocsr()[split:, split:].toarray(), right[split:]])
    inverses, gains = own.reshape(count, size, size), ties.reshape(count, size, -1)

    for index in range(count):  # both arrays are overwritten, with what their names say
        tie = gains[index].copy()
        inverses[index] = np.linalg.inv(inverses[index])
        gains[index] = inverses[index] @ tie
        fill = tie[:, :-1].T @ gains[index]
        border -= fill[size:, size:]
        if index + 1 < count:
            inverses[index + 1] -= fill[:size, :size]
            gains[index + 1, :, size:] -= fill[:size, size:]

    border_covariance = np.linalg.inv(border[:, :-1])
    later = np.append(np.zeros(size), border_covariance @ border[:, -1])  # the next block, and the border
    joint = np.zeros((len(later), len(later)))
    joint[size:, size:] = border_covariance
    blocks = np.empty((count, size))
    for index in reversed(range(count)):
        gain = gains[index, :, :-1]
        later[:size] = blocks[index] = gains[index, :, -1] - gain @ later
        if covariances:
            links = -gain @ joint
            inverses[index] -= links @ gain.T
            joint[:size, :size] = inverses[index]
            joint[:size, size:], joint[size:, :size] = links[:, size:], links[:, size:].T
    return ChainSolution(blocks, later[size:], inverses if covariances else inverses[:0], border_covariance)
