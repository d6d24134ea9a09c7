"""Small linear algebra on the last axes of arrays, so that one formula serves one problem or a batch."""

import numpy as np

from hybridloc_ros.arrays import Array

_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)
_FEW = 100  # numbers, below which einsum's set-up takes longer than its work
_ONES = np.ones(_FEW)


def dots(first: Array, second: Array) -> Array:
    """Return the dot products of matching (..., n) vectors."""
    if second.ndim == 1:
        return np.asarray(first.dot(second))
    if 0 < first.size < _FEW and second.size < _FEW:
        products = first * second
        return np.asarray(products.dot(_ONES[: products.shape[-1]]))
    return np.asarray(np.einsum("...i,...i->...", first, second))


def cross(first: Array, second: Array) -> Array:
    """Return the cross products of rows (k, 3), several times faster than `np.cross` on few."""
    return np.asarray((first[:, :, None] * second[:, None, :]).reshape(-1, 9) @ _LEVI_CIVITA)


def turned(matrices: Array, vectors: Array) -> Array:
    """Multiply each of k vectors by its own matrix, or all by one."""
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def extents(points: Array) -> Array:
    """Return the root-mean-square spread of (k, n) points along their principal axes, longest first."""
    return np.asarray(np.linalg.svd(points - points.mean(axis=0), compute_uv=False) / np.sqrt(len(points)))


def outers(vectors: Array) -> Array:
    """Return the outer product of each (..., n) vector with itself."""
    return np.asarray(vectors[..., :, None] * vectors[..., None, :])


def combine(weights: Array, rows: Array) -> Array:
    """Return the sum of (..., k, n) rows with (..., k) weights."""
    return np.asarray(weights.dot(rows) if weights.ndim == 1 else (weights[..., None, :] @ rows)[..., 0, :])


def scatter(weights: Array, rows: Array) -> Array:
    """Return the sum of the outer products of (..., k, n) rows with (..., k) weights."""
    return np.asarray((rows.swapaxes(-1, -2) * weights[..., None, :]) @ rows)


def solve(matrices: Array, vectors: Array) -> Array:
    """Solve (..., n, n) systems for (..., n) right-hand sides."""
    return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0])
