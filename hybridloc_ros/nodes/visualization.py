"""Draws the site and the live measurements for RViz."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.messages.encoding import set_pose, set_vector
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import MARKER_SIZE

_RED, _GREEN, _WHITE, _BLUE = (0.9, 0.3, 0.2), (0.2, 0.8, 0.4), (0.9, 0.9, 0.9), (0.3, 0.6, 1.0)
_ABOVE = np.array([0, 0, 0.25])


def draw(localizer: Estimator, latest: Mapping[str, Estimate], frame: str) -> Any:
    """Return a `MarkerArray` of the beacons, the markers, and what each robot now measures."""
    scene = localizer.scene
    shapes: list[Any] = []

    def shape(group: str, kind: int, size: Iterable[float], colour: tuple[float, ...], pose: Pose) -> Any:
        drawn = Marker(ns=group, id=sum(other.ns == group for other in shapes), type=kind)
        drawn.header.frame_id = frame  # with no stamp, so that RViz waits for no transform
        drawn.color.r, drawn.color.g, drawn.color.b, drawn.color.a = *colour, 1.0
        set_vector(drawn.scale, size)
        set_pose(drawn.pose, pose)
        shapes.append(drawn)
        return drawn

    def label(name: str, position: Array) -> None:
        short = name if len(name) <= 12 else ".." + name[-5:]
        shape("labels", Marker.TEXT_VIEW_FACING, (0, 0, 0.14), _WHITE, Pose(position + _ABOVE)).text = short

    for name, beacon in scene.site.beacons.items():
        shape("beacons", Marker.SPHERE, [0.12] * 3, _RED, Pose(beacon.position))
        label(name, beacon.position)
    for name, marker in scene.markers.items():
        side = marker.size or MARKER_SIZE
        pose = Pose(marker.position) if marker.rotation is None else Pose(marker.position, marker.rotation)
        shape("markers", Marker.CUBE, (side, side, side if marker.rotation is None else 0.01), _GREEN, pose)
        label(name, marker.position)
    for name, estimate in latest.items():
        shape("robots", Marker.SPHERE, [0.15] * 3, _BLUE, estimate.pose)
        label(name, estimate.pose.position + _ABOVE)

    for group, segments in _measured(localizer, latest).items():
        lines = shape(group, Marker.LINE_LIST, (0.01, 0, 0), _RED if group == "ranges" else _GREEN, Pose())
        lines.points = [Point(x=x, y=y, z=z) for x, y, z in np.reshape(segments, (-1, 3)).tolist()]
        lines.action = Marker.ADD if segments else Marker.DELETE
    return MarkerArray(markers=shapes)


def _measured(localizer: Estimator, latest: Mapping[str, Estimate]) -> dict[str, list[Array]]:
    """Return the ends of each live measurement. Drawn as measured, a wrong one visibly misses its target."""
    scene = localizer.scene
    poses = {
        index: latest[name].pose @ Pose(scene.mounts.centre(index))
        for index, name in enumerate(scene.robots)
        if name in latest
    }
    segments: dict[str, list[Array]] = {"ranges": [], "bearings": []}
    for robot, pose in poses.items():
        estimate = latest[scene.robots[robot]]
        for observation in as_of(
            estimate.time,
            (observation for observation in localizer.observations if observation.observer == robot),
        ):
            if observation.target != FIXED and observation.target not in poses:
                continue
            target = poses.get(observation.target, Pose()).apply(observation.point)
            if isinstance(observation, RangeObservation):
                start = pose.apply(observation.lever)
                ray = (
                    (target - start) * observation.distance / max(float(np.linalg.norm(target - start)), 1e-9)
                )
                segments["ranges"] += [start, start + ray]
            elif observation.time > estimate.time - 0.5:
                camera = pose @ observation.mount
                end = camera.apply(observation.sighting.position) if estimate.oriented else target
                segments["bearings"] += [camera.position, end]
    return segments
