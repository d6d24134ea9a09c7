"""Look-ups in the static TF tree, without ROS, so that a replay can make them too."""

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import StaticTransform


class TransformTree:
    """The static transforms heard so far."""

    def __init__(self) -> None:
        self._by_child: dict[str, StaticTransform] = {}

    def add(self, transform: StaticTransform) -> None:
        """Add a link, in place of any earlier one to the same child."""
        self._by_child[transform.child] = transform

    def lookup(self, parent: str, child: str) -> Pose | None:
        """Return `parent_from_child`, or None while the two are not connected."""
        above_parent, above_child = self._ancestors(parent), self._ancestors(child)
        shared = next((frame for frame in above_child if frame in above_parent), None)
        return None if shared is None else above_parent[shared].inverse() @ above_child[shared]

    def root(self, frame: str) -> tuple[str, Pose]:
        """Return the topmost frame that is fixed to `frame`, and the pose of `frame` in it."""
        return next(reversed(self._ancestors(frame).items()))

    def _ancestors(self, frame: str) -> dict[str, Pose]:
        """Return the pose of `frame` in itself and in each frame above it."""
        poses = {frame: Pose()}
        while (link := self._by_child.get(frame)) and link.parent not in poses:
            poses[link.parent] = link.parent_from_child @ poses[frame]
            frame = link.parent
        return poses
