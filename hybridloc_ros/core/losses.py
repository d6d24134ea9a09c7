"""The loss that every fit uses against outliers: quadratic at first, then flat (dynamic covariance scaling)."""

import numpy as np

from hybridloc_ros.arrays import Array

KNEE = 6.0  # the squared, whitened residual up to which a measurement counts in full
REJECTED = 0.2  # a weight below this marks an outlier: about 4.6 sigma


def weights(squares: Array, knee: float = KNEE) -> Array:
    """Return the weight of each squared, whitened residual."""
    return np.asarray(np.minimum(1.0, 2 * knee / (knee + squares)) ** 2)


def loss(squares: Array, knee: float = KNEE) -> Array:
    """Return the cost of each, whose slope is `weights`. It never exceeds three times the knee."""
    return np.where(squares < knee, squares, knee * (3 * squares - knee) / (knee + squares))


def widened_knee(squares: Array) -> float:
    """Return a knee that keeps most of these residuals, so that a rough start rejects no good data."""
    return max(KNEE, 3 * float(np.median(squares)))
