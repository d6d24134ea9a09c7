"""Angles of arrival: `angle + distortion * sin(angle)^3 + link's error + white noise`, in the array's frame.

An array is mounted by eye, so its frame has a small unknown turn. It is calibrated for what lies before its face,
and distorts angles toward the sides as a lens does. Reflections bend a link's angles for as long as the geometry
stays, so that error is a Gauss-Markov process, and more readings do not average it away.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Factor, Frames, Linearization, Observation, Rays
from hybridloc_ros.core.sources import ANGLES, BEACON_ANGLE, SENSOR_ANGLE, Source
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import skews


@dataclass(frozen=True)
class AngleModel:
    """What is assumed of any antenna array. The link's error fades as that of a range does."""

    misalignment: float = 0.05  # rad about each axis: 3 degrees
    distortion: float = 0.25  # rad at 90 degrees off its face, where an array is least linear
    link_lifetime: float = 30.0  # s in which a link's error is forgotten at rest
    link_reach: float = 0.2  # m of travel in which it is forgotten,
    link_angle: float = 0.15  # and rad of direction from the beacon that add to that
    spacing: float = 1.0  # s: closer readings share their white noise, since arrays filter what they report
    distance: float = (
        3.0  # m: turns doubt about a place into doubt about an angle, where the distance is unknown
    )


MODEL = AngleModel()


def angle_level(sensor: str) -> str:
    """Name the learned factor on the lasting errors of a sensor's angles."""
    return f"angles of {sensor}"


@dataclass(frozen=True, eq=False)
class AngleObservation(Observation):
    """The direction between a point on one robot and a point in the map or on another robot."""

    sensor: str
    beacon: str
    lever: Array  # the sensor, in the observer's frame
    point: Array  # the beacon, in the target's frame
    on_beacon: bool  # the array is there, and else on the sensor
    array: Array  # (3, 3) its rotation, in the frame of whichever carries it
    azimuth: float
    elevation: float | None
    sigma: float
    planar: bool
    turn: float = 0.0  # radians of further doubt about the observer's heading

    @property
    def link(self) -> tuple[str, str]:
        """What measured what. The same two radios may also have a link of ranges."""
        return self.sensor, f"angle {self.beacon}"

    @property
    def factors(self) -> Sequence[type[Factor[Any]]]:
        """The kinds of residual that it gives."""
        azimuth = PlanarAzimuthFactor if self.planar else AzimuthFactor
        return (azimuth,) if self.elevation is None else (azimuth, ElevationFactor)

    @property
    def direction(self) -> Array:
        """The unit vector from the array to the other end, in its carrier's frame; level with it, if that is all."""
        azimuth, elevation = self.azimuth, self.elevation or 0.0
        level = math.cos(elevation)
        return np.asarray(
            self.array @ (level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation))
        )


class _AngleFactor(Factor[AngleObservation]):
    """One angle of the ray. A subclass says which."""

    spacing = MODEL.spacing

    def __init__(self, observations: Sequence[AngleObservation]) -> None:
        self._levers = np.array([o.lever for o in observations])
        self._points = np.array([o.point for o in observations])
        self._on_beacon = np.array([o.on_beacon for o in observations])[:, None, None]
        self._arrays = np.array([-o.array if o.on_beacon else o.array for o in observations])
        self._measured, self._radii = np.array([self._reading(o) for o in observations]).T
        self.sigmas = np.array(
            [[math.hypot(o.sigma, o.turn, o.slack / MODEL.distance)] for o in observations]
        )
        self.bends = np.full_like(self.sigmas, MODEL.distance**-2)

    @classmethod
    def variables(cls, observation: AngleObservation) -> Sequence[Variable]:
        """Return the turn of the array about its own axes, its distortion of this angle, and the link's error."""
        o = observation
        array = o.beacon if o.on_beacon else o.sensor
        return (
            Variable("array turn", array, (MODEL.misalignment,) * 3, local=o.on_beacon),
            Variable(f"{cls.rows[0]} distortion", array, (MODEL.distortion,), local=o.on_beacon),
            Variable(
                f"{cls.rows[0]} error",
                (o.sensor, o.beacon),
                (o.sigma,),
                lifetime=MODEL.link_lifetime,
                reach=MODEL.link_reach,
                robots=(o.observer, o.target),
                origin=tuple(o.point.tolist()),
                angle=MODEL.link_angle * (o.target == FIXED),
                level=angle_level(o.sensor),
                local=True,
            ),
        )

    @staticmethod
    def sources(observation: AngleObservation) -> Sequence[Source]:
        """Name the link's angles, and then all of the sensor's: the same radios' ranges may be sound."""
        other = BEACON_ANGLE if observation.target == FIXED else SENSOR_ANGLE
        return Source(other, observation.beacon), Source(ANGLES, observation.sensor)

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:
        """Compare the angles with those of the rays."""
        rays = Rays(observers, self._levers, targets, self._points)
        axes = (np.where(self._on_beacon, targets.rotations, observers.rotations) @ self._arrays).swapaxes(
            1, 2
        )
        nominal, straightening = turned(axes, rays.vectors), np.eye(3) - skews(own[:, :3])
        angles, by_seen = self._angles(*turned(straightening, nominal).T)
        sines = np.sin(angles)
        misses = (angles + own[:, 3] * sines**3 - self._measured + math.pi) % math.tau - math.pi
        by_seen *= (self._radii * (1 + 3 * own[:, 3] * sines**2 * np.cos(angles)))[:, None]
        slopes = by_seen[:, None] @ straightening @ axes
        by_observer, by_target = rays.by_poses(slopes)
        carried = self._on_beacon * (slopes @ skews(rays.vectors))  # such an array turns with the target
        by_observer[:, :, 3:] -= carried
        by_target[:, :, 3:] += carried
        by_turn = (by_seen[:, None] @ skews(nominal))[:, 0]
        by_own = np.column_stack([by_turn, self._radii * sines**3, np.ones(len(own))])[:, None]
        return Linearization((self._radii * misses)[:, None] + own[:, 4:], by_observer, by_target, by_own)

    def swings(self) -> Array:
        """Return the angles that the two levers subtend."""
        levers = np.linalg.norm([self._levers[:, None, :2], self._points[:, None, :2]], axis=3)
        return np.asarray(levers / MODEL.distance)

    @staticmethod
    @abstractmethod
    def _reading(observation: AngleObservation) -> tuple[float, float]:
        """Return the measured angle, and the radius of the circle on the unit sphere along which it runs."""

    @staticmethod
    @abstractmethod
    def _angles(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        """Return the angles (n,) of rays in the arrays' frames, and their derivatives (n, 3) by the rays."""


class AzimuthFactor(_AngleFactor):
    """The azimuth, as an arc on the unit sphere: near the array's poles it says little.

    A position and its mirror image across level beacons have the same azimuth, so this is not `angular`.
    """

    rows = ("azimuth",)

    @staticmethod
    def _reading(observation: AngleObservation) -> tuple[float, float]:
        return observation.azimuth, math.cos(observation.elevation or 0.0)

    @staticmethod
    def _angles(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        return np.arctan2(y, x), (np.array([-y, x, 0 * z]) / (x * x + y * y + 1e-12)).T


class PlanarAzimuthFactor(AzimuthFactor):
    """The azimuth on a planar site, where it does tell the two sides of a line of beacons apart."""

    angular = True


class ElevationFactor(_AngleFactor):
    """The elevation."""

    rows = ("elevation",)
    angular = True

    @staticmethod
    def _reading(observation: AngleObservation) -> tuple[float, float]:
        return observation.elevation or 0.0, 1.0

    @staticmethod
    def _angles(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
        level = np.hypot(x, y) + 1e-12
        slopes = np.array([-x * z / level, -y * z / level, level]) / (level * level + z * z)
        return np.arctan2(z, level), slopes.T
