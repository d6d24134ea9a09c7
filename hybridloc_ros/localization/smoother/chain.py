"""Lays a run's variables out: those that change knot by knot, and then the constants."""

from collections.abc import Mapping, Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.variables import Key, Space, Variable


class Chain(Space):
    """The space of some changing variables, each with the knots (K,) at which it exists, and of some constants."""

    def __init__(self, changing: Sequence[tuple[Variable, Array]], constants: Sequence[Variable]) -> None:
        self.variables = {
            variable.key: variable for variable in (*(pair[0] for pair in changing), *constants)
        }
        self.columns: dict[Key, Array] = {}  # (K, d) or (d,); zero at the knots where it does not exist
        count = len(changing[0][1])
        size, knots, sigmas, attitudes = 1, [np.zeros(1, int)], [np.zeros(1)], []
        for variable, exists in (*changing, *((variable, None) for variable in constants)):
            width, times = len(variable.sigmas), np.array([count]) if exists is None else exists.nonzero()[0]
            own = size + np.arange(len(times) * width).reshape(-1, width)
            self.columns[variable.key] = own[0] if exists is None else np.zeros((count, width), int)
            if exists is not None:
                self.columns[variable.key][times] = own
            size += own.size
            knots.append(np.repeat(times, width))
            sigmas.append(np.tile(variable.sigmas, len(times)))
            attitudes += [own[:, 3:]] * variable.is_pose
        self.sigmas, places = np.concatenate(sigmas), np.concatenate(knots)
        free = self.sigmas.nonzero()[0]
        super().__init__(free[np.argsort(places[free], kind="stable")], size, np.concatenate(attitudes))
        self.bounds = np.searchsorted(places[self.free], np.arange(count + 1))  # as `ChainSolver` takes them

    def pack(self, values: Mapping[Key, Array]) -> Array:
        """Put values into one vector."""
        vector = np.zeros(self.size)
        for key in self.columns.keys() & values.keys():
            vector[self.columns[key]] = values[key]
        vector[0] = 0
        return vector

    def unpack(self, vector: Array) -> dict[Key, Array]:
        """Take a vector apart."""
        return {key: vector[columns] for key, columns in self.columns.items()}

    def gather(self, variables: Sequence[Variable], knots: Array) -> Array:
        """Return the columns (n, k) of some variables at n knots, end to end. An absent one is zero."""
        parts = [np.zeros((len(knots), 0), int)]
        for variable in variables:
            columns = self.columns.get(variable.key, np.zeros(len(variable.sigmas), int))
            parts.append(columns[knots] if columns.ndim == 2 else np.tile(columns, (len(knots), 1)))
        return np.hstack(parts)
