"""The unknowns that a survey adds to the smoother's: landmarks, lever arms, time offsets and scales."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Draft
from hybridloc_ros.calibration.survey.starts import Start
from hybridloc_ros.geometry.linear import cross, turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.residuals import Residuals
from hybridloc_ros.localization.tracking.epochs import Batch
from hybridloc_ros.localization.tracking.motion import STEP
from hybridloc_ros.localization.tracking.run import Run
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation

Key = tuple[str, str]  # a kind, and a name from the site
VISUAL: Key = ("visual", "")

# The prior standard deviations of each kind. A landmark's six are a `Pose.plus` step.
PRIORS = {
    "beacon": [30.0] * 3,
    "marker": [30.0] * 3 + [2.0] * 3,
    "visual": [30.0] * 3 + [2.0] * 3,
    "lever": [0.07] * 3,
    "time": [0.05],
    "scale": [0.003],  # of one beacon, beyond the scale that all share
}
_FLOOR_SIGMA = 0.02
_LEAST_TURN = 0.12  # radians, root-mean-square


class Unknowns:
    """Their values, and what they do to the rows. Satisfies the smoother's `Extras`."""

    def __init__(self, draft: Draft, run: Run, start: Start) -> None:
        rows: defaultdict[Key, list[int]] = defaultdict(list)
        for index, observation in enumerate(run.batch.observations):
            for key in _keys(draft, observation):
                rows[key].append(index)
        self._rows = {key: np.array(indices) for key, indices in rows.items()}
        ends = np.cumsum([0, *(len(PRIORS[kind]) for kind, _ in rows)])
        self.columns = {key: slice(a, b) for key, a, b in zip(rows, ends, ends[1:], strict=False)}
        self._sigmas = np.array([sigma for kind, _ in rows for sigma in PRIORS[kind]])
        looking = run.batch.bodies[0, run.batch.rows["angular"]]
        rotations = run.states.rotations[looking if len(looking) else [0]]
        # Only turning shows a lever arm. Along an axis that never turns, noise would pass for evidence.
        self.unturned = rotations.var(axis=0).sum(axis=0) < _LEAST_TURN**2
        for own in (own for (kind, _), own in self.columns.items() if kind == "lever"):
            self._sigmas[own][self.unturned] = 1e-6
        self.floor = -np.inf  # markers are kept above it
        self._visual_points = np.array([draft.site.markers[name].position for name in draft.visual])
        self._values, self._free = np.zeros(len(self._sigmas)), np.full(len(self._sigmas), True)
        # Each takes its stand-in, or the markers of the visual frame, into the map.
        poses = {("beacon", name): Pose(position) for name, position in start.beacons.items()}
        poses |= {("marker", name): pose for name, pose in start.sketch.markers.items()}
        self.poses = {
            key: pose for key, pose in (poses | {VISUAL: start.map_from_visual}).items() if key in rows
        }

    @property
    def prior(self) -> tuple[Array, Array]:
        """How far each has moved, and how far it might."""
        values, sigmas = self._values.copy(), np.where(self._free, self._sigmas, 1e-6)
        for key, height in self.marker_heights().items():
            if height < self.floor:
                z = self.columns[key].start + 2
                values[z], sigmas[z] = height - self.floor, _FLOOR_SIGMA
        return values, sigmas

    def marker_heights(self) -> dict[Key, float]:
        """Return the height of each free marker, and of the lowest tenth of those in the visual frame."""
        heights = {key: float(pose.position[2]) for key, pose in self.poses.items() if key[0] == "marker"}
        if visual := self.poses.get(VISUAL):
            heights[VISUAL] = float(np.percentile(visual.apply(self._visual_points)[:, 2], 10))
        return heights

    def value(self, key: Key) -> Array:
        """Return the change to a lever arm, a time offset or a scale; zero if it is held."""
        return self._values[self.columns[key]] if key in self.columns else np.zeros(len(PRIORS[key[0]]))

    def holding(self, *kinds: str) -> "Unknowns":
        """Return a copy in which only these kinds are held, at zero."""
        held = copy(self)
        held._free = np.array(
            [kind not in kinds for kind, _ in self.columns for _ in PRIORS[kind]], dtype=bool
        )
        held._values = self._values * held._free
        return held

    def plus(self, step: Array) -> "Unknowns":
        """Return them after a step."""
        moved = copy(self)
        moved._values = self._values + step
        moved.poses = {
            key: pose.plus(np.append(step[self.columns[key]], [0] * 3)) for key, pose in self.poses.items()
        }
        return moved

    def applied(self, run: Run) -> Batch:
        """Return the run's batch with the landmarks, cameras and stamps moved."""
        rows, offsets = run.batch.rows.copy(), run.batch.offsets.copy()
        for key, own in self._rows.items():
            finite = rows["finite"][own, None]
            if pose := self.poses.get(key):
                rows["point"][own] = rows["point"][own] @ pose.rotation.T + finite * pose.position
                rows["normal"][own] = rows["normal"][own] @ pose.rotation.T
            elif key[0] == "lever":
                rows["lever"][own] += finite * self.value(key)
            elif key[0] == "time":
                offsets[0, own] += self.value(key) * _twists(run, own, in_map=False)
            else:
                rows["length"][own] /= 1 + self.value(key)
        return replace(run.batch, rows=rows, offsets=offsets)

    def jacobian(self, run: Run, residuals: Residuals) -> Any:
        """Return the sparse derivatives of the rows."""
        rows, columns, values = [], [], []
        for key, own in self._rows.items():
            by_observer, by_target = residuals.by_observer[own], residuals.by_target[own]
            if pose := self.poses.get(key):  # it turns about its own origin, the residuals about the map's
                by_turn = by_target[:, 3:] - cross(np.tile(pose.position, (len(own), 1)), by_target[:, :3])
                block = np.hstack([by_target[:, :3], by_turn])[:, : len(PRIORS[key[0]])]
            elif key[0] == "lever":
                rotations = run.states.rotations[run.batch.bodies[0, own]]
                block = turned(rotations.swapaxes(1, 2), by_observer[:, :3])
            elif key[0] == "time":
                block = (by_observer * _twists(run, own, in_map=True)).sum(axis=1, keepdims=True)
            else:
                block = residuals.lengths[own, None]
            rows.append(np.repeat(own, block.shape[1]))
            columns.append(np.tile(np.arange(block.shape[1]) + self.columns[key].start, len(own)))
            values.append(block.ravel())
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_matrix(entries, (len(residuals.errors), len(self._values)))


def _keys(draft: Draft, observation: RangeObservation | MarkerObservation) -> list[Key]:
    """List the unknowns that an observation depends on."""
    if isinstance(observation, RangeObservation):
        sought = {
            ("beacon", observation.beacon): observation.beacon in draft.beacons,
            ("scale", observation.beacon): "ranges" in draft.goals,
        }
    else:
        sought = {
            ("marker", observation.sighting.marker): observation.sighting.marker in draft.markers,
            VISUAL: observation.sighting.marker in draft.visual,
            ("lever", observation.camera): "lever" in draft.goals,
            ("time", observation.camera): "time" in draft.goals,
        }
    return [key for key, wanted in sought.items() if wanted]


def _twists(run: Run, rows: Array, *, in_map: bool) -> Array:
    """Return the robot's speed (n, 6) at the knots of these rows, along the map's axes or its own."""
    knots, last = run.batch.bodies[0, rows], len(run.steps) - 1
    before, after = (knots - 1).clip(0), (knots + 1).clip(max=last)
    steps = run.states.take(before).steps_to(run.states.take(after))[:, :6]
    twists: Array = steps / (STEP * (after - before))[:, None]
    return twists if in_map else (twists.reshape(-1, 2, 3) @ run.states.rotations[knots]).reshape(-1, 6)
