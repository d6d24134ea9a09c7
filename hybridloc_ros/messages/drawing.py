"""Draws the site, the robots and their measurements for RViz."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.messages.encoding import set_pose, set_vector
from hybridloc_ros.site.description import MARKER_SIZE, Beacon, Marker

_CUBE, _SPHERE, _LINE_LIST, _TEXT = 1, 2, 5, 9  # visualization_msgs/Marker's types
_DELETE = 2  # and one of its actions
_RED, _GREEN, _WHITE, _BLUE = (0.9, 0.3, 0.2), (0.2, 0.8, 0.4), (0.9, 0.9, 0.9), (0.3, 0.6, 1.0)
_ABOVE = np.array([0, 0, 0.25])


def draw(
    new: Callable[[str], Any],
    beacons: Mapping[str, Beacon],
    markers: Mapping[str, Marker],
    latest: Mapping[str, Estimate],
    segments: Mapping[str, Sequence[Array]],
    frame: str,
) -> Any:
    """Return a `MarkerArray`. `segments` has the ends of the "ranges" and the "bearings", in pairs.

    `new` returns a blank message of a type. What is left out of one drawing stays as the last one showed it.
    """
    drawing, counts = new("visualization_msgs/msg/MarkerArray"), Counter[str]()

    def shape(group: str, kind: int, size: Iterable[float], colour: tuple[float, ...], pose: Pose) -> Any:
        drawn = new("visualization_msgs/msg/Marker")
        drawn.ns, drawn.id, drawn.type = group, counts[group], kind
        drawn.header.frame_id = frame  # with no stamp, so that RViz waits for no transform
        drawn.color.r, drawn.color.g, drawn.color.b, drawn.color.a = *colour, 1.0
        set_vector(drawn.scale, size)
        set_pose(drawn.pose, pose)
        drawing.markers.append(drawn)
        counts[group] += 1
        return drawn

    def label(group: str, name: str, position: Array) -> None:
        short = name if len(name) <= 12 else ".." + name[-5:]
        shape(group, _TEXT, (0, 0, 0.14), _WHITE, Pose(position + _ABOVE)).text = short

    for name, beacon in beacons.items():
        shape("beacons", _SPHERE, [0.12] * 3, _RED, Pose(beacon.position))
        label("labels", name, beacon.position)
    for name, marker in markers.items():
        side = marker.size or MARKER_SIZE
        pose = Pose(marker.position) if marker.rotation is None else Pose(marker.position, marker.rotation)
        shape("markers", _CUBE, (side, side, side if marker.rotation is None else 0.01), _GREEN, pose)
        label("labels", name, marker.position)
    for name, estimate in latest.items():
        shape("robots", _SPHERE, [0.15] * 3, _BLUE, estimate.pose)
        label("robot names", name, estimate.pose.position + _ABOVE)
    for group, ends in segments.items():
        lines = shape(group, _LINE_LIST, (0.01, 0, 0), _RED if group == "ranges" else _GREEN, Pose())
        for end in ends:
            lines.points.append(point := new("geometry_msgs/msg/Point"))
            set_vector(point, end)
        if not ends:
            lines.action = _DELETE
    return drawing
