"""Fits a robot's pose to angles of arrival and any ranges, from the starts that FLORIS gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Factor, Frames, Linearization, Observation
from hybridloc_ros.core.tuning import PRIORS
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY, about_z, skew
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.pose_fit import PoseFit, PoseProblem
from hybridloc_ros.localization.snapshot.position_fix import Lines, Spheres, fix_position
from hybridloc_ros.models.angle import MODEL, AngleObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation

_HEADINGS = [about_z(quarter * math.pi / 2) for quarter in range(4)]  # a fit converges from 45 degrees off

Radio = RangeObservation | DifferenceObservation | AngleObservation


def fits_by_angles(
    scene: Scene,
    angles: Sequence[AngleObservation],
    distances: Sequence[Radio],
    guess: PoseWithCovariance | str,
) -> list[PoseFit]:
    """Return the local minima that pin the robot's position down. `guess` is the fix by the distances alone."""
    observations, robot = [*angles, *distances], angles[0].observer
    on_robot = [angle for angle in angles if not angle.on_beacon]
    if not on_robot:  # nothing then shows the heading
        observations = [_on_centre(observation) for observation in observations]
    guesses = [] if isinstance(guess, str) else [guess]
    for rotation in _HEADINGS if on_robot and not guesses else [] if on_robot else [IDENTITY]:
        spheres, lines = Spheres.of(observations, rotation), Lines.of(observations, rotation)
        if not isinstance(fix := fix_position(scene, robot, spheres, lines, screen=False), str):
            guesses.append(fix)
    positions = [each.pose.position for fix in guesses for each in (fix, fix.rival) if each]
    if not positions:  # one array may do: its ray meets the floor, or the sphere of a range
        lines, height = Lines.of(angles, IDENTITY), scene.height(robot)
        ahead = lines.origins[0] + MODEL.distance * lines.directions[0]
        positions = [ahead if height is None else np.append(ahead[:2], height)]

    problem = PoseProblem([*observations, _Upright(angles[0].time, robot, FIXED)], planar=scene.site.planar)
    fits = [problem.fit(Pose(position, _facing(position, on_robot))) for position in positions]
    points = np.array([angle.point for angle in angles])
    return [fit for fit in fits if _is_pinned(fit, points)]


def _on_centre(observation: Radio) -> Radio:
    """Count the level part of the sensor's lever as noise."""
    slack = math.sqrt(observation.slack**2 + observation.lever[:2] @ observation.lever[:2] / 2)
    return replace(observation, lever=observation.lever * [0, 0, 1], slack=slack)


def _facing(position: Array, on_robot: Sequence[AngleObservation]) -> Array:
    """Return the level rotation that best turns the robot's own angles toward their beacons."""
    turn = sum(complex(*(o.point - position)[:2]) * complex(*o.direction[:2]).conjugate() for o in on_robot)
    return about_z(float(np.angle(turn)))


def _is_pinned(fit: PoseFit, arrays: Array) -> bool:
    """Tell whether a position is known to within its distance from the beacons: beyond that, angles wrap round."""
    return bool(fit.covariance[:3, :3].trace() < ((arrays - fit.pose.position) ** 2).sum(axis=1).mean())


@dataclass(frozen=True, eq=False)
class _Upright(Observation):
    """The prior on a robot's tilt, of which azimuths say next to nothing."""

    @property
    def link(self) -> tuple[str, str]:
        return "", "upright"

    @property
    def factors(self) -> tuple[type["_UprightFactor"]]:
        return (_UprightFactor,)


class _UprightFactor(Factor[_Upright]):
    rows = ("tilt",) * 2

    def __init__(self, observations: Sequence[_Upright]) -> None:
        self.sigmas = np.full((len(observations), 2), PRIORS.upright)

    @staticmethod
    def variables(observation: _Upright) -> Sequence[Variable]:  # noqa: ARG004
        return ()

    def linearize(self, observers: Frames, targets: Frames, own: Array) -> Linearization:  # noqa: ARG002
        up, by_observer = observers.rotations[:, 2], np.zeros((1, 2, 6))
        by_observer[0, :, 3:] = -skew(up)[:2]
        return Linearization(up[None, :2], by_observer, 0 * by_observer, np.empty((1, 2, 0)))
