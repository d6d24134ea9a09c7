"""Turns callers' arguments into checked float arrays."""

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import dots


def _numbers(name: str, value: ArrayLike | None) -> Array:
    try:
        # A copy, because results that are computed later must not see the caller reuse its arrays.
        return np.array([] if value is None else value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error})") from error


def problem_count(name: str, value: ArrayLike | None) -> int:
    """Return how many problems a batch's array has rows for."""
    array = _numbers(name, value)
    if array.size and array.ndim < 2:
        raise InputError(f"{name} must have a row for each problem, not shape {array.shape}; or call floris")
    return len(array)


def checked(name: str, value: ArrayLike | None, *shape: int | None) -> Array:
    """Return a finite float array of this shape, where None is any length. Nothing is zero rows."""
    array = _numbers(name, value)
    if array.size == 0 and (shape[0] is None or 0 in shape):
        return array.reshape([length or 0 for length in shape])
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True))
    ):
        expected = str(shape).replace("None", "any")
        raise InputError(f"{name} must have shape {expected}, not {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"{name} holds NaN or infinity; leave those measurements out")
    return array


def checked_shared(name: str, value: ArrayLike | None, batch: tuple[int, ...], *shape: int | None) -> Array:
    """Check an array that is given for each problem of a batch, or once for all; return one for each."""
    if not batch:
        return checked(name, value, *shape)
    array = _numbers(name, value)
    if array.size and array.ndim > len(shape):
        return checked(name, array, *batch, *shape)
    array = checked(name, array, *shape)
    return np.broadcast_to(array, batch + array.shape)


def checked_ranges(value: ArrayLike | None, *shape: int) -> Array:
    """Return distances."""
    ranges = checked("ranges", value, *shape)
    if np.count_nonzero(ranges < 0):
        raise InputError("ranges must not be negative; leave those measurements out")
    return ranges


def checked_bearings(value: ArrayLike | None, *shape: int) -> Array:
    """Return directions, scaled to unit length."""
    bearings = checked("bearings", value, *shape)
    lengths = np.sqrt(dots(bearings, bearings))
    if np.count_nonzero(lengths) < lengths.size:
        raise InputError("bearings must be directions, not zero vectors")
    return np.asarray(bearings / lengths[..., None])


def checked_weights(name: str, sigmas: ArrayLike | None, count: int, batch: tuple[int, ...] = ()) -> Array:
    """Return inverse variances from one sigma or `count` of them, or ones from None."""
    if sigmas is None:
        return np.ones((*batch, count))
    values = _numbers(name, sigmas)
    values = checked_shared(name, values if values.ndim else np.full(count, values), batch, count)
    if np.count_nonzero(values <= 0):
        raise InputError(f"{name} must be positive")
    return values**-2


def checked_hybrid_weights(
    range_sigmas: ArrayLike | None,
    range_count: int,
    bearing_sigmas: ArrayLike | None,
    bearing_count: int,
    batch: tuple[int, ...] = (),
) -> tuple[Array, Array]:
    """Return the weights of the ranges and of the bearings."""
    if range_count and bearing_count and (range_sigmas is None) != (bearing_sigmas is None):
        raise InputError("give both range_sigmas and bearing_sigmas, or neither")
    return (
        checked_weights("range_sigmas", range_sigmas, range_count, batch),
        checked_weights("bearing_sigmas", bearing_sigmas, bearing_count, batch),
    )


def checked_bounds(value: ArrayLike | None, dimension: int) -> Array | None:
    """Return a room's least and greatest corner, or None."""
    if value is None:
        return None
    bounds = checked("bounds", value, 2, dimension)
    if (bounds[0] > bounds[1]).any():
        raise InputError("bounds must be the least corner, then the greatest; swap them")
    return bounds


def checked_edges(name: str, value: ArrayLike | None, point_count: int) -> Array:
    """Return (E, 2) indices of two different points each."""
    edges = checked(name, value, None, 2)
    if ((edges < 0) | (edges >= point_count) | (edges % 1 != 0)).any():
        raise InputError(
            f"{name} must hold whole numbers from 0 to {point_count - 1}; anchor k is node_count + k"
        )
    if (edges[:, 0] == edges[:, 1]).any():
        raise InputError(f"{name} joins a node to itself; leave those measurements out")
    return edges.astype(int)
