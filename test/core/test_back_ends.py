"""The Kalman update, the chain solver and the descent, against dense algebra."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.dense import DenseFit
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.kalman import Noise, update
from hybridloc_ros.core.least_squares import Block
from hybridloc_ros.core.losses import loss, weights
from hybridloc_ros.core.outliers import without_outliers
from hybridloc_ros.core.variables import HELD, Variable

PLACE, BIAS = Variable("place", 0, (1.0, 2.0, 0.0, 3.0)), Variable("bias", 0, (0.5, 0.5))
ERROR = Variable("error", 0, (0.3,), lifetime=2.0)
BEACONS = np.array([[0.0, 0], [8, 0], [8, 6], [0, 6], [4, 9], [-3, 3]])


def correlated(rng, *variables):
    gaussian = Gaussian()
    gaussian.enter(variables)
    root = rng.normal(size=(len(gaussian.layout.free),) * 2)
    gaussian.covariance[:-1, :-1] = root @ root.T + np.eye(len(root))
    gaussian.move(rng.normal(size=len(root) + 1))
    return gaussian


def moments(gaussian):
    return gaussian.mean[gaussian.layout.free], gaussian.covariance[:-1, :-1].copy()


def update_linearly(gaussian, matrix, measured, variances, shares):
    def linearize(values):
        return matrix @ values[gaussian.layout.free] - measured, np.pad(matrix, ((0, 0), (0, 1)))

    return update(gaussian, linearize, Noise.white(variances)._replace(shares=shares), lambda _: True)


def posterior(mean, covariance, matrix, measured, variances):
    """Use the information form, which the filter does not."""
    information = np.linalg.inv(covariance) + matrix.T / variances @ matrix
    vector = np.linalg.solve(covariance, mean) + matrix.T @ (measured / variances)
    return np.linalg.solve(information, vector), np.linalg.inv(information)


def ranges_from(position):
    rays = position - BEACONS
    lengths = np.linalg.norm(rays, axis=1)
    return lengths, rays / lengths[:, None]


@pytest.mark.parametrize("count", [1, 3, 12])
def test_an_update_is_the_dense_posterior(count):
    rng = np.random.default_rng(count)
    gaussian = correlated(rng, PLACE, BIAS)
    mean, covariance = moments(gaussian)
    matrix, (variances, shares) = rng.normal(size=(count, 5)), rng.uniform(0.3, 1, (2, count))
    measured = matrix @ mean + rng.normal(0, 0.3, count)
    result = update_linearly(gaussian, matrix, measured, variances, shares)
    expected = posterior(mean, covariance, matrix, measured, variances / shares)
    for found, right in zip(moments(gaussian), expected, strict=True):
        assert found == pytest.approx(right, abs=1e-8)
    spread, miss = matrix @ covariance @ matrix.T + np.diag(variances / shares), measured - matrix @ mean
    gaussian_cost = miss @ np.linalg.solve(spread, miss) + np.linalg.slogdet(spread)[1]
    assert result.judgement.cost == pytest.approx(gaussian_cost, abs=0.03 * count)  # 2% may be gross
    assert gaussian.value(PLACE.key)[2] == 0
    assert not gaussian.covariance[HELD].any()


def test_an_outlier_that_only_the_other_numbers_reveal_is_left_out():
    rng = np.random.default_rng(0)
    gaussian = correlated(rng, PLACE, BIAS)
    mean, covariance = moments(gaussian)
    matrix, variances = rng.normal(size=(30, 5)), np.full(30, 0.01)
    measured = matrix @ (mean + 1) + rng.normal(0, 0.05, 30) + 2 * np.eye(30)[0]
    result = update_linearly(gaussian, matrix, measured, variances, np.ones(30))
    assert (result.judgement.sound < 0.2).nonzero()[0].tolist() == [0]
    expected, _ = posterior(mean, covariance, matrix[1:], measured[1:], variances[1:])
    assert moments(gaussian)[0] == pytest.approx(expected, abs=0.01)


def test_an_iterated_update_reaches_the_most_probable_values():
    gaussian, start = Gaussian(), np.array([2.0, 2.0])
    gaussian.enter([Variable("place", 0, (2.0, 2.0))])
    gaussian.mean[1:] = start
    measured = ranges_from(np.array([3.0, 3.0]))[0] + np.random.default_rng(0).normal(0, 0.1, 6)

    def linearize(values):
        lengths, slopes = ranges_from(values[1:])
        return lengths - measured, np.pad(slopes, ((0, 0), (0, 1)))

    update(
        gaussian,
        linearize,
        Noise.white(np.full(6, 0.04)),
        lambda change: abs(change).max() < 1e-7,
    )
    best = least_squares(lambda at: np.r_[(ranges_from(at)[0] - measured) / 0.2, (at - start) / 2], start)
    assert gaussian.mean[1:] == pytest.approx(best.x, abs=1e-5)
    assert moments(gaussian)[1] == pytest.approx(np.linalg.inv(best.jac.T @ best.jac), abs=1e-6)


def test_prediction_is_the_dense_one():
    rng = np.random.default_rng(0)
    gaussian = correlated(rng, PLACE, BIAS, ERROR)
    mean, covariance = moments(gaussian)
    jacobian, noise = rng.normal(size=(4, 6)), np.diag([0.1, 0.2, 0.0, 0.3])
    jacobian[2] = 0
    rows = gaussian.unknowns(PLACE.key)
    gaussian.propagate(rows[None], np.append(rows, gaussian.unknowns(BIAS.key))[None], jacobian[None], noise)
    gaussian.fade(np.array([0.8]), np.array([0.09]))
    transition = np.diag([0, 0, 0, 1, 1, 0.8])
    transition[:3, :5] = jacobian[np.ix_([0, 1, 3], [0, 1, 3, 4, 5])]
    added = np.diag([0.1, 0.2, 0.3, 0, 0, 0.09 * (1 - 0.8**2)])
    assert moments(gaussian)[1] == pytest.approx(transition @ covariance @ transition.T + added)
    assert gaussian.value(ERROR.key) == pytest.approx(0.8 * mean[5])


def test_a_variable_leaves_by_marginalisation_and_returns_with_what_was_learned():
    gaussian = correlated(np.random.default_rng(0), BIAS, PLACE)
    mean, covariance = moments(gaussian)
    gaussian.leave({BIAS.key}, remember=True)
    assert moments(gaussian)[1] == pytest.approx(covariance[2:, 2:])
    gaussian.enter([BIAS, ERROR])
    assert moments(gaussian)[0] == pytest.approx(np.r_[mean[2:], mean[:2], 0])
    assert moments(gaussian)[1] == pytest.approx(block_diag(covariance[2:, 2:], covariance[:2, :2], 0.09))


@pytest.mark.parametrize("border", [0, 4])
@pytest.mark.parametrize("damping", [0.0, 2.0])
def test_the_chain_solver_on_links_of_unequal_size(border, damping):
    rng = np.random.default_rng(border)
    bounds = np.cumsum([0, *rng.integers(2, 7, 12)])
    size = bounds[-1] + border
    blocks = [Block(rng.normal(size=(size, 1)), np.ones((size, 1, 1)), np.arange(size)[:, None], 0.0)]
    for start, end in zip(bounds, bounds[2:], strict=False):
        unknowns = np.r_[start:end, HELD, bounds[-1] : size][None]
        blocks.append(Block(rng.normal(size=(1, 5)), rng.normal(size=(1, 5, unknowns.size)), unknowns, 0.0))
    rows = []
    for block in blocks:
        for slopes, unknowns in zip(block.jacobians, block.unknowns, strict=True):
            rows.append(slopes @ np.eye(size + 1)[unknowns, :-1])
    jacobian, errors = np.vstack(rows), np.concatenate([block.errors.ravel() for block in blocks])
    covariance = np.linalg.inv(jacobian.T @ jacobian + damping * np.eye(size))

    solver = ChainSolver(blocks, bounds, size, damping)
    assert solver.solution() == pytest.approx(-covariance @ jacobian.T @ errors)
    assert solver.border_covariance == pytest.approx(covariance[bounds[-1] :, bounds[-1] :])
    wanted = np.array([[[start, HELD, end - 1]] for start, end in pairwise(bounds)])
    padded = np.pad(covariance, (0, 1))
    assert solver.covariances(wanted) == pytest.approx(padded[wanted[..., None], wanted[:, :, None]])


def test_the_robust_weight_is_the_slope_of_the_loss():
    squares = np.geomspace(0.01, 1e4, 50)
    assert weights(squares) == pytest.approx((loss(squares + 1e-6) - loss(squares - 1e-6)) / 2e-6, abs=1e-6)


def test_a_dense_fit_from_afar_ignores_an_echo():
    measured = ranges_from(np.array([3.0, 3.0]))[0] + np.random.default_rng(0).normal(0, 0.05, 6)
    best = least_squares(lambda at: (ranges_from(at)[0] - measured)[1:], [3, 3]).x
    measured[0] += 2

    def residuals(position):
        lengths, slopes = ranges_from(position)
        return (lengths - measured) / 0.05, slopes / 0.05

    fit = DenseFit(residuals, np.add, np.array([6.0, 1.0]), 1e-6)
    assert fit.values == pytest.approx(best, abs=1e-3)
    assert (fit.weights < 0.2).nonzero()[0].tolist() == [0]


@pytest.mark.parametrize(("most", "mean"), [(0, 12.0), (1, 4.0), (2, 0.0), (5, 0.0)])
def test_outliers_are_dropped_worst_first_and_only_while_there_are_any(most, mean):
    readings = np.array([-1.0, 52, 1, 0, 20, 0])
    solve = lambda kept: (readings[kept].mean(), readings[kept] - readings[kept].mean())  # noqa: E731
    found, misses = without_outliers(solve, len(readings), most)
    assert (found, len(misses)) == (mean, 6 - min(most, 2))


@pytest.mark.parametrize("miss", [-9.0, -1.0, 0.5, 3.0, 9.0])
def test_a_lone_number_is_weighed_as_it_is_beside_an_unrelated_one(miss):
    def corrected(count):
        gaussian = Gaussian()
        gaussian.enter([BIAS])
        noise = Noise(*np.tile([[0.5], [0.7], [0.1], [2.0], [1.0]], count))
        result = update(
            gaussian, lambda _: (np.array([-miss, 0.0][:count]), np.eye(count, 3)), noise, lambda _: True
        )
        return (
            gaussian.mean[1],
            gaussian.covariance[0, 0],
            result.judgement.misses[0],
            result.judgement.sound[0],
        )

    assert corrected(1) == pytest.approx(corrected(2))
