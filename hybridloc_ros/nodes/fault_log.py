"""Remembers since when each source has been at fault."""

from hybridloc_ros.measurements import Estimate


class FaultLog:
    """The faults in each robot's latest estimate."""

    def __init__(self) -> None:
        self._by_robot: dict[str, dict[str, tuple[float, str]]] = {}  # by source: since when, and why

    def note(self, estimate: Estimate) -> None:
        """Take a robot's next estimate. A fault keeps its first time while it lasts, even if its cause changes."""
        before = self._by_robot.get(estimate.robot, {})
        self._by_robot[estimate.robot] = {
            fault.source: (before.get(fault.source, (estimate.time,))[0], fault.cause)
            for fault in estimate.faults
        }

    def current(self) -> dict[str, str]:
        """Describe each source that is at fault for any robot."""
        faults = sorted((item for own in self._by_robot.values() for item in own.items()), reverse=True)
        return {source: f"at fault since {since:.1f} s: {cause}" for source, (since, cause) in faults}
