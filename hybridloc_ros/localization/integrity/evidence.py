"""Fits a shift of the pose to the links' misses, as a satellite receiver's RAIM does."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.stack import Stack
from hybridloc_ros.localization.integrity.health import by_source
from hybridloc_ros.localization.integrity.links import Channel, LinkLog, Reading

_ANY_SHIFT = np.diag(np.square([2.0, 2.0, 2.0, 1.0, 1.0, 1.0]))
_REFINEMENTS = 3


class Explanation(NamedTuple):
    """Some sources are faulty, and the pose is off by `shift`."""

    sources: frozenset[str]
    moved: bool  # it does not rest on the filter's pose
    price: float  # of assuming all that
    misfit: float  # the chi-square of the other sources
    spare: float  # how many more numbers those give than the shift takes
    shift: Array  # (6,)
    covariance: Array  # (6, 6) of the shift
    shares: Array  # (m,) how much of the shift each number has seen

    @property
    def cost(self) -> float:
        """Minus twice the logarithm of how likely it is."""
        return self.price + self.misfit

    @property
    def fits(self) -> bool:
        """Whether the other sources agree."""
        return self.misfit < TUNING.disagreement + 1.5 * self.spare

    def differs(self, shift: Array) -> bool:
        """Tell whether another shift is beyond this one's uncertainty."""
        gap = shift - self.shift
        return bool(gap @ np.linalg.solve(self.covariance + 1e-6 * np.eye(6), gap) > TUNING.other_pose)


class Evidence:
    """The typical misses of one robot's links.

    The biases are taken as they were when last `trusted`, or else at their priors, since a fault bends them.
    """

    def __init__(
        self, hypothesis: Hypothesis, robot: int, links: dict[Channel, LinkLog], trusted: Hypothesis | None
    ) -> None:
        gaussian = self._gaussian = hypothesis.gaussian
        self.links, self.channels = links, by_source(links)
        readings, terms = dict[Channel, Reading](), []
        for kind in dict.fromkeys(kind for _, kind in links):
            own = {channel: log.typical for channel, log in links.items() if channel[1] is kind}
            observations, readings = [reading.observation for reading in own.values()], readings | own
            terms.append(Term.of(kind, observations, np.ones(len(own)), np.zeros(len(own))))
        owners = [channel for channel, reading in readings.items() for _ in reading.misses]
        self._rows = {s: np.array([owner in own for owner in owners]) for s, own in self.channels.items()}
        self.times = np.array([readings[owner].observation.time for owner in owners])

        self._stack, self._pose = Stack(hypothesis, terms), gaussian.unknowns(("pose", robot))
        self._residuals, jacobian = self._stack.linearize(gaussian.mean)
        jacobian[:, -1] = 0
        changes, doubts = _bent(hypothesis, terms, trusted)
        for teammate in {o.target for term in terms for o in term.observations} & hypothesis.tracks.keys():
            block = np.ix_(*[gaussian.unknowns(("pose", teammate))] * 2)
            doubts[block] = TUNING.filter_doubt * gaussian.covariance[block]
        self._misses = np.concatenate([reading.misses for reading in readings.values()]) + jacobian @ changes
        self._noise = np.diag(np.concatenate([reading.variances for reading in readings.values()]))
        self._noise += jacobian @ doubts @ jacobian.T
        self._slopes = jacobian[:, self._pose]
        self._held = TUNING.filter_doubt * gaussian.covariance[np.ix_(self._pose, self._pose)]

    def explanation(
        self,
        sources: Collection[str],
        price: float = 0.0,
        *,
        moved: bool = False,
        shares: Array | None = None,
    ) -> Explanation:
        """Fit to all but some sources, linearized at the filter's pose. `shares` makes the shift a recent one."""
        shares = np.ones(len(self._misses)) if shares is None else shares
        blank = Explanation(frozenset(sources), moved, price, 0.0, 0.0, np.zeros(6), self._held, shares)
        return self._fitted(blank, self._misses, self._slopes)

    def refined(self, explanation: Explanation) -> Explanation:
        """Linearize again where an explanation has the robot."""
        for _ in range(_REFINEMENTS):
            step = np.zeros(len(self._gaussian.covariance))
            step[self._pose] = before = explanation.shift
            residuals, jacobian = self._stack.linearize(
                self._gaussian.layout.plus(self._gaussian.mean, step[:-1])
            )
            jacobian[:, -1] = 0
            slopes = jacobian[:, self._pose]
            misses = self._misses + explanation.shares * (self._residuals - residuals + slopes @ before)
            explanation = self._fitted(explanation, misses, slopes)
            if abs(explanation.shift - before).max() < 0.05:
                break
        return explanation

    def _fitted(self, explanation: Explanation, misses: Array, slopes: Array) -> Explanation:
        kept = np.full(len(misses), True)
        for source in explanation.sources:
            kept &= ~self._rows[source]
        noise, shares = self._noise[kept][:, kept], explanation.shares[kept]
        slopes, misses, prior = slopes[kept], misses[kept], self._held
        if explanation.moved:
            noise = noise + slopes @ prior @ slopes.T * (shares.min(initial=1) < 1)
            slopes, prior = slopes * shares[:, None], prior + _ANY_SHIFT
        links = prior @ slopes.T
        precision = np.linalg.inv(noise + slopes @ links)
        gain = links @ precision
        return explanation._replace(
            misfit=float(misses @ precision @ misses),
            spare=float((shares > 0.3).sum() - (gain @ slopes).trace()),
            shift=gain @ misses,
            covariance=prior - gain @ links.T,
        )


def _bent(hypothesis: Hypothesis, terms: list[Term], trusted: Hypothesis | None) -> tuple[Array, Array]:
    """Return how far the terms' constant biases are from their trusted values, and the covariance of those."""
    gaussian, layout = hypothesis.gaussian, hypothesis.gaussian.layout
    declared = {v.key: v for term in terms for o in term.observations for v in term.kind.variables(o)}
    variables = [variable for key, variable in declared.items() if key in layout and not variable.fades]
    values = layout.columns(variables)
    mean, covariance = np.zeros(len(values)), np.zeros((len(values),) * 2)
    if trusted:
        mean, covariance = trusted.gaussian.marginal(variables)
    covariance = covariance + np.diag(layout.sigmas[values] ** 2 * (covariance.diagonal() == 0))
    own, changes, doubts = (
        layout.unknowns[values],
        np.zeros(len(gaussian.covariance)),
        0 * gaussian.covariance,
    )
    changes[own], doubts[np.ix_(own, own)] = gaussian.mean[values] - mean, TUNING.filter_doubt * covariance
    return changes, doubts
