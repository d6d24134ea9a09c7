"""Ranges."""

from dataclasses import dataclass, replace

from hybridloc_ros.arrays import Array
from hybridloc_ros.models.observation import Observation


@dataclass(frozen=True, eq=False)
class RangeObservation(Observation):
    """A range from a point on one robot to a point in the map or on another robot."""

    sensor: str
    beacon: str
    lever: Array  # the sensor, in the observer's frame
    point: Array  # the beacon, in the target's frame
    distance: float  # with the site's offset and scale taken out
    sigma: float
    slack: float = 0.0  # metres of further doubt about where either end was

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.sensor, self.beacon

    def reversed(self) -> "RangeObservation":
        """Return a range between two robots as the other one would have measured it."""
        return replace(
            self,
            observer=self.target,
            target=self.observer,
            sensor=self.beacon,
            beacon=self.sensor,
            lever=self.point,
            point=self.lever,
        )
