"""Publishes the site and the live measurements for RViz."""

import time
from collections.abc import Mapping

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.messages.drawing import draw
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.nodes.listener import blank_message

_SITE_PERIOD = 2.0  # seconds: the site hardly changes, and has most of the shapes
_SITE_RATE = 200  # beacons and markers a second, so that a large site is sent less often still


class Drawing:
    """The `visualization` topic."""

    def __init__(self, node: ReportingNode, localizer: Estimator, frame: str) -> None:
        self._localizer, self._frame = localizer, frame
        self._publisher = node.create_publisher(MarkerArray, "visualization", 5)
        self._viewers, self._site_due = 0, 0.0

    def clear(self) -> None:
        """Wipe the viewers' drawings, since the site has changed."""
        self._publisher.publish(MarkerArray(markers=[Marker(action=Marker.DELETEALL)]))
        self._site_due = 0.0

    def publish(self, latest: Mapping[str, Estimate]) -> None:
        """Draw what each robot now measures, if anyone is looking. A new viewer gets the site at once."""
        before, self._viewers = self._viewers, self._publisher.get_subscription_count()
        if not self._viewers:
            return
        scene, now = self._localizer.scene, time.monotonic()
        beacons, markers = scene.site.beacons, scene.markers
        if self._viewers > before or now >= self._site_due:
            self._site_due = now + max(_SITE_PERIOD, (len(beacons) + len(markers)) / _SITE_RATE)
        else:
            beacons, markers = {}, {}
        segments = _measured(self._localizer, latest)
        self._publisher.publish(draw(blank_message, beacons, markers, latest, segments, self._frame))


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
        for seen in as_of(estimate.time, (each for each in localizer.observations if each.observer == robot)):
            placed = seen.target == FIXED or seen.target in poses
            if not (placed and isinstance(seen, RangeObservation | MarkerObservation)):
                continue
            target = poses.get(seen.target, Pose()).apply(seen.point)
            if isinstance(seen, RangeObservation):
                start = pose.apply(seen.lever)
                ray = (target - start) * seen.distance / max(float(np.linalg.norm(target - start)), 1e-9)
                segments["ranges"] += [start, start + ray]
            elif seen.time > estimate.time - 0.5:
                camera = pose @ seen.mount
                end = camera.apply(seen.sighting.position) if estimate.oriented else target
                segments["bearings"] += [camera.position, end]
    return segments
