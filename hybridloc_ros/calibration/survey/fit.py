"""One candidate answer of a survey, and its refinement."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.differences import loosened
from hybridloc_ros.calibration.survey.draft import Draft
from hybridloc_ros.calibration.survey.guide import Guide, GuidePrior
from hybridloc_ros.calibration.survey.unknowns import (
    VISUAL,
    FloorPrior,
    ScalePrior,
    landmark_of,
    marker_heights,
)
from hybridloc_ros.core import losses
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Key, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exps
from hybridloc_ros.localization.epochs import knot_of
from hybridloc_ros.localization.smoother.problem import RunProblem
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.site.description import Beacon, Site

_PINNED = 1e-4  # m and rad: the prior of a first pose that defines the map's frame


@dataclass(frozen=True, eq=False)
class Fit:
    """A trajectory with the site's unknowns."""

    draft: Draft
    run: Run
    anchored: bool  # by surveyed things; otherwise the robot's first pose fixes the frame
    unturned: Array  # (3,) the robot's axes that kept their direction while markers were seen
    floored: bool = False  # the markers are kept above z = 0
    cost: float = math.inf
    held: Collection[str] = ()  # in the refinement that gave it
    guide: Guide | None = None

    @classmethod
    def starting(cls, draft: Draft, run: Run, *, anchored: bool, guide: Guide | None = None) -> "Fit":
        """Start from a run's values."""
        run = replace(
            run, observations=[(loosened(o, draft.beacons), share) for o, share in run.observations]
        )
        seen = [
            knot_of(o.time) - run.knots[0] for o, _ in run.observations if isinstance(o, MarkerObservation)
        ]
        rotations = exps(run.values["pose", 0][seen or [0], 3:])
        unturned = rotations.var(axis=0).sum(axis=0) < TUNING.least_turn**2
        return cls(draft, run, anchored, unturned, guide=guide)

    @property
    def height(self) -> float:
        """The robot's, on average."""
        return float(self.run.positions(0)[:, 2].mean())

    def marker_heights(self) -> list[float]:
        """Return those of the markers that are being found."""
        return list(marker_heights(self.draft, self.run.values).values())

    def pose(self, key: Key) -> Pose | None:
        """Return a landmark's, if it was measured."""
        return Pose().plus(self.run.values[key]) if key in self.run.values else None

    def site(self) -> Site:
        """Return the draft with the landmarks that were measured at their places."""
        site, beacons, markers = self.draft.site, dict(self.draft.site.beacons), dict(self.draft.site.markers)
        for name in self.draft.beacons:
            if pose := self.pose(("beacon", name)):
                beacons[name] = Beacon(pose.position)
        for name in (*self.draft.markers, *self.draft.visual):
            if pose := self.pose(VISUAL if name in self.draft.visual else ("marker", name)):
                markers[name] = markers[name].moved(pose)
        return replace(site, beacons=beacons, markers=markers)

    def mounts(self) -> list[tuple[str, str]]:
        """Return the keys of the cameras' levers and time offsets that were asked for and measured."""
        cameras = self.draft.site.robots[self.draft.robot].cameras
        keys = [(kind, name) for name in cameras for kind in ("lever", "time") if kind in self.draft.goals]
        return [key for key in keys if key in self.run.values]

    def problem(self, held: Collection[str]) -> RunProblem:
        """Set the problem up, with these kinds of variable held at the site's values."""
        run = self.run.forgetting(held)
        problem = RunProblem(run, partial(self._adjusted, held), partial(landmark_of, self.draft))
        if self.floored:
            problem.priors.append(FloorPrior(self.draft, problem.chain))
        if self.guide:
            problem.priors += [GuidePrior(self.guide, problem.chain), ScalePrior(problem.chain)]
        return problem

    def refined(self, held: Collection[str], progress: Progress, *, rough: bool = False) -> "Fit":
        """Descend. From a `rough` start good measurements look like outliers, so the knee comes down in steps."""
        problem = self.problem(held)
        for wider in (100, 10, 1) if rough else (1,):
            cost = problem.solve(losses.KNEE * wider, 3e-4 * wider, progress)
        return replace(self, run=problem.solved(), cost=cost, held=held)

    def _adjusted(self, held: Collection[str], variable: Variable) -> Variable:
        kind, goals = variable.kind, self.draft.goals
        if kind in held:
            return variable.held()
        if self.guide and (guided := _guided(variable, self.draft)):
            return guided
        if kind == "pose" and not self.anchored:
            return variable._replace(sigmas=tuple(min(sigma, _PINNED) for sigma in variable.sigmas))
        if kind == "scale" and "ranges" in goals:
            return variable._replace(sigmas=(TUNING.beacon_scale,))
        if kind in goals and variable.name in self.draft.site.robots[self.draft.robot].cameras:
            if kind == "time":
                return variable._replace(sigmas=(TUNING.camera_delay,))
            # Only turning shows a lever arm. Along an axis that never turns, noise would pass for evidence.
            return variable._replace(sigmas=tuple(np.where(self.unturned, 0.0, TUNING.camera_shift).tolist()))
        return variable


def _guided(variable: Variable, draft: Draft) -> Variable | None:
    """Return the priors that differ when poses are given.

    From inside the beacons, an offset looks much like beacons farther away, so it is kept small.
    """
    kind, radios = variable.kind, draft.site.robots[draft.robot].range_sensors
    if kind in ("wheels", "wheel turn", "scale"):
        return variable.held()
    if kind == "offset" and variable.name in radios:
        return variable._replace(sigmas=(TUNING.guided_offset * radios[str(variable.name)].sigma,))
    if kind == "time" and variable.name in radios:  # a lag would turn the beacons about a loop's middle
        return variable._replace(sigmas=(TUNING.camera_delay,))
    if kind == "beacon":
        return variable._replace(sigmas=(*variable.sigmas[:2], TUNING.guided_height, *variable.sigmas[3:]))
    return None
