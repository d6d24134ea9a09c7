"""The first back end: an iterated Kalman update, in which each number counts by the probability that it is sound.

A number's error is Gaussian, or a detour, or gross. docs/tracking.md gives the three densities. The mixture is
resolved by expectation propagation: each number is judged against the prior and all the others.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.tuning import OUTLIERS

_MOST_ITERATIONS, _MOST_ROUNDS = 6, 20
_LEAST_WEIGHT = 1e-6
_SETTLED = 0.2  # standard deviations: what a further change of any weight may still do
_FAR = 36.0  # the squared innovation from which a number starts with no weight
_CANCELLING = 1e-2  # the share of the determinant below which a rank-one step would magnify rounding
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Noise(NamedTuple):
    """Of m measured numbers.

    Errors enter at k = m + p places: at each number, and along p `paths` that several numbers share.
    """

    variances: Array  # (m,)
    shares: Array  # (m,) how much of an independent measurement each is
    blocked: Array  # (k,) the probability of a detour, before the reading
    scales: Array  # (k,) of the detours' Lomax distribution,
    tails: Array  # (k,) and its tail: the mean of log(1 + detour / scale)
    paths: Array | None = None  # (m, p) how a detour on each moves the numbers

    @classmethod
    def white(cls, variances: Array) -> "Noise":
        """Describe independent numbers that make no detours."""
        return cls(
            variances, np.ones(len(variances)), np.zeros(len(variances)), *np.ones((2, len(variances)))
        )


class Judgement(NamedTuple):
    """What the prior and the other numbers make of each of k errors."""

    precision: Array  # (m, m) the inverse of the innovations' covariance S, with the doubtful widened
    misses: Array  # (k,) measured less expected
    spreads: Array  # (k,) the variances of those, were they sound
    sound: Array  # (k,) the probability that it is Gaussian
    blocked: Array  # (k,) and that it is a detour
    added: Array  # (k,) the variance by which it was widened
    costs: Array  # (k,) minus twice the log-likelihood of each, given the others
    cost: float  # and that of all


class Update(NamedTuple):
    """How m numbers corrected n unknowns."""

    jacobian: Array  # (m, n) H
    innovations: Array  # (m,) v
    gain: Array  # (n, m) K
    step: Array  # (n,)
    judgement: Judgement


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
        noise: Of the numbers.
        is_linear: Tells whether a change of the step is too small to linearize again for.
    """
    prior, step = gaussian.mean, None
    for _ in range(_MOST_ITERATIONS):
        residuals, jacobian = linearize(gaussian.mean)
        innovations = -residuals if step is None else jacobian @ step - residuals
        links = jacobian @ gaussian.covariance
        judgement = _judge(innovations, links @ jacobian.T, noise)
        gain = links.T @ judgement.precision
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
    return Update(jacobian, innovations, gain, step, judgement)


def _judge(innovations: Array, predicted: Array, noise: Noise) -> Judgement:
    """Settle the weights one at a time, the worst first: an outlier makes its neighbours miss too."""
    count, (variances, shares, *_, paths) = len(innovations), noise
    thinning, spreads = variances / shares - variances, predicted.diagonal() + variances
    far = innovations * innovations > _FAR * spreads
    added = spreads * (far if paths is None else far & ~paths.any(axis=1)) / _LEAST_WEIGHT
    covariance, floors = predicted + np.diag(variances + thinning), variances
    gross = np.full(count, OUTLIERS.gross_share)
    if paths is not None:
        none = np.zeros(paths.shape[1])
        thinning, added, gross = np.append(thinning, none), np.append(added, none), np.append(gross, none)
        floors = np.append(variances, 1 / ((1 / variances) @ (paths * paths)))
    precision, pulls, cost = _inverted(covariance, added, innovations, paths)

    for rounds in range(_MOST_ROUNDS + 1):
        widened = 1 / precision.diagonal()
        misses, spreads = pulls * widened, np.maximum(widened - added - thinning, floors)
        squares = misses * misses / spreads
        sound, blocked, weights, density = _posterior(misses, spreads, squares, floors, gross, noise)
        changes = abs(spreads / (spreads + added) - weights) * (1 + np.sqrt(squares))
        worst = (changes * (2 + np.log(1 / weights))).argmax()
        if changes[worst] < _SETTLED or rounds == _MOST_ROUNDS:
            break
        more, column = spreads[worst] * (1 / weights[worst] - 1) - added[worst], precision[worst]
        ratio = 1 + more * column[worst]
        added[worst] += more
        if ratio < _CANCELLING:
            precision, pulls, cost = _inverted(covariance, added, innovations, paths)
            continue
        cost += math.log(ratio) - more / ratio * pulls[worst] ** 2
        pulls = pulls - more / ratio * pulls[worst] * column
        precision = precision - more / ratio * column[:, None] * column

    # Take out what the widened Gaussians charge each place, and put in what its mixture does.
    thinned = spreads + thinning
    mixture = np.log(thinned) - 2 * np.log(density) * spreads / thinned
    cost += float((mixture - misses * misses / widened - np.log(widened)).sum())
    return Judgement(precision[:count, :count], misses, spreads, sound, blocked, added, mixture, cost)


def _inverted(
    covariance: Array, added: Array, innovations: Array, paths: Array | None
) -> tuple[Array, Array, float]:
    """Widen each place by `added`. Return the precision (k, k), the pulls (k,) and the Gaussian's cost."""
    count = len(innovations)
    covariance = covariance + np.diag(added[:count])
    if paths is not None:
        covariance += (paths * added[count:]) @ paths.T
    precision = np.linalg.inv(covariance)
    pulls = precision @ innovations
    cost = float(innovations @ pulls + np.linalg.slogdet(covariance)[1])
    if paths is None:
        return precision, pulls, cost
    places = np.hstack([np.eye(count), paths])
    return places.T @ precision @ places, pulls @ places, cost


def _posterior(
    misses: Array, spreads: Array, squares: Array, variances: Array, gross: Array, noise: Noise
) -> tuple[Array, Array, Array, Array]:
    """Return the probabilities of sound and of blocked, the weights, and the densities over a Gaussian's peak."""
    sigmas, reach = np.sqrt(spreads), spreads + OUTLIERS.gross_size**2 * variances
    sound = (1 - noise.blocked) * np.exp(-squares / 2)
    wild = gross * (_ROOT_TWO_PI / math.pi) * np.sqrt(spreads * reach) / (reach + misses * misses)
    sizes = noise.scales + sigmas
    onset = 1 + np.tanh(0.85 * misses / sigmas)  # twice the Gaussian's distribution function, nearly
    blocked = noise.blocked * (_ROOT_TWO_PI / 2) * onset * sigmas / (sizes * noise.tails)
    blocked /= (1 + np.maximum(misses, 0) / sizes) ** (1 + 1 / noise.tails)
    density = sound + wild + blocked + 1e-300
    # A detour says something of a place that is less sure than detours are long.
    vague = spreads / (spreads + noise.scales * noise.scales + misses * misses)
    weights = np.minimum((sound + blocked * vague * vague) / density + _LEAST_WEIGHT, 1.0)
    return sound / density, blocked / density, weights, density
