import numpy as np
import pytest

from hybridloc_ros import cloris
from hybridloc_ros.simulation.paper import network_problem
from hybridloc_ros.solvers.network.arguments import centred_cost
from hybridloc_ros.solvers.network.locality import LARGE, part_around, renumbered
from hybridloc_ros.solvers.network.refinement import descend


@pytest.fixture(scope="module")
def problem():
    return network_problem(np.random.default_rng(0), 2, 0.05, LARGE + 500)


@pytest.mark.parametrize("relaxed", [False, True])
def test_renumbering_and_blocks_change_no_gradient(problem, relaxed):
    sigmas = 0.05 * problem.ranges, np.linspace(0.01, 0.1, len(problem.bearings))
    cost, origin = centred_cost(*problem.measurements, *sigmas)
    positions = problem.truth - origin
    expected = cost.gradient(cost.misses(cost.offsets(positions), relaxed=relaxed), cost.weights)
    local, indices = renumbered(cost)
    found = local.gradient_at(positions[np.argsort(indices)], local.weights, relaxed=relaxed)
    assert np.allclose(found[indices], expected)
    gaps = [np.ptp(each.edges[each.between_nodes], axis=1).mean() for each in (local, cost)]
    assert gaps[0] < gaps[1] / 10


def test_a_part_has_the_gradient_of_the_whole(problem):
    cost, origin = centred_cost(*problem.measurements)
    positions, chosen = problem.truth - origin, np.arange(cost.node_count) < 3
    part, inside = part_around(cost, chosen, positions)
    assert inside[:3].all()
    assert part.node_count < cost.node_count / 10
    whole = cost.gradient_at(positions, cost.weights)
    assert np.allclose(part.gradient_at(positions[inside], part.weights), whole[inside])
    assert part_around(cost, ~chosen, positions) is None


@pytest.mark.parametrize("warm", [False, True])
def test_a_large_network_comes_back_in_the_callers_order(problem, warm):
    cost, origin = centred_cost(*problem.measurements)
    reference = descend(cost, problem.truth - origin) + origin
    found = cloris(*problem.measurements, initial=problem.truth if warm else None).positions
    assert problem.rmse(found) < 1.01 * problem.rmse(reference)
