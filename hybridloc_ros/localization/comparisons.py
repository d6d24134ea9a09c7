"""The paper's range-only baselines as snapshot solvers, to repeat its comparison on any recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.localization.placement import Placement
from hybridloc_ros.localization.position_fix import Spheres, fix_position
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot import Solver
from hybridloc_ros.localization.views import RangeView, View
from hybridloc_ros.solvers.baselines.lateration import slnn, sr_ls

BASELINES = {"sr-ls": sr_ls, "slnn": slnn}


def baseline_solver(name: str) -> Solver:
    """Wrap a baseline. It gives only a position, so its status and covariance are FLORIS's on the same ranges."""

    def solve(scene: Scene, views: Sequence[View]) -> Placement | str:
        robot = views[0].observer
        spheres = Spheres.of([view for view in views if isinstance(view, RangeView)])
        reference, height = fix_position(scene, robot, spheres, screen=False), scene.height(robot)
        if isinstance(reference, str):
            return reference
        spheres = spheres if height is None else spheres.flattened(height)
        position = BASELINES[name](spheres.centres, spheres.radii)
        placement = Placement.of_position(position, reference.covariance, height)
        gap = placement.pose.step_to(reference.pose)
        return replace(reference, pose=placement.pose, covariance=placement.covariance + np.outer(gap, gap))

    return solve
