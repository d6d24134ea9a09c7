"""Tracks a part of a team, one robot or several, and fuses what other filters say of the rest."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import LEARNING, SILENCES
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.localization.epochs import Epoch
from hybridloc_ros.localization.filter.bank import Bank, Knot
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.shared_biases import SharedBiases
from hybridloc_ros.localization.timeline import Timeline
from hybridloc_ros.measurements import Estimate, Measurement
from hybridloc_ros.models.neighbour import NEIGHBOUR_ERROR, NeighbourObservation, NeighbourState, Sighted

_LEAST_VARIANCE = 1e-9  # of the greatest: rounding must leave a covariance positive
BIAS_KNOTS = round(LEARNING.bias_period / STEP)
TRUSTED = ("ok", "coasting")  # the statuses in which a robot's covariance holds its error


class PartTracker(Tracker):
    """A tracker whose scene holds only its own robots, so that its cost does not depend on the team's size.

    Args:
        team: The whole team's scene, which many parts may share. Its owner tells it of transforms.
        robots: The names of those to track.
        frugal: As for a `Tracker`.
    """

    def __init__(self, team: Scene, robots: Collection[str], *, frugal: bool = False) -> None:
        self.team = team
        super().__init__(Scene(team.site, robots, team.problems), frugal=frugal)

    def join(self, timeline: Timeline) -> None:
        """Start afresh on an owner's timeline. The owner then checks the stamps, and calls `take`."""
        self.timeline = timeline
        self._restart()

    def take(self, measurement: Measurement) -> None:
        """Use a measurement by one of our robots."""
        self._take(measurement)

    def file(self, observation: Observation) -> None:
        """Use an observation among our robots and the map, with the robots numbered as in the team."""
        observer, target = (
            FIXED if end == FIXED else self._numbers[self.team.robots[end]]
            for end in (observation.observer, observation.target)
        )
        self._use([replace(observation, observer=observer, target=target)])

    def fuse(self, observation: Sighted, neighbour: NeighbourState) -> None:
        """Use an observation between one of our robots and a neighbour, whichever made it."""
        observer, target = self.team.robots[observation.observer], self.team.robots[observation.target]
        seen = observer == neighbour.name
        robot, planar = self._numbers[target if seen else observer], self.scene.site.planar
        if joined := NeighbourObservation.of(observation, robot, neighbour, seen=seen, planar=planar):
            self._use([joined])

    @property
    def period(self) -> int | None:
        """The number of the last period of `BIAS_KNOTS` that has ended."""
        return (next(reversed(self._knots)) + 1) // BIAS_KNOTS - 1 if self._knots else None

    def biases(self, most: int | None = None, first: Collection[str] = ()) -> SharedBiases | None:
        """Return what that period has taught, as `SharedBiases.between` picks it; nothing while a pose is in doubt."""
        if self.period is None or not set(self.statuses) <= {*TRUSTED, "waiting", "too_few"}:
            return None
        start = self.period * BIAS_KNOTS
        if (after := self._knots.get(start + BIAS_KNOTS - 1)) is None:
            return None
        before = self._knots[max(start, next(iter(self._knots)))]
        return SharedBiases.between(before.hypotheses[0].gaussian, after.hypotheses[0].gaussian, most, first)

    def learn(self, biases: SharedBiases) -> None:
        """Take in another filter's biases when the next period begins, so that none passes for our own."""
        if self._knots:
            self._lessons[(next(reversed(self._knots)) // BIAS_KNOTS + 1) * BIAS_KNOTS].append(biases)
            for knot in [knot for knot in self._lessons if knot < next(iter(self._knots))]:
                del self._lessons[knot]

    def state_of(self, estimate: Estimate) -> NeighbourState:
        """Turn one of the latest estimates into what the neighbours need."""
        robot, pose = self._numbers[estimate.robot], estimate.pose
        centre, covariance, twist = self.scene.mounts.centre(robot), estimate.covariance, None
        if estimate.twist is not None:
            twist = (estimate.twist.reshape(2, 3) @ pose.rotation.T).ravel()
        if not estimate.oriented:
            covariance = covariance + np.diag([centre[:2] @ centre[:2] / 2] * 2 + [0.0] * 4)
            pose = Pose(pose.position + centre * [0, 0, 1], pose.rotation)
        elif any(centre.tolist()):
            shift = np.eye(6)
            shift[:3, 3:] = -skew(pose.rotation @ centre)
            pose, covariance = pose @ Pose(centre), shift @ covariance @ shift.T
            twist = None if twist is None else shift @ twist
        borrowed, adrift, (_, state) = covariance, SILENCES.adrift, self._state_at(estimate.time)
        if state and robot in state.hypotheses[0].tracks:  # a late measurement may have undone its start
            gaussian = state.hypotheses[0].gaussian
            links = gaussian.covariance[gaussian.unknowns(("pose", robot))[:, None], _errors(gaussian)]
            borrowed = links @ links.T
            adrift = max(estimate.time - state.hypotheses[0].tracks[robot].anchored, 0.0)
        parts = np.array([covariance - borrowed, borrowed])
        roots = split_roots(parts, planar=self.scene.site.planar, oriented=estimate.oriented)
        return NeighbourState(estimate.robot, estimate.time, pose, twist, roots, estimate.oriented, adrift)

    def _restart(self) -> None:
        super()._restart()
        self._lessons: defaultdict[int, list[SharedBiases]] = defaultdict(list)  # by knot
        self._bank = _PartBank(self.scene, self._epochs, self._reckoner, self._lessons)


class _PartBank(Bank):
    """A Schmidt filter for the neighbours' errors: it keeps its correlation with them, and never estimates them.

    Each neighbour corrects itself by the same measurements, and its next report says by how much.
    """

    def __init__(
        self,
        scene: Scene,
        epochs: Mapping[int, Epoch],
        reckoner: Reckoner,
        lessons: Mapping[int, Sequence[SharedBiases]],
    ) -> None:
        super().__init__(scene, epochs, reckoner)
        self._lessons = lessons

    def step(self, before: Knot, knot: int) -> Knot:
        after = super().step(before, knot)
        for hypothesis in after.hypotheses:
            gaussian = hypothesis.gaussian
            for biases in self._lessons.get(knot, ()):
                biases.catch_up(gaussian)
            for biases in self._lessons.get(knot, ()):
                biases.teach(gaussian)
            if len(errors := _errors(gaussian)):
                gaussian.mean[gaussian.layout.free[errors]] = 0
                gaussian.covariance[errors[:, None], errors] = np.eye(len(errors))
        return after


def split_roots(parts: Array, *, planar: bool, oriented: bool) -> Array:
    """Return the upper triangular roots (6, 12) of two covariances (2, 6, 6), over the axes that are estimated.

    With the attitude last, the drift that a heading error causes stays in that error's column as the robot drives.
    """
    free = np.array([1, 1, not planar, *[oriented and not planar] * 2, oriented], float)
    variances, axes = np.linalg.eigh(parts * (free[:, None] * free))
    parts = (
        axes * np.maximum(variances, _LEAST_VARIANCE * variances[:, -1:] + 1e-14)[:, None]
    ) @ axes.swapaxes(1, 2)
    roots = np.linalg.cholesky(parts[:, ::-1, ::-1])[:, ::-1, ::-1] * (free[:, None] * free)
    return np.concatenate(roots, axis=1)


def _errors(gaussian: Gaussian) -> Array:
    """Return where the neighbours' errors are in the covariance."""
    layout = gaussian.layout
    if (key := (NEIGHBOUR_ERROR, layout.size)) not in layout.cache:  # the cache outlives a link's entering
        columns = layout.columns([v for v in layout.variables.values() if v.kind == NEIGHBOUR_ERROR])
        layout.cache[key] = layout.unknowns[columns[layout.sigmas[columns] > 0]]
    return np.asarray(layout.cache[key])
