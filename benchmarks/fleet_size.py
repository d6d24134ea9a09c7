"""What a robot of a distributed team spends and sends as the team grows, in a simulated warehouse."""

import time
from collections.abc import Iterator

from benchmarks.datasets import Dataset
from benchmarks.measuring import print_table
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.groups import central_tracker
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.simulation.warehouse import Warehouse

SIDES = {
    10: 5,
    50: 10,
    500: 28,
}  # by robots: the floor grows with the team, so that each has teammates as near
SECONDS = 4
COMPARED, COMPARED_SECONDS = 50, 20


def run(tiny: bool = False) -> None:
    """Run all peers in one process, with their reports as text. Then compare the error with the central one."""

    def rows() -> Iterator[list[object]]:
        seconds = 2 if tiny else SECONDS
        for robots, side in ({3: 3} if tiny else SIDES).items():
            data = _recorded(Warehouse(side, robots), seconds)
            peers = PeerNetwork(Scene(data.site))
            cpu, scores = _tracked(peers, data)
            each = (
                amount / (robots * seconds) for amount in (1e3 * cpu, peers.reports, peers.characters / 1e3)
            )
            yield [robots, *each, scores["rmse"]]

    print_table(["robots", "for each robot and second: CPU ms", "reports", "kB", "RMSE (m)"], rows())

    data = (
        _recorded(Warehouse(3, 3), 2)
        if tiny
        else _recorded(Warehouse(SIDES[COMPARED], COMPARED), COMPARED_SECONDS)
    )
    central, peers = (_tracked(form(Scene(data.site)), data)[1] for form in (central_tracker, PeerNetwork))
    errors = peers["rmse"], central["rmse"], peers["rmse"] / central["rmse"], f"{peers['within_95']:.0%}"
    print_table(["robots", "RMSE (m)", "central", "ratio", "inside 95%"], [[len(data.truth), *errors]])


def _recorded(warehouse: Warehouse, seconds: float) -> Dataset:
    return Dataset(
        "warehouse", warehouse.site, list(warehouse.measurements(seconds)), warehouse.truth(seconds)
    )


def _tracked(tracker: Estimator, data: Dataset) -> tuple[float, dict[str, float]]:
    start = time.process_time()
    estimates = list(replay(tracker, data.messages))
    return time.process_time() - start, data.scores(estimates)
