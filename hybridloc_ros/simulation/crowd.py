"""Any number of robots standing on a floor, which range to their neighbours and to a few beacons."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.peer import PeerLocalizer
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.measurements import Estimate, Range
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site

_SPACING, _SIGMA = 2.0, 0.03
_ROBOT_REACH, _BEACON_REACH = 3.3, 4.2


class Crowd:
    """The floor grows with the team, so that each robot keeps about seven neighbours and three beacons."""

    def __init__(self, count: int, seed: int = 0) -> None:
        rng, columns = np.random.default_rng(seed), math.ceil(math.sqrt(count))
        cells = np.array([divmod(index, columns) for index in range(count)])
        self.positions = np.column_stack(
            [_SPACING * (cells + rng.uniform(-0.25, 0.25, cells.shape)), np.zeros(count)]
        )
        lines = np.arange(-0.5, columns + 1, 2) * _SPACING
        beacons = np.array([[x, y, 0.0] for x in lines for y in lines])
        self.site = Site(
            {f"b{index}": Beacon(position) for index, position in enumerate(beacons)},
            {},
            {
                f"r{i}": Robot({f"radio{i}": RangeSensor(sigma=_SIGMA)}, base_frame=f"r{i}/base_link")
                for i in range(count)
            },
            planar=True,
        )
        # One end of each pair measures it. The noise is drawn once, so that there is one answer to agree on.
        robots = KDTree(self.positions)
        ends = [(i, f"radio{j}", self.positions[j]) for i, j in sorted(robots.query_pairs(_ROBOT_REACH))]
        ends += [
            (i, f"b{k}", at)
            for k, at in enumerate(beacons)
            for i in robots.query_ball_point(at, _BEACON_REACH)
        ]
        self._ranges = [
            Range(
                0.0, f"radio{i}", name, float(np.linalg.norm(self.positions[i] - at) + rng.normal(0, _SIGMA))
            )
            for i, name, at in ends
        ]

    def measurements(self, time: float) -> list[Range]:
        """Return every range, stamped `time`."""
        return [replace(reading, time=time) for reading in self._ranges]

    def run_peers(self, rounds: int, lose: Callable[[], bool] = lambda: False) -> list[Estimate]:
        """Run snapshot peers at 10 Hz, and return the last estimates."""
        scene = Scene(self.site)
        peers = {name: PeerLocalizer(scene, name) for name in scene.robots}
        for now in np.arange(rounds) / 10:
            for reading in self.measurements(now):
                peers[reading.sensor.replace("radio", "r")].add(reading)
            estimates = [estimate for peer in peers.values() for estimate in peer.estimates(now)]
            sent = [
                {to: report.to_json() for to, report in peer.reports().items()} for peer in peers.values()
            ]
            for to, text in (item for reports in sent for item in reports.items() if not lose()):
                peers[to].hear(Report.from_json(text), now)
        return estimates
