"""One trial of each example with 4 sensors. Each returns the mean squared error of a sensor, by method."""

from functools import cache
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.simulation.paper import NetworkProblem, measure, measure_network
from hybridloc_ros.solvers.baselines.cramer_rao import paper_bound
from hybridloc_ros.solvers.baselines.huang import HuangModel, angle_errors
from hybridloc_ros.solvers.baselines.network_relaxations import biswas_sdp, disk_relaxation
from hybridloc_ros.solvers.cloris import cloris

SENSORS = 4
NETWORKS = 50  # the paper takes turns on a fixed set of networks, which it does not publish


def relaxations(trial: int, dimension: int, eta: float) -> dict[str, float]:
    """Give the range-only method 13 beacons, and the hybrid ones the same places with 5 turned into markers."""
    hybrid = _draw(trial, dimension, eta, 13, 5)
    positions = _with_and_without_bearings(_draw(trial, dimension, eta, 13, 0), hybrid)
    if dimension == 2:
        positions["Biswas-style SDP"] = biswas_sdp(*hybrid.measurements)
    return _squared_errors(hybrid, positions)


def refinements(trial: int, dimension: int, eta: float) -> dict[str, float]:
    """Refine CLORIS's answer on its own cost and on Huang's likelihood, beside both Cramer-Rao bounds."""
    problem = _draw(trial, dimension, eta, 13, 5)
    positions = _with_and_without_bearings(_draw(trial, dimension, eta, 13, 0), problem)
    model = HuangModel(*problem.measurements, **_empirical_sigmas(trial % NETWORKS, eta))
    positions["CLORIS, refined"] = cloris(*problem.measurements, initial=positions["CLORIS"]).positions
    positions["Huang's ML"] = model.refine(positions["CLORIS"])
    own_bound = paper_bound(problem.truth, problem.anchors, problem.range_edges, problem.bearing_edges, eta)
    return _squared_errors(problem, positions) | {
        "Huang's bound": float(np.trace(model.bound(problem.truth))) / SENSORS,
        "bound for this noise": float(np.trace(own_bound)) / SENSORS,
    }


def anchor_counts(trial: int, dimension: int, anchor_count: float) -> dict[str, float]:
    """At eta 0.2, turn one of the anchors into a marker for CLORIS."""
    ranged, hybrid = (_draw(trial, dimension, 0.2, int(anchor_count), markers) for markers in (0, 1))
    return _squared_errors(hybrid, _with_and_without_bearings(ranged, hybrid))


def _draw(trial: int, dimension: int, eta: float, anchor_count: int, marker_count: int) -> NetworkProblem:
    """Measure a network in which each sensor ranges to the others, and measures every anchor."""
    layout = np.random.default_rng([dimension, trial % NETWORKS, 1])
    points = layout.random((SENSORS + anchor_count, dimension))
    edges = np.array([(i, j) for i in range(SENSORS) for j in range(i + 1, len(points))])
    visual = edges[:, 1] >= len(points) - marker_count
    rng = np.random.default_rng([dimension, trial, 2])
    return measure_network(rng, points[:SENSORS], points[SENSORS:], edges[~visual], edges[visual], eta)


@cache
def _empirical_sigmas(network: int, eta: float) -> dict[str, Any]:
    """Learn each measurement's spread from many draws, as the paper does for Huang's likelihood."""
    problem, rng = _draw(network, 3, eta, 13, 5), np.random.default_rng([3, network, 3])
    spokes, rays = (
        np.tile(problem.offsets(e), (2000, 1, 1)) for e in (problem.range_edges, problem.bearing_edges)
    )
    azimuths, polars = angle_errors(rays, measure(rays, eta, rng)[1]).std(axis=0).T
    range_sigmas = measure(spokes, eta, rng)[0].std(axis=0)
    return {"range_sigmas": range_sigmas, "azimuth_sigmas": azimuths, "polar_sigmas": polars}


def _with_and_without_bearings(ranged: NetworkProblem, hybrid: NetworkProblem) -> dict[str, Array]:
    return {
        "range-only disks": disk_relaxation(*ranged.measurements[:4]),
        "CLORIS": cloris(*hybrid.measurements, refine=False).positions,
    }


def _squared_errors(problem: NetworkProblem, positions: dict[str, Array]) -> dict[str, float]:
    return {method: problem.rmse(found) ** 2 for method, found in positions.items()}
