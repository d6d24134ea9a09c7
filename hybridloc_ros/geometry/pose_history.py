"""Poses by time."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from hybridloc_ros.geometry.pose import Pose


class PoseHistory:
    """Interpolates between poses up to `longest_gap` seconds apart, and extrapolates by up to `reach`."""

    def __init__(self, longest_gap: float, reach: float) -> None:
        self._longest_gap, self._reach = longest_gap, reach
        self.times: list[float] = []
        self.poses: list[Pose] = []

    def add(self, time: float, pose: Pose) -> None:
        """Add a pose, in any order. The first one for a time stands."""
        times = self.times
        if not times or time > times[-1]:
            times.append(time)
            self.poses.append(pose)
        elif times[index := bisect_left(times, time)] != time:
            times.insert(index, time)
            self.poses.insert(index, pose)

    def forget_before(self, time: float) -> None:
        """Drop what no look-up from `time` on needs, once a second's worth has gathered."""
        if len(self.times) > 2 and self.times[2] < time - 1.0:
            count = bisect_left(self.times, time) - 2
            del self.times[:count], self.poses[:count]

    def forget_after(self, time: float) -> None:
        """Drop the poses with later stamps."""
        first = bisect_right(self.times, time)
        del self.times[first:], self.poses[first:]

    def before(self, time: float) -> float:
        """Return the time of the last pose before `time`, or else `time`."""
        times = self.times
        if times and time > times[-1]:
            return times[-1]
        index = bisect_left(times, time)
        return times[index - 1] if index else time

    def at(self, time: float) -> Pose | None:
        """Return the pose at a time, or None where there is none near enough."""
        times = self.times
        later = bisect_left(times, time - 1e-6)
        if later < len(times) and times[later] - time < 1e-6:
            return self.poses[later]
        if later == 0:
            return None
        earlier = later - 1
        if later == len(times) or times[later] - times[earlier] > self._longest_gap:
            if time - times[earlier] > self._reach:
                return None
            # Two poses close in time give a wild speed, so reach back at least as far as ahead.
            later, earlier = earlier, max(bisect_left(times, 2 * times[earlier] - time) - 1, 0)
            if earlier == later:
                return self.poses[later]
        share = (time - times[earlier]) / (times[later] - times[earlier])
        return _toward(self.poses[earlier], self.poses[later], share)


def _toward(start: Pose, end: Pose, share: float) -> Pose:
    """Return `start.toward(end, share)`. In plain floats it takes half the time, and each measurement needs one."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = end.rotation.dot(start.rotation.T).tolist()
    x, y, z = zy - yz, xz - zx, yx - xy  # the axis, times twice the angle's sine
    length, cosine = math.hypot(x, y, z), xx + yy + zz - 1
    if cosine < -1.9:  # near a half turn, these no longer show the axis
        return start.toward(end, share)
    position = start.position + (end.position - start.position) * share
    if length < 1e-12:
        return Pose(position, start.rotation)
    x, y, z, angle = x / length, y / length, z / length, share * math.atan2(length, cosine)
    s, c = math.sin(angle), math.cos(angle)
    kx, ky, kz = (1 - c) * x, (1 - c) * y, (1 - c) * z
    turn = (
        (c + kx * x, kx * y - s * z, kx * z + s * y),
        (kx * y + s * z, c + ky * y, ky * z - s * x),
        (kx * z - s * y, ky * z + s * x, c + kz * z),
    )
    return Pose(position, np.array(turn).dot(start.rotation))
