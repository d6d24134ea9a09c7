"""CLORIS on 100,000 nodes against 10,000. The kinds are 2D and 3D."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.cloris_accuracy import rmse_from_the_truth
from benchmarks.measuring import chosen, print_table
from hybridloc_ros import cloris
from hybridloc_ros.simulation.paper import network_problem

NETWORKS = {10_000: 5, 100_000: 1}  # how many of each size


def run(kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print the mean CPU time of each size, and its worst error over that of a descent from the truth."""

    def rows() -> Iterator[list[object]]:
        _solve(0, 2, 100)  # loads SciPy
        for dimension in (n for n in (2, 3) if chosen(f"{n}D", kinds)):
            times = []
            for node_count, count in ({100: 1, 1000: 1} if tiny else NETWORKS).items():
                seconds, ratios = np.transpose([_solve(seed, dimension, node_count) for seed in range(count)])
                times.append(seconds.mean())
                yield [f"{dimension}D", node_count, times[-1], times[-1] / times[0], ratios.max()]

    print_table(["space", "nodes", "time, s", "growth", "RMSE over that from the truth"], rows())


def _solve(seed: int, dimension: int, node_count: int) -> tuple[float, float]:
    problem = network_problem(np.random.default_rng(seed), dimension, 0.05, node_count)
    start = time.process_time()
    positions = cloris(*problem.measurements).positions
    return time.process_time() - start, problem.rmse(positions) / rmse_from_the_truth(problem)
