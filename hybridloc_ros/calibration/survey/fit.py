"""One candidate answer of a survey, and its refinement."""

import math
from collections.abc import Collection
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.calibration.survey.unknowns import Unknowns
from hybridloc_ros.core import losses
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.run import Progress, Run
from hybridloc_ros.localization.tracking.run_cost import LOOSE_START
from hybridloc_ros.localization.tracking.smoother import Smoother

_FIXED_START = np.full(6, 1e-8)


@dataclass(frozen=True, eq=False)
class Fit:
    """A trajectory with the site's unknowns."""

    scene: Scene
    run: Run
    unknowns: Unknowns
    anchored: bool
    cost: float = math.inf
    held: Collection[str] = ()  # in the refinement that gave it

    @property
    def height(self) -> float:
        """The robot's, on average."""
        return float(self.run.states.positions[:, 2].mean())

    def smoother(self, held: Collection[str]) -> Smoother:
        """Set the problem up, with these kinds of bias and unknown held at the site's values."""
        scene = copy(self.scene)
        scene.biases = scene.biases.holding(*held)
        run = replace(self.run, biases=self.run.biases * (scene.biases.sigmas > 0))
        extras = self.unknowns.holding(*held) if self.unknowns.columns else None
        return Smoother(scene, run, extras, LOOSE_START if self.anchored else _FIXED_START)

    def refined(self, held: Collection[str], progress: Progress, *, rough: bool = False) -> "Fit":
        """Descend. From a `rough` start good measurements look like outliers, so the knee comes down in steps."""
        smoother = self.smoother(held)
        for wider in (100, 10, 1) if rough else (1,):
            cost = smoother.descend(progress, losses.KNEE * wider, 3e-4 * wider)
        unknowns = smoother.extras if isinstance(smoother.extras, Unknowns) else self.unknowns
        return replace(self, run=smoother.run, unknowns=unknowns, cost=cost, held=held)
