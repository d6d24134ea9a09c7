"""Snapshots for a caller who knows that the measurements are in."""

import math

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import Estimate


class SnapshotsOnDemand(SnapshotLocalizer):
    """Makes a fix when asked, without waiting for slower sensors."""

    def estimates(self, now: float) -> list[Estimate]:
        """Return the fix of the last period with a measurement: at its last image, or else at its last range."""
        instants = [
            (math.floor(each.time * self._frequency + 1e-3), kind_of(each).batched, each.time)
            for each in self.observations
            if now - self._window <= each.time <= now + 1e-6
        ]
        return self._fixes(max(instants)[2]) if instants else []

    def _use(self, observations: list[Observation]) -> None:
        """Schedule no fix."""
