"""Finite differences, for values that hold rotation vectors."""

import numpy as np

from hybridloc_ros.geometry.rotations import composed


def plus(values, step, attitudes):
    """Step rows of values (n, k). `attitudes` are the columns where rotation vectors start."""
    moved = values + step
    for at in attitudes:
        moved[:, at : at + 3] = composed(np.tile(step[at : at + 3], (len(values), 1)), values[:, at : at + 3])
    return moved


def numerical(function, values, attitudes, minus=np.subtract, size=1e-6):
    """Return the derivatives (n, m, k) of a function from (n, k) to (n, m)."""
    columns = [
        minus(function(plus(values, step, attitudes)), function(plus(values, -step, attitudes))) / (2 * size)
        for step in size * np.eye(values.shape[1])
    ]
    return np.stack(columns, axis=2)


def subclasses(base):
    """Return the product's own, at any depth."""
    found = {kind for child in base.__subclasses__() for kind in (child, *subclasses(child))}
    return {kind for kind in found if kind.__module__.startswith("hybridloc_ros.")}
