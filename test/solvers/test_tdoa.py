import numpy as np
import pytest
from scipy.optimize import least_squares

from hybridloc_ros.simulation.tdoa_problems import LAYOUTS, PAIRINGS, SIGMA, tdoa_problem
from hybridloc_ros.solvers.tdoa import tdoa_fix

BOX = np.array([[x, y, z] for x in (0, 8.0) for y in (0, 6) for z in (0.2, 3)])
CEILING = np.array([[0, 0, 3], [8, 0, 3], [8, 6, 3], [0, 6, 3], [4, 1, 3], [3, 5, 3.0]])
TAG = np.array([3.0, 2.0, 1.0])


def chain(count):
    return np.column_stack([np.arange(count), np.roll(np.arange(count), 1)])


def exact(beacons, pairs, errors=0.0):
    arrivals = np.linalg.norm(beacons - TAG, axis=1) + errors
    return beacons, pairs, arrivals[pairs[:, 0]] - arrivals[pairs[:, 1]]


@pytest.mark.parametrize(
    "pairs",
    [chain(8), chain(8)[1:], [[k, 0] for k in range(1, 8)], [[0, 7], [1, 4], [2, 3], [5, 6], [5, 6]]],
    ids=["loop", "open chain", "one reference", "disjoint"],
)
@pytest.mark.parametrize("height", [None, 1.0])
def test_exact_with_any_pairs(pairs, height):
    fix = tdoa_fix(*exact(BOX, np.array(pairs)), 0.01, height=height)
    assert (fix.status, fix.left_out) == ("ok", ())
    assert fix.position == pytest.approx(TAG[: 3 if height is None else 2], abs=1e-3)


def test_no_worse_minimum_than_descent_from_the_truth_and_a_covariance_that_holds():
    rng, inside = np.random.default_rng(0), []
    for problem in (tdoa_problem(rng, layout, pairs) for layout in LAYOUTS for pairs in 20 * PAIRINGS):
        fix = tdoa_fix(*problem.measurements, SIGMA, height=problem.height)
        local = least_squares(problem.residuals, problem.truth, problem.jacobian, method="lm")
        assert (problem.residuals(fix.position) ** 2).sum() < 2 * local.cost + 0.1
        if fix.status == "ok":
            error = fix.position - problem.truth
            inside.append(error @ np.linalg.solve(fix.covariance, error) < {2: 5.991, 3: 7.815}[len(error)])
    assert len(inside) > 200
    assert 0.92 < np.mean(inside) < 0.99


def test_the_covariance_does_not_depend_on_how_the_arrivals_are_paired():
    units = (TAG - BOX) / np.linalg.norm(TAG - BOX, axis=1, keepdims=True)
    with_clock = np.column_stack([units, np.ones(8)]) / 0.05
    for pairs in (chain(8), np.array([[k, 3] for k in (0, 1, 2, 4, 5, 6, 7)]), np.tile(chain(8), (3, 1))):
        fix = tdoa_fix(*exact(BOX, pairs), 0.05, own_sigmas=1e-4)
        assert fix.covariance == pytest.approx(np.linalg.inv(with_clock.T @ with_clock)[:3, :3], abs=1e-5)


def test_level_beacons_give_a_mirror_image_and_bounds_choose():
    measured = exact(CEILING, chain(6))
    fix = tdoa_fix(*measured, 0.02)
    assert fix.status == "mirror"
    assert [*fix.position, *fix.alternative] == pytest.approx([3, 2, 1, 3, 2, 5], abs=0.01)
    above = tdoa_fix(*measured, 0.02, bounds=np.array([[0, 0, 3], [8, 6, 6]]))
    assert (above.status, above.position[2]) == ("ok", pytest.approx(5, abs=0.01))


@pytest.mark.parametrize("beacon", range(8))
def test_a_blocked_beacon_or_one_wild_difference_is_left_out(beacon):
    blocked = tdoa_fix(*exact(BOX, chain(8), 2.0 * (np.arange(8) == beacon)), 0.05)
    assert (blocked.status, blocked.left_out) == ("ok", (beacon,))
    assert blocked.position == pytest.approx(TAG, abs=0.01)

    beacons, pairs, differences = exact(BOX, chain(8))
    differences[beacon] += 30
    wild = tdoa_fix(beacons, pairs, differences, 0.05)
    assert (wild.status, wild.left_out) == ("ok", ())
    assert wild.position == pytest.approx(TAG, abs=0.01)


def test_an_outlier_among_too_few_is_a_conflict_that_the_covariance_admits():
    fix = tdoa_fix(*exact(BOX[[0, 3, 5, 6, 7]], chain(5), [0, 0, 0, 0, 1.5]), 0.02)
    error = fix.position - TAG
    assert (fix.status, fix.left_out) == ("conflict", ())
    assert np.linalg.norm(error) > 0.3
    assert error @ np.linalg.solve(fix.covariance, error) < 7.815


@pytest.mark.parametrize(
    ("beacons", "pairs", "status"),
    [
        (BOX, np.empty((0, 2), int), "too_few"),
        (BOX, chain(3), "too_few"),
        (np.array([[x, 0, 3.0] for x in range(6)]), chain(6), "collinear"),
        (np.zeros((5, 3)), chain(5), "collinear"),
    ],
)
def test_poor_geometry_is_never_a_confident_point(beacons, pairs, status):
    fix = tdoa_fix(*exact(beacons, pairs), 0.05)
    assert fix.status == status
    assert np.isfinite(fix.position).all()
    assert np.linalg.eigvalsh(fix.covariance)[0] >= 1
