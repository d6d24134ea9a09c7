"""Corrects a belief by one epoch's rows: an iterated Kalman update that weighs outliers down."""

from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core import losses
from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.geometry.rotations import heading
from hybridloc_ros.localization.residuals import Residuals
from hybridloc_ros.localization.tracking.belief import BLOCK, YAW, Belief
from hybridloc_ros.localization.tracking.epochs import Batch
from hybridloc_ros.localization.tracking.motion import SIZE

_MOST_ITERATIONS = 6
_OUTLIER_COST = 12.0  # one reading in ten or twenty, spread over a few metres
_LOOSE_HEADING = 0.3**2
_NOISE_PACE, _NOISE_LIMITS = 0.02, (0.25, 10.0)  # for the factors on the variances that the site states
_MOTION = np.arange(12)


class _Verdict(NamedTuple):
    precision: Array  # the inverse covariance of the innovations, with outliers widened
    squares: Array  # each row's squared miss of what the prior and all the other rows expect, whitened
    spreads: Array  # the variances that whitened them
    cost: float


def correct(belief: Belief, batch: Batch, steps: Array, free: Array) -> Array:
    """Update the belief, its cost and its noise figures. Return for each row whether it fitted."""
    prior, covariance = (belief.states, belief.compasses, belief.biases), belief.covariance
    variances, step = _variances(belief, batch), _turn_to_markers(belief, batch)
    if step.any():
        belief.nudge(step)
    for _ in range(_MOST_ITERATIONS):
        residuals, jacobian = _linearize(belief, batch, free)
        innovations, links = jacobian @ step - residuals.errors, jacobian @ covariance
        verdict = _judge(innovations, links @ jacobian.T, variances, batch.shares)
        step, last = (verdict.precision @ innovations) @ links, step
        belief.states, belief.compasses, belief.biases = prior
        belief.nudge(step)
        if _is_linear(step - last, batch, residuals):
            break

    gain = links.T @ verdict.precision
    covariance = covariance - gain @ links
    belief.covariance = (covariance + covariance.T) / 2
    belief.cost += verdict.cost

    own = np.arange(belief.first_bias).reshape(-1, BLOCK)[:, :SIZE]
    sensed = jacobian.T[own]
    weighed, back = sensed @ verdict.precision, sensed.swapaxes(1, 2)
    belief.agility = belief.agility.corrected(
        steps, weighed @ innovations, weighed @ back, np.eye(SIZE) - gain[own] @ back
    )
    fitted = losses.weights(verdict.squares) > losses.REJECTED
    _learn_noise(belief, batch, verdict, variances * fitted)
    return np.asarray(fitted)


def _learn_noise(belief: Belief, batch: Batch, verdict: _Verdict, variances: Array) -> None:
    """Move each sensor's noise toward what its rows show. Give an outlier a variance of zero."""
    surprise = (np.minimum(verdict.squares, 9) - 1) * variances / verdict.spreads * batch.shares
    change = np.bincount(batch.rows["slots"][:, 0], _NOISE_PACE * surprise, len(belief.biases))
    belief.noise_factors = (belief.noise_factors * np.exp(change)).clip(*_NOISE_LIMITS)


def _variances(belief: Belief, batch: Batch) -> Array:
    """Return the rows' noise. With a loose heading, a lever swings further than its Jacobian says."""
    rows = batch.rows
    looseness = np.minimum(np.append(belief.heading_variances, 0) ** 2 / 4, 0.5)[batch.bodies]
    levers, arms = ((rows[end][:, :2] ** 2).sum(axis=1) for end in ("lever", "point"))
    swing = (levers * looseness[0] + arms * looseness[1]) * ~rows["angular"]
    return np.asarray(rows["sigma"] ** 2 * belief.noise_factors[rows["slots"][:, 0]] + swing)


def _linearize(belief: Belief, batch: Batch, free: Array) -> tuple[Residuals, Array]:
    residuals, by_observer, by_target = batch.residuals(belief.states, belief.biases, free)
    jacobian = np.zeros((len(batch.rows), len(belief.covariance)))
    each = np.arange(len(batch.rows))[:, None]
    jacobian[each, batch.bodies[0, :, None] * BLOCK + _MOTION] = by_observer
    if (batch.bodies[1] != FIXED).any():
        jacobian[each, batch.bodies[1, :, None].clip(0) * BLOCK + _MOTION] += by_target
    jacobian[each, belief.first_bias + batch.rows["slots"]] = residuals.by_bias
    return residuals, jacobian


def _judge(innovations: Array, predicted: Array, variances: Array, shares: Array) -> _Verdict:
    """Weigh each row against the prior alone, and then against the prior and the other rows."""
    spreads = predicted.diagonal() + variances
    weights = np.maximum(losses.weights(innovations**2 / spreads), 1e-8)
    for attempt in range(3):
        noise = variances / shares + spreads * (1 / weights - 1)
        joint = predicted + np.diag(noise)
        precision = np.linalg.inv(joint)
        spreads = np.maximum(1 / precision.diagonal() - noise, 0) + variances
        squares = (precision @ innovations / precision.diagonal()) ** 2 / spreads
        revised = np.maximum(losses.weights(squares), 1e-8)
        if attempt == 2 or abs(revised - weights).max() < 0.05:
            break
        weights = revised
    # The Gaussian's cost, with the robust loss in place of what widening charged for each outlier.
    cost = innovations @ precision @ innovations + np.linalg.slogdet(joint)[1]
    capped = np.minimum(losses.loss(squares), _OUTLIER_COST)
    cost += (np.log(weights) + shares * (capped - revised * squares)).sum()
    return _Verdict(precision, squares, spreads, float(cost))


def _is_linear(change: Array, batch: Batch, residuals: Residuals) -> bool:
    """Tell whether linearizing again, after this change, would alter no row by a tenth of its sigma."""
    squares = change[: (batch.bodies.max() + 1) * BLOCK].reshape(-1, BLOCK) ** 2
    moves, turns = squares[:, :3].sum(axis=1).max(), squares[:, 3:6].sum(axis=1).max()
    bends = np.where(batch.rows["angular"], moves / residuals.lengths**2 + turns, moves / residuals.lengths)
    return bool((bends < 0.2 * batch.rows["sigma"]).all())


def _turn_to_markers(belief: Belief, batch: Batch) -> Array:
    """Return a step to iterate from, which faces each robot of loose heading toward the markers that it sees."""
    step, states = np.zeros(len(belief.covariance)), belief.states
    for robot in (belief.heading_variances > _LOOSE_HEADING).nonzero()[0]:
        rows = batch.rows[batch.rows["angular"] & (batch.bodies[0] == robot) & (batch.rows["finite"] > 0)]
        if len(rows):
            mobile = (rows["target"] != FIXED)[:, None]
            targets = np.where(mobile, states.positions[rows["target"]], rows["point"])
            known = targets - states.positions[robot]
            known /= np.linalg.norm(known, axis=1, keepdims=True) + 1e-9
            step[robot * BLOCK + YAW] = heading(known.T @ rows["toward"] @ states.rotations[robot].T)
    return step
