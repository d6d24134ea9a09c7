"""Single TDoA snapshots, in and around a room of 8 x 6 x 3 m."""

import itertools
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array

SIGMA = 0.1  # of an arrival; each difference adds half as much of its own
ROOM = np.array([8.0, 6.0, 3.0])
LAYOUTS = ("8 in the corners", "6 at random", "5 at random", "6 on the ceiling", "4 at random, known height")
PAIRINGS = ("chain", "any", "reference")


@dataclass(frozen=True, eq=False)
class TdoaProblem:
    """One position to find."""

    truth: Array  # (3,), or (2,) with a height
    beacons: Array
    pairs: Array
    differences: Array
    height: float | None
    whitening: Array  # (m, m) the inverse of a root of the differences' covariance

    @property
    def measurements(self) -> tuple[Array, Array, Array]:
        """The first arguments of `tdoa_fix`."""
        return self.beacons, self.pairs, self.differences

    def residuals(self, position: Array) -> Array:
        """Return what a general least-squares solver would be given."""
        distances = np.linalg.norm(self._offsets(position), axis=1)[self.pairs]
        return np.asarray(self.whitening @ (distances[:, 0] - distances[:, 1] - self.differences))

    def jacobian(self, position: Array) -> Array:
        """Return the Jacobian of `residuals`."""
        offsets = self._offsets(position)
        units = (offsets / np.linalg.norm(offsets, axis=1, keepdims=True))[self.pairs, : len(position)]
        return np.asarray(self.whitening @ (units[:, 0] - units[:, 1]))

    def _offsets(self, position: Array) -> Array:
        return np.asarray(
            (position if self.height is None else np.append(position, self.height)) - self.beacons
        )


def tdoa_problem(rng: np.random.Generator, layout: str, pairing: str) -> TdoaProblem:
    """Draw one of the `LAYOUTS` and `PAIRINGS`. The position is up to a quarter of the room outside each wall."""
    count = int(layout[0])
    beacons = ROOM * rng.random((count, 3))
    if "corners" in layout:
        beacons = ROOM * np.array(list(itertools.product([0, 1], repeat=3))) + rng.normal(0, 0.2, (8, 3))
    if "ceiling" in layout:
        beacons[:, 2] = rng.normal(ROOM[2], 0.05, count)
    truth, order = ROOM * rng.uniform(-0.25, 1.25, 3), rng.permutation(count)
    pairs = {
        "chain": np.column_stack([order, np.roll(order, 1)]),
        "any": np.array([rng.choice(count, 2, replace=False) for _ in range(2 * count)]),
        "reference": np.column_stack([order[1:], np.full(count - 1, order[0])]),
    }[pairing]
    incidence = np.eye(count)[pairs[:, 0]] - np.eye(count)[pairs[:, 1]]
    arrivals = rng.normal(np.linalg.norm(truth - beacons, axis=1), SIGMA)
    root = SIGMA * np.linalg.cholesky(incidence @ incidence.T + np.eye(len(pairs)) / 4)
    height = float(truth[2]) if "height" in layout else None
    differences = rng.normal(incidence @ arrivals, SIGMA / 2)
    return TdoaProblem(
        truth[: 3 if height is None else 2], beacons, pairs, differences, height, np.linalg.inv(root)
    )
