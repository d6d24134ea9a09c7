"""Measurements joined with the geometry that gives them meaning.

A robot's own frame here has the base's axes, and its origin at the robot's *centre*: the mean of its
range sensors. One sensor's ranges then say nothing of attitude, and need none.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.pose import Pose
from hybridloc_ros.site import Camera, Marker

FIXED = -1  # as a target: the map, not a robot


@dataclass(frozen=True, eq=False)
class RangeView:
    """A range from a point on one robot to a point in the map or on another robot."""

    time: float
    observer: int
    target: int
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

    def reversed(self) -> "RangeView":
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


@dataclass(frozen=True, eq=False)
class MarkerView:
    """A sighting, by one robot's camera, of a marker in the map or on another robot."""

    time: float
    observer: int
    target: int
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

    def as_range(self) -> RangeView:
        """Keep only the marker's distance from the observer's centre, which needs no attitude."""
        distance = math.hypot(*self.mount.apply(self.sighting.position))
        ends = np.zeros(3), self.point
        sigma = self.optics.distance_sigma_ratio * math.hypot(*self.sighting.position)
        return RangeView(
            self.time, self.observer, self.target, *self.link, *ends, distance, sigma, self.slack
        )

    @property
    def oriented(self) -> bool:
        """Whether this one sighting fixes the whole relative pose."""
        return self.marker.rotation is not None and self.sighting.rotation is not None


View: TypeAlias = RangeView | MarkerView
