"""The first back end: an iterated Kalman update that weighs outliers down."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.tuning import TUNING

_MOST_ITERATIONS = 6
_LEAST_WEIGHT = 1e-8


class Noise(NamedTuple):
    """Of m measured numbers."""

    variances: Array
    shares: Array  # how much of an independent measurement each is
    skews: Array  # as `Factor.skew`


class Update(NamedTuple):
    """How m numbers corrected n unknowns."""

    jacobian: Array  # (m, n) H
    innovations: Array  # (m,) v
    precision: Array  # (m, m) the inverse of the innovations' covariance S, with outliers widened
    gain: Array  # (n, m) K
    step: Array  # (n,)
    squares: Array  # (m,) each one's squared miss of what the prior and the others expect, whitened
    spreads: Array  # (m,) the variances that whitened them
    weights: Array  # (m,) that the robust loss gave
    detours: Array  # (m,) the variances added to those that seemed too large
    noise: Noise  # as given

    def cost(self) -> float:
        """Return minus twice the log-likelihood, with the robust loss for what widening charged the outliers."""
        gaussian = self.innovations @ self.precision @ self.innovations - np.linalg.slogdet(self.precision)[1]
        capped = np.minimum(losses.loss(self.squares), TUNING.outlier_cost)
        charged = losses.weights(self.squares) * self.squares
        return float(gaussian + (np.log(self.weights) + self.noise.shares * (capped - charged)).sum())


def update(
    gaussian: Gaussian,
    linearize: Callable[[Array], tuple[Array, Array]],
    noise: Noise,
    is_linear: Callable[[Array], bool],
) -> Update:
    """Correct a Gaussian by m measured numbers.

    Args:
        gaussian: The prior, which becomes the posterior.
        linearize: From values to the residuals (m,) and their Jacobian, indexed like the covariance.
        noise: Of the numbers. One with almost no share is only judged.
        is_linear: Tells whether a change of the step is too small to linearize again for.
    """
    prior, step = gaussian.mean, None
    for _ in range(_MOST_ITERATIONS):
        residuals, jacobian = linearize(gaussian.mean)
        innovations = -residuals if step is None else jacobian @ step - residuals
        links = jacobian @ gaussian.covariance
        precision, squares, spreads, weights, detours = _judge(innovations, links @ jacobian.T, noise)
        gain = links.T @ precision
        step, last = gain @ innovations, step
        assert step is not None
        gaussian.mean = prior
        gaussian.move(step)
        if is_linear(step if last is None else step - last):
            break
    covariance = gain @ links
    np.subtract(gaussian.covariance, covariance, out=covariance)
    gaussian.covariance = covariance + covariance.T
    gaussian.covariance *= 0.5
    assert step is not None
    return Update(jacobian, innovations, precision, gain, step, squares, spreads, weights, detours, noise)


def _judge(innovations: Array, predicted: Array, noise: Noise) -> tuple[Array, Array, Array, Array, Array]:
    """Weigh each number against the prior alone, and then against the prior and the other numbers."""
    if len(innovations) == 1:
        return _judge_one(innovations.item(), predicted.item(), *(part.item() for part in noise))
    variances, shares, skews = noise
    spreads = predicted.diagonal() + variances
    weights, detours = losses.weights(innovations * innovations / spreads) + _LEAST_WEIGHT, 0 * variances
    for attempt in range(3):
        widened = (variances + detours) / shares + spreads * np.maximum(1 / weights - 1, 0)
        precision = np.linalg.inv(predicted + np.diag(widened))
        alone = 1 / precision.diagonal()
        spreads, misses = np.maximum(alone - widened, 0) + variances, precision @ innovations * alone
        squares = misses * misses / spreads
        revised = losses.weights(squares) + _LEAST_WEIGHT
        if not attempt:
            detours = skews * np.maximum(misses - TUNING.detour_onset * np.sqrt(spreads), 0) ** 2
        if attempt == 2 or (abs(revised - weights).max() < 0.05 and (attempt or not detours.any())):
            break
        weights = revised
    return precision, squares, spreads, weights, detours


def _judge_one(
    miss: float, predicted: float, variance: float, share: float, skew: float
) -> tuple[Array, Array, Array, Array, Array]:
    """Do the same in plain floats for a lone number, which is all that most epochs of a slow radio have."""
    spread = max(predicted, 0.0) + variance
    square = miss * miss / spread
    weight = (1.0 if square <= losses.KNEE else float(losses.weights(np.array(square)))) + _LEAST_WEIGHT
    detour = skew * max(miss - TUNING.detour_onset * spread**0.5, 0.0) ** 2
    widened = (variance + detour) / share + spread * max(1 / weight - 1, 0.0)
    numbers = np.array([[1 / (predicted + widened)], [square], [spread], [weight], [detour]])
    return numbers[:1], numbers[1], numbers[2], numbers[3], numbers[4]
