"""The values that make up a measurement. Each is some cells of a CSV file, and one argument of `Localizer`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry import quaternions
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import normal_id
from hybridloc_ros.site.places import Places

_LARGEST = 1e11  # above any time in seconds, and below any present date in milliseconds
_UNIT = 0.05  # by which a quaternion's length may differ from 1


class Column(ABC):
    """An `optional` value may be None, and then its cells are empty."""

    is_text = False
    rule = ""  # what the cells that are `wrong` should have been

    def __init__(self, argument: str, *headers: str, optional: bool = False) -> None:
        self.argument, self.headers, self.optional = argument, headers or (argument,), optional

    @abstractmethod
    def checked(self, value: Any, places: Places) -> Any:
        """Return a caller's argument as a measurement holds it, or raise an `InputError` that names it."""

    def wrong(self, cells: Array) -> Array:
        """Tell which of a file's rows (n, k) break the `rule`. Glitches do not: they are counted when they are used."""
        return np.zeros(len(cells), bool)

    def values(self, cells: Array) -> Iterable[Any]:
        """Read some rows. An empty cell is NaN."""
        return list(cells.tolist())

    def cells(self, value: Any) -> list[object]:
        """Write a value that is not None."""
        return [value]


class Name(Column):
    """An id, of those that the site lists under a key."""

    is_text = True

    def __init__(self, argument: str, among: str) -> None:
        super().__init__(argument)
        self._among = among

    def checked(self, value: Any, places: Places) -> str:
        """Take a whole number too, since detectors give ids so."""
        if isinstance(value, bool) or not isinstance(value, str | Integral):
            raise InputError(f"{self.argument} must be a name from the site file, not {value!r}")
        known = places.names(self._among)
        if (text := str(value)) not in known and (text := normal_id(text)) not in known:
            raise InputError(f"unknown {self.argument} '{value}'; the site file has: {listed(known)}")
        return text


class Number(Column):
    """One number in a unit. One beyond its `limit`, either way, shows that the unit was mistaken."""

    def __init__(
        self, argument: str, unit: str, header: str = "", *, limit: float = math.inf, optional: bool = False
    ) -> None:
        super().__init__(argument, header or argument, optional=optional)
        self._unit, self._limit = unit, limit
        self.rule = f"{argument} must be in {unit}, from {-limit:.2f} to {limit:.2f}"

    def checked(self, value: Any, places: Places) -> float:  # noqa: ARG002
        """Return a finite number."""
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(value) < _LARGEST:  # type: ignore[operator]
            raise InputError(f"{self.argument} must be a finite number of {self._unit}, not {value!r}")
        if abs(float(value)) > self._limit:
            raise InputError(f"{self.rule}, not {value!r}")
        return float(value)

    def wrong(self, cells: Array) -> Array:
        """Tell which are beyond the limit."""
        return np.asarray(np.isfinite(cells[:, 0]) & (abs(cells[:, 0]) > self._limit))

    def values(self, cells: Array) -> Iterable[float | None]:
        """Read numbers."""
        numbers: list[float] = cells[:, 0].tolist()
        return [None if math.isnan(number) else number for number in numbers] if self.optional else numbers

    def cells(self, value: float) -> list[object]:
        """Write a number."""
        return [round(value, 6)]


class Vector(Column):
    """Three numbers: x, y and z, each after a prefix."""

    def __init__(self, argument: str, prefix: str = "") -> None:
        super().__init__(argument, *(prefix + axis for axis in "xyz"))

    def checked(self, value: Any, places: Places) -> Array:  # noqa: ARG002
        """Return a copy, as the caller may fill its array again."""
        return _numbers(self.argument, value, "xyz")

    def values(self, cells: Array) -> Iterable[Array]:
        """Read vectors."""
        return cells

    def cells(self, value: Array) -> list[object]:
        """Write a vector."""
        return list(value.round(9).tolist())


class Rotation(Column):
    """A quaternion, which a measurement holds as a matrix."""

    rule = "qx, qy, qz, qw must be a quaternion of length 1"

    def __init__(self, argument: str, *, optional: bool = False) -> None:
        super().__init__(argument, "qx", "qy", "qz", "qw", optional=optional)

    def checked(self, value: Any, places: Places) -> Array:  # noqa: ARG002
        """Return the matrix."""
        quaternion = _numbers(self.argument, value, "xyzw")
        if abs(math.hypot(*quaternion) - 1) >= _UNIT:
            raise InputError(f"{self.argument} must be a quaternion x, y, z, w of length 1, not {value!r}")
        return Pose.of((0, 0, 0), quaternion).rotation

    def wrong(self, cells: Array) -> Array:
        """Tell which are neither of length 1 nor rightly empty."""
        with np.errstate(over="ignore"):
            lengths = np.sqrt(np.einsum("ij,ij->i", cells, cells))
        return np.asarray(~((abs(lengths - 1) < _UNIT) | (np.isnan(cells).all(axis=1) & self.optional)))

    def values(self, cells: Array) -> Iterable[Array | None]:
        """Read rotations."""
        given = ~np.isnan(cells[:, 3])
        matrices = iter(quaternions.to_matrices(cells[given]))
        return [next(matrices) if each else None for each in given.tolist()]

    def cells(self, value: Array) -> list[object]:
        """Write a rotation."""
        return list(Pose(np.zeros(3), value).quaternion.round(9).tolist())


TIME = Number("time", "seconds")
ROBOT = Name("robot", "robots")
SENSOR, BEACON = Name("sensor", "range_sensors"), Name("beacon", "beacons")


def _numbers(argument: str, value: Any, parts: str) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.zeros(0)
    if numbers.shape != (len(parts),) or not math.hypot(*numbers.tolist()) < _LARGEST:
        raise InputError(
            f"{argument} must be {len(parts)} finite numbers ({', '.join(parts)}), not {value!r}"
        )
    return numbers
