"""Sightings of markers: a distance and two angles, and for an oriented marker its rotation too.

A detector makes these six numbers from four corners. With corners good to s radians, a marker that spans a radians,
at a slant t from head-on, has these errors:

    pan, tilt   s                 distance    s / a, as a share of it
    spin        s / a             slant       s / (a sin t)

Where the site states no sigma, the factors give this shape at a generous size, and the estimators learn the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Factor, Frames, Linearization, Observation, Rays
from hybridloc_ros.core.sources import AXES, CAMERA, MARKER, ORIENTATION, Source
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, logs, skews
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Camera, Marker

_CORNER_SIGMA = 0.002  # rad: twice that of the coarsest real camera that we know
_HANGING_ERROR = 0.02  # as a share of its size, and in radians: how a marker was printed and hung
_HEAD_ON = 0.12  # the sine of a slant, below which the slant's error grows no more
_OFF_AXIS_SCALE = 4.0  # sigmas: lens distortion bends distances toward the image's edge
_FINEST = 1e-4  # of the starting variance
_SPACING = 0.2  # s: successive images have nearly the same corners
_FLIP_COST = 4.0  # a detector picks the wrong one of a marker's two poses about one time in eight, at worst
_FLIP_MARGIN = 9.0  # squared sigmas
_FLIP = np.outer([-1, 1, 1], [1, 1, -1])  # `Sighting.flipped`, in the ray's axes


class SightingSigmas(NamedTuple):
    """The errors of one sighting, before anything is learned. All but the first are in radians."""

    distance_ratio: float
    bearing: float
    spin: float  # about the ray
    slant: float  # about the axes across the ray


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
        sigma = self.sigmas.distance_ratio * math.hypot(*self.sighting.position)
        return RangeObservation(
            self.time, self.observer, self.target, *self.link, *ends, distance, sigma, slack=self.slack
        )

    @property
    def oriented(self) -> bool:
        """Whether this one sighting fixes the whole relative pose."""
        return self.marker.rotation is not None and self.sighting.rotation is not None

    @cached_property
    def sigmas(self) -> SightingSigmas:
        """The camera's own if the site states any, or gives the marker no size. Else they follow from its pixels."""
        optics, seen, size = self.optics, self.sighting, self.marker.size
        if optics.noise_stated or size is None:
            turn = optics.orientation_sigma
            return SightingSigmas(optics.distance_sigma_ratio, optics.bearing_sigma, turn, turn)
        distance = math.hypot(*seen.position.tolist())
        facing = 0.0 if seen.rotation is None else float(seen.position @ seen.rotation[:, 2]) / distance
        blur = math.hypot(_CORNER_SIGMA * distance / size, _HANGING_ERROR)
        # A bearing starts far wider than its pixels, since it bears the errors of the marker's place and the mount.
        return SightingSigmas(blur, optics.bearing_sigma, blur, blur / math.sqrt(1 - facing**2 + _HEAD_ON**2))


class MarkerFactor(Factor[MarkerObservation]):
    """The ray from the camera to the marker: its length, and its angles right of and below the measured ray."""

    rows = ("distance", "pan", "tilt")
    spacing = _SPACING
    angular = True

    def __init__(self, observations: Sequence[MarkerObservation]) -> None:
        self._levers = np.array([o.mount.position for o in observations])
        self._points = np.array([o.point for o in observations])
        numbers = np.array([_numbers(o) for o in observations])
        self._distances, self._off_axis = numbers[:, :1], numbers[:, 1:2]
        self.sigmas, self.bends = numbers[:, 2:5], numbers[:, 5:8]
        mounts = np.array([o.mount.rotation for o in observations])
        self._axes = _ray_axes(observations) @ mounts.swapaxes(1, 2)

    @staticmethod
    def variables(observation: MarkerObservation) -> Sequence[Variable]:
        """Return the camera's distance scale, how that changes off axis, and its pan and tilt."""
        camera, optics = observation.camera, observation.optics
        return (
            Variable("distance scale", camera, (optics.distance_sigma_ratio,)),
            Variable("distance off axis", camera, (_OFF_AXIS_SCALE * optics.distance_sigma_ratio,)),
            Variable("aim", camera, (optics.bearing_sigma,) * 2),
        )

    @staticmethod
    def sources(observation: MarkerObservation) -> Sequence[Source]:
        """Name the marker and the camera."""
        return Source(MARKER, observation.sighting.marker), Source(CAMERA, observation.camera)

    @staticmethod
    def least_noise(observation: MarkerObservation) -> float:
        """Let a real camera prove far finer than the generous start, unless the site states its noise."""
        return Factor.least_noise(observation) if observation.optics.noise_stated else _FINEST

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
    """Return the distance, how far off axis it is, the sigmas, and the bends."""
    sigmas, (x, y, z) = observation.sigmas, observation.sighting.position.tolist()
    distance = math.hypot(x, y, z)
    along = math.hypot(sigmas.distance_ratio * distance, observation.slack)
    across = math.hypot(sigmas.bearing, observation.slack / distance)
    return (
        *(distance, 1 - (z / distance) ** 2),
        *(along, across, across),
        *(1 / distance, 1 / distance**2, 1 / distance**2),
    )


def _ray_axes(observations: Sequence[MarkerObservation]) -> Array:
    """Return (n, 3, 3) rotations whose rows are ahead, right and down along each ray, in the optical frame."""

    def axes(x: float, y: float, z: float) -> tuple[float, ...]:
        distance = math.hypot(x, y, z)
        x, y, z = x / distance, y / distance, z / distance
        level = math.hypot(x, z)
        right = (z / level, 0.0, -x / level) if level > 1e-6 else (1.0, 0.0, 0.0)
        return x, y, z, *right, y * right[2], level, -y * right[0]

    return np.array([axes(*o.sighting.position.tolist()) for o in observations]).reshape(-1, 3, 3)


class OrientationFactor(Factor[MarkerObservation]):
    """The turn from a marker's orientation as it was seen to that which the site gives, in the ray's axes.

    A flat marker has two poses that look alike. The detected one is used unless its twin is far nearer to the
    prediction. Were the nearer always used, an estimate that passed head-on could follow the twin for ever.
    """

    rows = ("spin", "slant", "slant")
    spacing = _SPACING
    angular = True

    def __init__(self, observations: Sequence[MarkerObservation]) -> None:
        axes, mounts = _ray_axes(observations), np.array([o.mount.rotation for o in observations])
        self._axes = axes @ mounts.swapaxes(1, 2)
        seen = axes @ np.array([o.sighting.rotation for o in observations])
        self._twins = np.stack([seen, seen * _FLIP], axis=1)  # (n, 2, 3, 3)
        self._known = np.array([o.marker.rotation for o in observations])
        self.sigmas = np.array([(o.sigmas.spin, o.sigmas.slant, o.sigmas.slant) for o in observations])

    @staticmethod
    def variables(observation: MarkerObservation) -> Sequence[Variable]:
        """Return none."""
        del observation
        return ()

    @staticmethod
    def sources(observation: MarkerObservation) -> Sequence[Source]:
        """Name the marker's orientation, and then all that the camera reports."""
        return (
            Source(ORIENTATION, observation.sighting.marker),
            Source(AXES, observation.camera),
            *MarkerFactor.sources(observation),
        )

    least_noise = staticmethod(MarkerFactor.least_noise)

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the orientations."""
        axes, turns, flipped = self._compare(observers, targets)
        residuals = logs(turns[np.arange(len(own)), flipped])
        generators = skews(residuals)
        # The series of the inverse Jacobian of a rotation
        slopes = (IDENTITY - generators / 2 + generators @ generators / 12) @ axes
        by_target = np.concatenate([np.zeros_like(slopes), slopes], axis=2)
        return Linearization(residuals, -by_target, by_target, np.empty((len(own), 3, 0)))

    def flip_costs(self, observers: Frames, targets: Frames) -> Array:
        """Return what these poses must pay for each marker, by taking its detected pose as the wrong one."""
        return _FLIP_COST * self._compare(observers, targets)[2]

    def _compare(self, observers: Frames, targets: Frames) -> tuple[Array, Array, Array]:
        """Return the rays' axes in the map, the turns (n, 2, 3, 3) from both poses, and which of them to use."""
        axes = self._axes @ np.swapaxes(observers.rotations, -1, -2)
        turns = (axes @ targets.rotations @ self._known)[:, None] @ self._twins.swapaxes(2, 3)
        detected, twin = np.einsum("ntii->tn", turns)  # a trace is about 3 less the angle's square
        return axes, turns, (twin - detected > _FLIP_MARGIN * self.sigmas[:, 1] ** 2).astype(int)
