"""Look-ups in the TF tree, without ROS, so that a replay can make them too."""

import math
from collections.abc import Iterable

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.measurements import StampedTransform, StaticTransform

_MEMORY = 10.0  # seconds, as in tf2
_REWIND = 2.0  # seconds by which a stamp must go back to count as a new beginning
_LONGEST_GAP, _REACH = 2.0, 0.5  # seconds over which a moving link is interpolated, and extrapolated


class _Link:
    """From one frame to its parent. Until it has moved it holds at all times, whichever topic it came on."""

    def __init__(self, parent: str, first: Pose, *, static: bool) -> None:
        self.parent, self.first, self.static = parent, first, static
        self.moved = False
        self.history = PoseHistory(_LONGEST_GAP, _REACH)

    def at(self, time: float | None) -> Pose | None:
        return self.history.at(time) if self.moved and time is not None else self.first


class TransformTree:
    """The static transforms heard so far, and the recent past of the links above some `frames`."""

    def __init__(self, frames: Iterable[str] = ()) -> None:
        self._frames = set(frames)
        self._links: dict[str, _Link] = {}  # by child
        self.followed = set(self._frames)  # the children whose stamped transforms are kept
        self.version = 0  # counts the changes of shape: a link has come, or has begun to move

    def add(self, transform: StaticTransform) -> None:
        """Add a fixed link, in place of any earlier one to the same child."""
        self._join(transform.child, _Link(transform.parent, transform.parent_from_child, static=True))

    def add_stamped(self, transform: StampedTransform) -> bool:
        """Add a link's pose at one time, and tell whether it is one of those followed."""
        time, pose, link = transform.time, transform.parent_from_child, self._links.get(transform.child)
        if transform.child not in self.followed or not math.isfinite(time):
            return False
        if link is None or link.static or link.parent != transform.parent:
            self._join(transform.child, link := _Link(transform.parent, pose, static=False))
        elif time < link.history.times[-1] - _REWIND:
            link.history = PoseHistory(_LONGEST_GAP, _REACH)
        if not (link.moved or same_pose(pose, link.first)):
            link.moved = True
            self.version += 1
        link.history.add(time, pose)
        link.history.forget_before(time - _MEMORY)
        return True

    def lookup(self, parent: str, child: str, time: float | None = None) -> Pose | None:
        """Return `parent_from_child`, or None if TF does not give it. With no time, links are as first heard."""
        if (path := self._path(parent, child)) is None:
            return None
        above_parent, above_child = (_compose(links, time) for links in path)
        if above_parent is None or above_child is None:
            return None
        return above_parent.inverse() @ above_child if path[0] else above_child

    def known_until(self, parent: str, child: str) -> float:
        """Return the newest time at which a look-up needs no extrapolation: infinity if nothing has moved."""
        up, down = self._path(parent, child) or ([], [])
        return min((link.history.times[-1] for link in up + down if link.moved), default=math.inf)

    def is_static(self, parent: str, child: str) -> bool:
        """Tell whether no link between two frames is from `/tf`."""
        up, down = self._path(parent, child) or ([], [])
        return all(link.static for link in up + down)

    def ancestors(self, frame: str) -> list[str]:
        """List `frame` and the frames above it, upward."""
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def _join(self, child: str, link: _Link) -> None:
        self._links[child] = link
        self.followed = {above for frame in self._frames for above in self.ancestors(frame)}
        self.version += 1

    def _path(self, first: str, second: str) -> tuple[list[_Link], list[_Link]] | None:
        """Return the links from each of two frames up to where they meet."""
        ones, others = self.ancestors(first), self.ancestors(second)
        if (shared := next((frame for frame in others if frame in ones), None)) is None:
            return None
        up, down = ones[: ones.index(shared)], others[: others.index(shared)]
        return [self._links[frame] for frame in up], [self._links[frame] for frame in down]


def same_pose(one: Pose, other: Pose) -> bool:
    """Tell whether two poses are copies, as from a publisher that repeats itself."""
    return bool(
        one.position.tolist() == other.position.tolist() and one.rotation.tolist() == other.rotation.tolist()
    )


def _compose(links: list[_Link], time: float | None) -> Pose | None:
    total = None
    for link in links:
        if (pose := link.at(time)) is None:
            return None
        total = pose @ total if total else pose
    return total or Pose()
