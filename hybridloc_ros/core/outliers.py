"""Leaves outliers out one by one, for the solvers that have no robust loss."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import LOSSES

_Result = TypeVar("_Result")


def without_outliers(
    solve: Callable[[Array], tuple[_Result, Array]], count: int, most: int, suspects: int = 1
) -> tuple[_Result, Array]:
    """Drop up to `most` of `count` measurements, while any is an outlier. Return what `solve` made of the rest.

    Args:
        solve: From the indices of some measurements to a result, and by how many sigmas each of them misses it.
        count: How many there are.
        most: How many may be dropped.
        suspects: How many of the worst to try leaving out each time. An outlier drags the result, so the largest
            miss is not always its own.
    """
    kept = np.arange(count)
    result, misses = solve(kept)
    for _ in range(min(most, count - 1)):
        if abs(misses).max() < LOSSES.gross:
            break
        subsets = [np.delete(kept, suspect) for suspect in np.argsort(-abs(misses))[:suspects]]
        trials = [(subset, *solve(subset)) for subset in subsets]
        kept, result, misses = min(trials, key=lambda trial: float(trial[2] @ trial[2]))
    return result, misses
