"""Poses by time."""

import bisect

from hybridloc_ros.geometry.pose import Pose


class PoseHistory:
    """Interpolates between poses up to `longest_gap` seconds apart, and extrapolates by up to `reach`."""

    def __init__(self, longest_gap: float, reach: float) -> None:
        self._longest_gap, self._reach = longest_gap, reach
        self.times: list[float] = []
        self._poses: list[Pose] = []

    def add(self, time: float, pose: Pose) -> None:
        """Add a pose, in any order. The first one for a time stands."""
        index = bisect.bisect_left(self.times, time)
        if self.times[index : index + 1] != [time]:
            self.times.insert(index, time)
            self._poses.insert(index, pose)

    def forget_before(self, time: float) -> None:
        """Drop what no look-up from `time` on needs."""
        count = max(bisect.bisect_left(self.times, time) - 2, 0)
        del self.times[:count], self._poses[:count]

    def before(self, time: float) -> float:
        """Return the time of the last pose before `time`, or else `time`."""
        index = bisect.bisect_left(self.times, time)
        return self.times[index - 1] if index else time

    def at(self, time: float) -> Pose | None:
        """Return the pose at a time, or None where there is none near enough."""
        times = self.times
        later = bisect.bisect_left(times, time - 1e-6)
        if later < len(times) and times[later] - time < 1e-6:
            return self._poses[later]
        if later == 0:
            return None
        earlier = later - 1
        if later == len(times) or times[later] - times[earlier] > self._longest_gap:
            if time - times[earlier] > self._reach:
                return None
            # Two poses close in time give a wild speed, so reach back at least as far as ahead.
            later, earlier = earlier, max(bisect.bisect_left(times, 2 * times[earlier] - time) - 1, 0)
            if earlier == later:
                return self._poses[later]
        share = (time - times[earlier]) / (times[later] - times[earlier])
        return self._poses[earlier].toward(self._poses[later], share)
