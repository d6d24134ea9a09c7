"""Runs a distributed team in one process, over a network that loses and delays reports."""

from collections import deque

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.team.divided import Divided
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.localization.team.tracking_peer import TrackingPeer
from hybridloc_ros.measurements import Estimate


class PeerNetwork(Divided[TrackingPeer]):
    """One peer for each robot. They share only the text of their reports, which is read in the next period at best.

    Args:
        scene: The whole team's.
        loss: The share of reports that never arrive. The same ones are lost in every run.
        delay: The seconds that the others take, beyond that.
        window: How old a measurement in a report may be.
    """

    def __init__(self, scene: Scene, loss: float = 0.0, delay: float = 0.0, window: float = WINDOW) -> None:
        self._loss, self._delay, self._random = loss, delay, np.random.default_rng(0)
        self.reports = self.characters = 0  # sent so far
        super().__init__(scene, [TrackingPeer(scene, name, window) for name in scene.robots])

    def estimates(self, now: float) -> list[Estimate]:
        """Deliver the reports that are due, and let each peer take its turn."""
        while self._under_way and self._under_way[0][0] < now - 1e-6:
            _, recipient, text = self._under_way.popleft()
            try:
                self.parts[self._numbers[recipient]].hear(Report.from_json(text), now)
            except InputError as error:
                self.scene.problems.add(str(error))
        estimates = [estimate for peer in self.parts for estimate in peer.estimates(now)]
        for recipient, report in (item for peer in self.parts for item in peer.reports().items()):
            text = report.to_json()
            self.reports, self.characters = self.reports + 1, self.characters + len(text)
            if self._random.random() >= self._loss:
                self._under_way.append((now + self._delay, recipient, text))
        self._gather_statuses()
        return estimates

    def _restart(self) -> None:
        super()._restart()
        self._under_way: deque[tuple[float, str, str]] = deque()  # when each arrives, for whom, and what
