"""Quaternions x, y, z, w. SciPy's `Rotation` does the same, but importing it takes longer than a short replay."""

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array


def to_matrices(quaternions: ArrayLike) -> Array:
    """Return the rotation (3, 3) of a quaternion (4,), or (n, 3, 3) of (n, 4). Any length but zero will do."""
    array = np.asarray(quaternions, dtype=float)
    x, y, z, w = array.tolist() if array.ndim == 1 else array.T  # plain floats are faster for a single one
    s = 2 / (x * x + y * y + z * z + w * w)
    columns = [
        [1 - s * (y * y + z * z), s * (x * y + z * w), s * (x * z - y * w)],
        [s * (x * y - z * w), 1 - s * (x * x + z * z), s * (y * z + x * w)],
        [s * (x * z + y * w), s * (y * z - x * w), 1 - s * (x * x + y * y)],
    ]
    return np.ascontiguousarray(np.array(columns).T)


def from_matrices(rotations: Array) -> Array:
    """Return the quaternions (n, 4) of rotations (n, 3, 3), each with its largest part positive."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = rotations.reshape(-1, 9).T
    # Each row is the quaternion times four times one of its parts. The largest part gives the best accuracy.
    rows = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    best = rows[rows.diagonal().argmax(axis=1), :, np.arange(len(xx))]
    return np.asarray(best / np.linalg.norm(best, axis=1, keepdims=True))
