"""What the simulation nodes share: they set off once they are heard."""

from abc import ABC, abstractmethod

from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.nodes.diagnostics import Health


class PlayingNode(ReportingNode, ABC):
    """Calls `play` in each period, from when it `is_heard`. That time is `start`."""

    def __init__(self, name: str, period: float) -> None:
        super().__init__(name)
        self.start: float | None = None
        self.create_timer(period, self._on_timer)

    @abstractmethod
    def is_heard(self) -> bool:
        """Tell whether something listens."""

    @abstractmethod
    def play(self, start: float, elapsed: float) -> None:
        """Publish what is due, `elapsed` seconds after the start."""

    def health(self) -> Health:
        """Say so while nothing listens."""
        if self.start is None and not self.is_heard():
            return Health(summary="waiting for a listener")
        return Health()

    def _on_timer(self) -> None:
        if self.start is not None:
            self.play(self.start, self.now() - self.start)
        elif self.is_heard():
            self.start = self.now()
