"""The paper's range-only baselines as snapshot solvers, to repeat its comparison on any recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds import RANGE, kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import Solver
from hybridloc_ros.localization.snapshot.position_fix import Spheres, fix_position
from hybridloc_ros.solvers.baselines.lateration import slnn, sr_ls

BASELINES = {"sr-ls": sr_ls, "slnn": slnn}


def baseline_solver(name: str) -> Solver:
    """Wrap a baseline. It gives only a position, so its status and covariance are FLORIS's on the same ranges."""

    def solve(scene: Scene, observations: Sequence[Observation]) -> PoseWithCovariance | str:
        robot = observations[0].observer
        spheres = Spheres.of([observation for observation in observations if kind_of(observation) is RANGE])
        reference, height = fix_position(scene, robot, spheres, screen=False), scene.height(robot)
        if isinstance(reference, str):
            return reference
        spheres = spheres if height is None else spheres.flattened(height)
        position = BASELINES[name](spheres.centres, spheres.radii)
        fix = PoseWithCovariance.of_position(position, reference.covariance, height)
        gap = reference.pose.minus(fix.pose)
        return replace(reference, pose=fix.pose, covariance=fix.covariance + np.outer(gap, gap))

    return solve
