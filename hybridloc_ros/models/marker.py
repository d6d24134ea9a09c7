"""Sightings of markers: a distance and two angles, and for an oriented marker its rotation too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Factor, Frames, Linearization, Observation, Rays
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, logs, skews
from hybridloc_ros.measurements import Sighting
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

    @property
    def link(self) -> tuple[str, str]:
        """What measured what."""
        return self.camera, f"marker {self.sighting.marker}"

    @property
    def point(self) -> Array:
        """The marker's position in the target's frame."""
        return self.marker.position

    @property
    def factors(self) -> Sequence[type[Factor[Any]]]:
        """The kinds of residual that it gives."""
        return (MarkerFactor, OrientationFactor) if self.oriented else (MarkerFactor,)

    @property
    def value(self) -> tuple[float, ...]:
        """What was read."""
        return tuple(self.sighting.position.tolist())

    def first_factor_only(self) -> "MarkerObservation":
        """Return it without the marker's orientation."""
        return replace(self, sighting=replace(self.sighting, rotation=None))

    def as_range(self) -> RangeObservation:
        """Keep only the marker's distance from the observer's centre, which needs no attitude."""
        distance = math.hypot(*self.mount.apply(self.sighting.position))
        ends = np.zeros(3), self.point
        sigma = self.optics.distance_sigma_ratio * math.hypot(*self.sighting.position)
        return RangeObservation(
            self.time, self.observer, self.target, *self.link, *ends, distance, sigma, slack=self.slack
        )

    @property
    def oriented(self) -> bool:
        """Whether this one sighting fixes the whole relative pose."""
        return self.marker.rotation is not None and self.sighting.rotation is not None


class MarkerFactor(Factor[MarkerObservation]):
    """The ray from the camera to the marker: its length, and its angles right of and below the measured ray."""

    rows = ("distance", "pan", "tilt")
    spacing = TUNING.marker_spacing
    angular = True

    def __init__(self, observations: Sequence[MarkerObservation]) -> None:
        self._levers = np.array([o.mount.position for o in observations])
        self._points = np.array([o.point for o in observations])
        numbers = np.array([_numbers(o) for o in observations])
        self._distances, self._off_axis = numbers[:, :1], numbers[:, 1:2]
        self.sigmas, self.bends = numbers[:, 2:5], numbers[:, 5:8]
        mounts = np.array([o.mount.rotation for o in observations])
        self._axes = numbers[:, 8:].reshape(-1, 3, 3) @ mounts.swapaxes(1, 2)  # rows: ahead, right, down

    @staticmethod
    def variables(observation: MarkerObservation) -> Sequence[Variable]:
        """Return the camera's distance scale, how that changes off axis, and its pan and tilt."""
        camera, optics = observation.camera, observation.optics
        return (
            Variable("distance scale", camera, (optics.distance_sigma_ratio,)),
            Variable("distance off axis", camera, (TUNING.off_axis_scale * optics.distance_sigma_ratio,)),
            Variable("aim", camera, (optics.bearing_sigma,) * 2),
        )

    @staticmethod
    def sources(observation: MarkerObservation) -> Sequence[str]:
        """Name the marker and the camera."""
        return f"marker '{observation.sighting.marker}'", f"camera '{observation.camera}'"

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the sightings with the rays."""
        rays = Rays(observers, self._levers, targets, self._points)
        axes = self._axes @ np.swapaxes(observers.rotations, -1, -2)
        seen = axes @ rays.vectors[:, :, None]  # (n, 3, 1)
        ahead, right, down, lengths = seen[:, 0], seen[:, 1], seen[:, 2], rays.lengths
        level = np.hypot(ahead, right) + 1e-12
        scale = 1 + own[:, :1] + own[:, 1:2] * self._off_axis
        residuals = np.concatenate(
            [scale * lengths - self._distances, np.arctan2(right, ahead), np.arctan2(down, level)], axis=1
        )
        residuals[:, 1:] += own[:, 2:]

        units, slopes = rays.vectors / lengths, np.empty_like(axes)
        slopes[:, 0] = scale * units
        slopes[:, 1] = (ahead * axes[:, 1] - right * axes[:, 0]) / (level * level)
        slopes[:, 2] = (axes[:, 2] - down / lengths * units) / level
        by_own = np.zeros((len(own), 3, 4))
        by_own[:, 0, :1], by_own[:, 0, 1:2] = lengths, lengths * self._off_axis
        by_own[:, 1, 2] = by_own[:, 2, 3] = 1
        return Linearization(residuals, *rays.by_poses(slopes), by_own)

    def swings(self) -> Array:
        """Return the level lengths of the two levers, for the distances."""
        return np.asarray(
            np.linalg.norm([self._levers[:, None, :2], self._points[:, None, :2]], axis=3) * [1, 0, 0]
        )


def _numbers(observation: MarkerObservation) -> tuple[float, ...]:
    """Return the distance, how far off axis it is, the sigmas, the bends, and the ray's axes in the optical frame."""
    optics, (x, y, z) = observation.optics, observation.sighting.position.tolist()
    distance = math.hypot(x, y, z)
    x, y, z = x / distance, y / distance, z / distance
    level = math.hypot(x, z)
    right = (z / level, 0.0, -x / level) if level > 1e-6 else (1.0, 0.0, 0.0)
    along = math.hypot(optics.distance_sigma_ratio * distance, observation.slack)
    across = math.hypot(optics.bearing_sigma, observation.slack / distance)
    return (
        *(distance, 1 - z * z),
        *(along, across, across),
        *(1 / distance, 1 / distance**2, 1 / distance**2),
        *(x, y, z, *right, y * right[2], level, -y * right[0]),
    )


class OrientationFactor(Factor[MarkerObservation]):
    """The turn from a marker's orientation as it was seen to that which the site gives, in the map.

    A flat marker has two poses that look alike. The one nearer to the prediction is used.
    """

    rows = ("orientation",) * 3
    spacing = TUNING.marker_spacing
    angular = True

    def __init__(self, observations: Sequence[MarkerObservation]) -> None:
        twins = np.array([(o.sighting.rotation, o.sighting.flipped().rotation) for o in observations])
        self._seen = np.array([o.mount.rotation for o in observations])[:, None] @ twins  # (n, 2, 3, 3)
        self._known = np.array([o.marker.rotation for o in observations])
        self.sigmas = np.array([(o.optics.orientation_sigma,) * 3 for o in observations])

    @staticmethod
    def variables(observation: MarkerObservation) -> Sequence[Variable]:
        """Return none."""
        del observation
        return ()

    @staticmethod
    def sources(observation: MarkerObservation) -> Sequence[str]:
        """Name the marker's orientation, and then all that the camera reports."""
        return (
            f"orientation of marker '{observation.sighting.marker}'",
            f"orientation from camera '{observation.camera}'",
            *MarkerFactor.sources(observation),
        )

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the orientations."""
        known = (targets.rotations @ self._known)[:, None]
        turns = known @ (observers.rotations[..., None, :, :] @ self._seen).swapaxes(2, 3)
        nearer = np.einsum("ntii->nt", turns).argmax(axis=1)
        residuals = logs(turns[np.arange(len(own)), nearer])
        generators = skews(residuals)
        even = IDENTITY + generators @ generators / 12  # the series of the inverse Jacobian of a rotation
        by_observer, by_target = np.zeros((2, len(own), 3, 6))
        by_observer[:, :, 3:], by_target[:, :, 3:] = -even - generators / 2, even - generators / 2
        return Linearization(residuals, by_observer, by_target, np.empty((len(own), 3, 0)))
