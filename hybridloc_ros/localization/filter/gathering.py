"""Places a robot whose ranges come so slowly that no instant has enough, by gathering them along its odometry."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import SEARCH
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.estimator import GATHERING
from hybridloc_ros.localization.mirror import fits_as_well
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.position_fix import Spheres, fix_position
from hybridloc_ros.localization.snapshot.window import WINDOW

_HEADINGS = 12
_WALKING = 0.5  # m/s that a robot with no odometry is taken to move at


def gathered_fixes(
    scene: Scene, reckoner: Reckoner, robot: int, latest: Sequence[Observation], time: float
) -> list[PoseWithCovariance]:
    """Return no position, one, or one and its mirror image, from the last range of each link.

    Each heading that the odometry's frame may have moves the older beacons by the way since. FLORIS places the
    robot for each, and the result holds all that fit.
    """
    ranges = [
        s for o in latest if o.target == FIXED and time - o.time < GATHERING and (s := kind_of(o).sphere(o))
    ]
    if len(ranges) < min(max(len(scene.site.beacons), 3), 4) or time - min(o.time for o in ranges) < WINDOW:
        return []
    now, before = reckoner.point(robot, time), [reckoner.point(robot, o.time) for o in ranges]
    ways = np.array(
        [now.pose.position - then.pose.position if now and then else np.zeros(3) for then in before]
    )
    unknown = np.array(
        [0.0 if now and then else _WALKING * (time - o.time) for o, then in zip(ranges, before, strict=True)]
    )
    spheres = Spheres.of(ranges)
    doubts = np.linalg.norm(ways, axis=1) * math.pi / _HEADINGS / math.sqrt(3) + unknown
    spheres = replace(spheres, sigmas=np.hypot(spheres.sigmas, doubts))

    found = []
    for turn in np.arange(_HEADINGS if ways.any() else 1) * 2 * math.pi / _HEADINGS:
        moved = replace(spheres, centres=spheres.centres + ways @ about_z(turn).T)
        if isinstance(fix := fix_position(scene, robot, moved, screen=False), PoseWithCovariance):
            found.append((float(np.square(moved.misses(fix.pose.position)).sum()), fix))
    if not found:
        return []
    least, best = min(found, key=lambda pair: pair[0])
    gaps = np.array([fix.pose.minus(best.pose) for cost, fix in found if fits_as_well(cost, least)])
    spread = gaps.T @ gaps / len(gaps) + SEARCH.start_margin**2 * np.eye(6)
    return [PoseWithCovariance(fix.pose, 2 * fix.covariance + spread) for fix in (best, best.rival) if fix]
