"""CLORIS from no guess, against a descent on the same cost that starts at the truth."""

import numpy as np

from benchmarks.measuring import print_table
from hybridloc_ros import cloris
from hybridloc_ros.simulation.paper import NetworkProblem, network_problem
from hybridloc_ros.solvers.network.arguments import centred_cost
from hybridloc_ros.solvers.network.refinement import descend

NETWORKS = {20: 200, 100: 100, 1000: 20, 10_000: 3}  # how many of each size


def run() -> None:
    """Print the errors of both for each size of network."""
    rows = []
    for dimension in (2, 3):
        for node_count, count in NETWORKS.items():
            errors = np.array([_errors(seed, dimension, node_count) for seed in range(count)])
            ours, reference = np.sqrt((errors**2).mean(axis=0))
            ratios = errors[:, 0] / errors[:, 1]
            within = f"{(ratios <= 1.05).sum()} of {count}"
            rows.append([f"{dimension}D", node_count, ours, reference, within, ratios.max()])
    print_table(["space", "nodes", "RMSE", "RMSE from the truth", "networks within 5%", "worst ratio"], rows)


def _errors(seed: int, dimension: int, node_count: int) -> tuple[float, float]:
    problem = network_problem(np.random.default_rng(1000 + seed), dimension, 0.05, node_count)
    return problem.rmse(cloris(*problem.measurements).positions), rmse_from_the_truth(problem)


def rmse_from_the_truth(problem: NetworkProblem) -> float:
    """Return the error of the minimum that a descent from the true positions reaches."""
    cost, origin = centred_cost(*problem.measurements)
    return problem.rmse(descend(cost, problem.truth - origin) + origin)
