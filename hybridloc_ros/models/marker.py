"""Sightings of markers."""

import math
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.models.observation import Observation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Camera, Marker


@dataclass(frozen=True, eq=False)
class MarkerObservation(Observation):
    """A sighting, by one robot's camera, of a marker in the map or on another robot."""

    camera: str
    optics: Camera
    mount: Pose  # the camera, in the observer's frame
    marker: Marker  # in the target's frame
    sighting: Sighting
    slack: float = 0.0

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.camera, f"marker {self.sighting.marker}"

    @property
    def point(self) -> Array:
        """The marker's position in the target's frame."""
        return self.marker.position

    def as_range(self) -> RangeObservation:
        """Keep only the marker's distance from the observer's centre, which needs no attitude."""
        distance = math.hypot(*self.mount.apply(self.sighting.position))
        ends = np.zeros(3), self.point
        sigma = self.optics.distance_sigma_ratio * math.hypot(*self.sighting.position)
        return RangeObservation(
            self.time, self.observer, self.target, *self.link, *ends, distance, sigma, self.slack
        )

    @property
    def oriented(self) -> bool:
        """Whether this one sighting fixes the whole relative pose."""
        return self.marker.rotation is not None and self.sighting.rotation is not None
