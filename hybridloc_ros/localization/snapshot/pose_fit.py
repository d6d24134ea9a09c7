"""One robot's whole pose from observations of fixed things: starts from the markers, and their refinement."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.dense import DenseFit
from hybridloc_ros.core.factors import MAP, Factor, Frames, Observation
from hybridloc_ros.core.outliers import without_outliers
from hybridloc_ros.core.tuning import LOSSES, SEARCH
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading, nearest_rotation
from hybridloc_ros.measurements import UNOBSERVED
from hybridloc_ros.models.marker import MarkerObservation, OrientationFactor

_PLANAR_AXES, _ALL_AXES = np.array([0, 1, 5]), np.arange(6)
_PRIOR_WORTH = 0.002  # of a residual: the weight of a camera's starting noise, against what a snapshot shows
_LEARNING_ROUNDS = 6
# Blur and exposure widen or narrow all the markers of an image alike. These errors' correlation is about a quarter.
_CORRELATIONS = {"distance": 0.25, "slant": 0.25}
_LENS_ERROR = (
    0.003  # of the distance to the markers: a lens's calibration moves a pose, and leaves no residual
)


class PoseFit(NamedTuple):
    """A local minimum of the robust cost."""

    pose: Pose
    covariance: Array  # (6, 6)
    cost: float
    kept: dict[type[Factor[Any]], Array]  # for each observation of each kind, whether it was no outlier

    @property
    def kept_all(self) -> bool:
        """Whether there was no outlier."""
        return all(kept.all() for kept in self.kept.values())


class PoseProblem:
    """Observations taken as simultaneous. Only the observer's pose is free, and all biases are zero.

    Outliers are judged by the factors' own sigmas. The weights are finer, once `learn_noise` has found them so.
    """

    def __init__(self, observations: Sequence[Observation], *, planar: bool) -> None:
        kinds: dict[type[Factor[Any]], list[Observation]] = defaultdict(list)
        for observation in observations:
            for kind in observation.factors:
                kinds[kind].append(observation)
        self._factors = [kind(own) for kind, own in kinds.items()]
        self._biases = [
            np.zeros((len(own), sum(len(variable.sigmas) for variable in kind.variables(own[0]))))
            for kind, own in kinds.items()
        ]
        self._sigmas = np.concatenate([factor.sigmas.ravel() for factor in self._factors])
        self._scales = np.ones_like(self._sigmas)  # on the sigmas
        self._groups, self._sharing = _noise_groups(kinds)
        distances = [np.linalg.norm(o.sighting.position) for o in observations if _has_unstated_noise(o)]
        self._lens_error = _LENS_ERROR * min(distances, default=0.0)
        self._axes = _PLANAR_AXES if planar else _ALL_AXES
        self._select = np.eye(6)[self._axes]

    def fit(self, start: Pose) -> PoseFit:
        """Refine a pose."""
        fit = DenseFit(self._residuals, lambda pose, step: pose.plus(step @ self._select), start)
        squares, weights, size = fit.errors**2, fit.weights, len(self._axes)
        misfit = max(1.0, float(weights @ squares) / max(len(squares) - size, 1))
        covariance = np.linalg.inv(fit.jacobian.T * weights @ fit.jacobian + np.eye(size) / UNOBSERVED)
        covariance += np.diag(self._lens_error**2 * (self._axes < 3))
        cost = float(np.minimum(squares, LOSSES.snapshot_outlier_cost).sum())
        kept, inliers = {}, squares * self._scales**2 < losses.OUTLIER
        for factor in self._factors:
            own, inliers = inliers[: factor.sigmas.size], inliers[factor.sigmas.size :]
            kept[type(factor)] = own.reshape(factor.sigmas.shape).all(axis=1)
            if isinstance(factor, OrientationFactor):
                cost += factor.flip_costs(Frames(fit.values.position, fit.values.rotation), MAP).sum()
        return PoseFit(fit.values, misfit * self._select.T @ covariance @ self._select, cost, kept)

    def learn_noise(self, pose: Pose) -> bool:
        """Estimate the cameras' variance components near a fitted pose. Tell whether the weights changed much.

        Each is the residuals' sum of squares over their redundancy less two, as for Student's t. So a few markers,
        which may agree by chance, keep the generous sigmas that they start with.
        """
        if self._groups.sum() <= len(self._axes):
            return False
        before, self._scales = self._scales, np.ones_like(self._scales)
        errors, jacobian = self._residuals(pose)
        variances, weights = np.ones_like(errors), losses.weights(errors**2)
        for _ in range(_LEARNING_ROUNDS):
            weighted = jacobian.T * (weights / variances)
            gain = np.linalg.solve(weighted @ jacobian + np.eye(len(self._axes)) / UNOBSERVED, weighted)
            squares = (errors - jacobian @ (gain @ errors)) ** 2
            redundancy = self._groups @ (weights * (1 - (jacobian * gain.T).sum(axis=1)))
            shown = (self._groups @ (weights * squares) + _PRIOR_WORTH) / (
                np.maximum(redundancy - 2, 0) + _PRIOR_WORTH
            )
            variances = 1 + (np.minimum(shown, 1) - 1) @ self._groups
            weights = losses.weights(squares / variances)
        self._scales = np.sqrt(
            variances * (1 + (self._sharing * (self._groups.sum(axis=1) - 1)) @ self._groups)
        )
        return bool(abs(np.log(self._scales / before)).max() > 0.2)

    def _residuals(self, pose: Pose) -> tuple[Array, Array]:
        observer = Frames(pose.position, pose.rotation)
        parts = [f.linearize(observer, MAP, own) for f, own in zip(self._factors, self._biases, strict=True)]
        errors = np.concatenate([part.residuals.ravel() for part in parts])
        jacobian = np.concatenate([part.by_observer.reshape(-1, 6) for part in parts])
        sigmas = self._sigmas * self._scales
        return errors / sigmas, jacobian[:, self._axes] / sigmas[:, None]


def _has_unstated_noise(observation: Observation) -> TypeGuard[MarkerObservation]:
    return isinstance(observation, MarkerObservation) and not observation.optics.noise_stated


def _noise_groups(kinds: Mapping[type[Factor[Any]], Sequence[Observation]]) -> tuple[Array, Array]:
    """Group the residuals by row, for each camera whose noise is unstated.

    Returns ones and zeros (groups, residuals), and the correlation within each group.
    """
    labels = [
        (observation.camera, row) if _has_unstated_noise(observation) else None
        for kind, own in kinds.items()
        for observation in own
        for row in kind.rows
    ]
    groups = [label for label in dict.fromkeys(labels) if label]
    members = np.array([[label == group for label in labels] for group in groups], float)
    return members.reshape(-1, len(labels)), np.array([_CORRELATIONS.get(row, 0.0) for _, row in groups])


def robot_rotations(marker: MarkerObservation) -> list[Array]:
    """Return the robot's rotation by a marker's pose as it was detected, and by its twin; none without orientation."""
    known, twins = marker.marker.rotation, (marker.sighting, marker.sighting.flipped())
    if known is None:
        return []
    return [known @ (marker.mount.rotation @ seen.rotation).T for seen in twins if seen.rotation is not None]


def poses_by_orientation(markers: Sequence[MarkerObservation], height: float | None) -> list[Pose]:
    """Return the poses of the robot that the two nearest oriented markers suggest."""
    nearest = sorted((marker for marker in markers if marker.oriented), key=lambda m: m.sighting.position[2])
    return [
        levelled(rotation, marker.mount.apply(marker.sighting.position), marker.point, height)
        for marker in nearest[:2]
        for rotation in robot_rotations(marker)
    ]


def poses_by_position(markers: Sequence[MarkerObservation], height: float | None) -> list[Pose]:
    """Return the pose that the markers' positions suggest, without any misread id; none if they fix no rotation."""
    fewest = 3 if height is None else 2
    if len({marker.sighting.marker for marker in markers}) < fewest:
        return []
    all_seen = np.array([marker.mount.apply(marker.sighting.position) for marker in markers])
    all_known = np.array([marker.point for marker in markers])

    def aligned(kept: Array) -> tuple[Pose, Array]:
        seen, known = all_seen[kept], all_known[kept]
        alignment = (known - known.mean(axis=0)).T @ seen
        rotation = nearest_rotation(alignment) if height is None else alignment
        pose = levelled(rotation, seen.mean(axis=0), known.mean(axis=0), height)
        misses = np.linalg.norm(pose.apply(seen) - known, axis=1)
        return pose, misses / (SEARCH.alignment_error * np.linalg.norm(seen, axis=1))

    return [without_outliers(aligned, len(markers), len(markers) - fewest)[0]]


def levelled(rotation: Array, seen: Array, known: Array, height: float | None) -> Pose:
    """Return the pose with this rotation that takes the point `seen` to `known`; level, if `height` is set."""
    if height is None:
        return Pose(known - rotation @ seen, rotation)
    rotation = about_z(heading(rotation))
    return Pose(np.append((known - rotation @ seen)[:2], height), rotation)
