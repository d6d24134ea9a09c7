"""The losses that every fit uses against outliers. All take squared, whitened residuals."""

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import LOSSES

KNEE = LOSSES.knee
REJECTED = LOSSES.rejected
OUTLIER = KNEE * (2 / REJECTED**0.5 - 1)  # the square at which the weight has fallen to that


def weights(squares: Array, knee: float = KNEE) -> Array:
    """Return the weight of each, by dynamic covariance scaling: 1 up to the knee, and then falling fast."""
    return np.asarray(np.minimum(1.0, 2 * knee / (knee + squares)) ** 2)


def loss(squares: Array, knee: float = KNEE) -> Array:
    """Return the cost of each, whose slope is `weights`. It never exceeds three times the knee."""
    return np.where(squares < knee, squares, knee * (3 * squares - knee) / (knee + squares))


def widened_knee(squares: Array) -> float:
    """Return a knee that keeps most of these residuals, so that a rough start rejects no good data."""
    return max(KNEE, 3 * float(np.sort(squares, axis=None)[squares.size // 2]))


def cauchy(squares: Array, onset: float) -> tuple[Array, float]:
    """Return the weights and the total cost under a Cauchy loss, which unlike `loss` never lets go."""
    return 1 / (1 + squares / onset), float(onset * np.log1p(squares / onset).sum())
