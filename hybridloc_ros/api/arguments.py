"""Checks of what a caller passes to `Localizer`. Each error names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import normal_id

_LARGEST = 1e11  # above any time in seconds, and below any present date in milliseconds


def number(argument: str, value: object, unit: str) -> float:
    """Return a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < _LARGEST:  # type: ignore[operator]
        raise InputError(f"{argument} must be a finite number of {unit}, not {value!r}")
    return float(value)


def vector(argument: str, value: ArrayLike, parts: str = "xyz") -> Array:
    """Return a copy, as the caller may fill its array again."""
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.zeros(0)
    if numbers.shape != (len(parts),) or not math.hypot(*numbers.tolist()) < _LARGEST:
        raise InputError(
            f"{argument} must be {len(parts)} finite numbers ({', '.join(parts)}), not {value!r}"
        )
    return numbers


def rotation(argument: str, value: ArrayLike) -> Array:
    """Return a quaternion's matrix."""
    quaternion = vector(argument, value, "xyzw")
    if abs(math.hypot(*quaternion) - 1) >= 0.05:
        raise InputError(f"{argument} must be a quaternion x, y, z, w of length 1, not {value!r}")
    return Pose.of((0, 0, 0), quaternion).rotation


def name(argument: str, value: object, known: Collection[str]) -> str:
    """Return a name of the site. A whole number serves, since detectors give ids so."""
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise InputError(f"{argument} must be a name from the site file, not {value!r}")
    if (text := str(value)) not in known and (text := normal_id(text)) not in known:
        raise InputError(f"unknown {argument} '{value}'; the site file has: {listed(known)}")
    return text
