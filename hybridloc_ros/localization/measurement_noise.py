"""Learns the size of each sensor's errors: of the white part, and of the part that lasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import LEARNING
from hybridloc_ros.core.variables import Variable

_MOST_SQUARE = 9.0  # a larger miss teaches no more than this one


@dataclass
class MeasurementNoise:
    """Factors on the variances that the site states."""

    white: dict[tuple[str, str], float] = field(default_factory=dict)  # by sensor and row
    lasting: dict[str, float] = field(default_factory=dict)  # by a variable's `level`
    _readings: dict[tuple[str, str], float] = field(default_factory=dict)  # that `white` rests on
    _evidence: dict[str, float] = field(default_factory=dict)  # for `lasting`, in independent samples

    def copy(self) -> "MeasurementNoise":
        """Return one that can be changed without changing this one."""
        return MeasurementNoise(
            dict(self.white), dict(self.lasting), dict(self._readings), dict(self._evidence)
        )

    def white_factors(self, term: Term) -> list[float]:
        """Return one for each of a term's numbers."""
        return [self.white.get((o.link[0], row), 1.0) for o in term.observations for row in term.factor.rows]

    def lasting_factors(self, variables: Sequence[Variable]) -> list[float]:
        """Return one for each variable."""
        return [self.lasting.get(variable.level, 1.0) for variable in variables]

    def learn_white(self, term: Term, squares: Sequence[float], relevances: Sequence[float]) -> None:
        """Move toward what a term's whitened squares show, as far as each speaks of the white noise."""
        size, totals = len(term.factor.rows), dict[tuple[str, str], list[float]]()
        for index, (square, relevance) in enumerate(zip(squares, relevances, strict=True)):
            o = term.observations[index // size]
            if (key := (o.link[0], term.factor.rows[index % size])) not in totals:
                totals[key] = [0.0, 0.0, term.kind.least_noise(o)]
            totals[key][0] += relevance * (min(square, _MOST_SQUARE) - 1)
            totals[key][1] += relevance
        least, most = LEARNING.noise_evidence
        for key, (surprise, samples, lowest) in totals.items():
            # Readings count as evidence only as far as the noise was already of the right size.
            evidence = self._readings[key] = min(
                self._readings.get(key, least) + min(samples, samples + surprise), most
            )
            factor = self.white.get(key, 1.0) * math.exp(surprise / max(evidence, samples))
            self.white[key] = min(max(factor, lowest), LEARNING.most_noise)

    def learn_lasting(self, gaussian: Gaussian, renewed: Array) -> None:
        """Compare the Gauss-Markov errors' squares with the variance that the measurements have explained of them.

        The two are equal on average when the size is right. `renewed` is the share of each that is new in this step.
        """
        fading, totals = gaussian.layout.fading, dict[str, list[float]]()
        means = gaussian.mean[gaussian.layout.free[fading.unknowns]]
        squares = (means * means / fading.variances).tolist()
        left = (gaussian.covariance.diagonal()[fading.unknowns] / fading.variances).tolist()
        for variable, square, variance, new in zip(
            fading.variables, squares, left, renewed.tolist(), strict=True
        ):
            if variable.level:
                factor = self.lasting.get(variable.level, 1.0)
                explained = max(1 - variance / factor, 0.0)
                total = totals.setdefault(variable.level, [0.0, 0.0])
                total[0] += new * (min(square / factor, _MOST_SQUARE * explained) - explained)
                total[1] += new * explained
        (least, most), (lowest, highest) = LEARNING.lasting_evidence, LEARNING.lasting_limits
        for level, (surprise, samples) in totals.items():
            evidence = self._evidence[level] = min(self._evidence.get(level, least) + samples, most)
            factor = self.lasting.get(level, 1.0) * math.exp(surprise / evidence)
            self.lasting[level] = min(max(factor, lowest), highest)
