"""The estimates of a run, kept as columns so that hours of them fit in memory."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from heapq import merge
from operator import attrgetter
from typing import overload

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry import quaternions
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate

# A row holds the time, the position, the rotation matrix, and the upper triangle of the covariance.
_POSITION, _ROTATION, _WIDTH = slice(1, 4), slice(4, 13), 34
_UPPER = np.flatnonzero(np.triu(np.ones((6, 6))))
_COLUMNS = np.zeros((6, 6), int)  # of the row, for each entry of the covariance
_COLUMNS.flat[_UPPER] = range(_ROTATION.stop, _WIDTH)
_COLUMNS = np.maximum(_COLUMNS, _COLUMNS.T)
_BATCH = 2048  # estimates that exist as objects at one time


@dataclass
class Outage:
    """When one source was left out or weighed down, and the last word on why."""

    cause: str
    spans: list[list[float]]  # the first and the last time of each


class Track(Sequence[Estimate]):
    """One robot's estimates, less their twists. Their faults are summed up in `outages`, by source."""

    def __init__(self, robot: str, estimates: Iterable[Estimate] = ()) -> None:
        self.robot = robot
        self.statuses: list[str] = []
        self.floors: list[str | None] = []
        self.outages: dict[str, Outage] = {}
        self._values = array("d")
        for estimate in estimates:
            self.append(estimate)

    def append(self, estimate: Estimate) -> None:
        """Keep the next estimate."""
        time, pose = estimate.time, estimate.pose
        previous = self._values[-_WIDTH] if self._values else time
        for fault in estimate.faults:
            outage = self.outages.setdefault(fault.source, Outage("", []))
            outage.cause = fault.cause
            if outage.spans and outage.spans[-1][1] >= previous:
                outage.spans[-1][1] = time
            else:
                outage.spans.append([time, time])
        row = np.concatenate([[time], pose.position, pose.rotation.ravel(), estimate.covariance.take(_UPPER)])
        self._values.frombytes(row.tobytes())
        self.statuses.append(estimate.status)
        self.floors.append(estimate.floor)

    @property
    def times(self) -> Array:
        """(n,) seconds."""
        return self._rows[:, 0]

    @property
    def positions(self) -> Array:
        """(n, 3) of the base."""
        return self._rows[:, _POSITION]

    def covariances(self, *entries: int) -> Array:
        """Return (n, entries) of the flattened 6 x 6 covariances."""
        return self._rows[:, _COLUMNS.take(entries)]

    def tum_rows(self) -> Array:
        """Return (n, 8): time, x, y, z, qx, qy, qz, qw."""
        return np.column_stack(
            [self.times, self.positions, quaternions.from_matrices(self._rows[:, _ROTATION])]
        )

    def __len__(self) -> int:
        return len(self.statuses)

    def __iter__(self) -> Iterator[Estimate]:
        for start in range(0, len(self), _BATCH):
            yield from self[start : start + _BATCH]

    @overload
    def __getitem__(self, index: int) -> Estimate: ...

    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...

    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if not isinstance(index, slice):
            return self[index : index + 1 or None][0]
        rows = self._rows[index]
        poses = map(Pose, rows[:, _POSITION].copy(), rows[:, _ROTATION].reshape(-1, 3, 3).copy())
        parts = zip(
            rows[:, 0].tolist(),
            poses,
            rows[:, _COLUMNS],
            self.statuses[index],
            self.floors[index],
            strict=True,
        )
        return [
            Estimate(time, self.robot, pose, spread, status, floor=floor)
            for time, pose, spread, status, floor in parts
        ]

    @property
    def _rows(self) -> Array:
        return np.frombuffer(self._values).reshape(-1, _WIDTH)


class Tracks:
    """All robots' estimates. Iterating gives them back in time order."""

    def __init__(self, estimates: Iterable[Estimate]) -> None:
        self._tracks: dict[str, Track] = {}
        for estimate in estimates:
            self.of(estimate.robot).append(estimate)

    def of(self, robot: str) -> Track:
        """Return one robot's track, which may be empty."""
        if robot not in self._tracks:
            self._tracks[robot] = Track(robot)
        return self._tracks[robot]

    def __len__(self) -> int:
        return sum(map(len, self._tracks.values()))

    def __iter__(self) -> Iterator[Estimate]:
        return iter(merge(*self._tracks.values(), key=attrgetter("time")))
