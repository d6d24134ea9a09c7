"""Learns the size of each sensor's errors: of the white part, and of the part that lasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Variable

_TAIL = 2.5  # standard deviations
_MOST_SQUARE = 9.0  # a larger miss teaches no more than this one


@dataclass
class MeasurementNoise:
    """Factors on the variances that the site states."""

    white: dict[tuple[str, str], float] = field(default_factory=dict)  # by sensor and row
    lasting: dict[str, float] = field(default_factory=dict)  # by a variable's `level`
    # By sensor: the recent share of readings that were far too long, less that of those far too short
    lopsided: dict[str, float] = field(default_factory=dict)
    _evidence: dict[str, float] = field(default_factory=dict)  # for `lasting`, in independent samples

    def copy(self) -> "MeasurementNoise":
        """Return one that can be changed without changing this one."""
        return MeasurementNoise(
            dict(self.white), dict(self.lasting), dict(self.lopsided), dict(self._evidence)
        )

    def white_factors(self, term: Term) -> list[float]:
        """Return one for each of a term's numbers."""
        return [self.white.get((o.link[0], row), 1.0) for o in term.observations for row in term.factor.rows]

    def lasting_factors(self, variables: Sequence[Variable]) -> list[float]:
        """Return one for each variable."""
        return [self.lasting.get(variable.level, 1.0) for variable in variables]

    def skews(self, term: Term) -> list[float]:
        """Return a term's skew for each observation, as far as its sensor has shown detours. Open sites have none."""
        full, first = TUNING.detour_share
        shares = (self.lopsided.get(o.link[0], first) for o in term.observations)
        return [term.factor.skew * min(max(share, 0.0) / full, 1.0) ** 2 for share in shares]

    def learn_skew(self, term: Term, misses: Sequence[float]) -> None:
        """Count a term's whitened misses, measured less expected, in each tail."""
        for observation, miss in zip(term.observations, misses, strict=True):
            share = self.lopsided.get(observation.link[0], TUNING.detour_share[1])
            tail = (miss > _TAIL) - (miss < -_TAIL)
            self.lopsided[observation.link[0]] = share + TUNING.detour_memory * (tail - share)

    def learn_white(self, term: Term, squares: Sequence[float], relevances: Sequence[float]) -> None:
        """Move toward what a term's whitened squares show, as far as each speaks of the white noise."""
        keys = ((o.link[0], row) for o in term.observations for row in term.factor.rows)
        lowest, highest = TUNING.noise_limits
        for key, square, relevance in zip(keys, squares, relevances, strict=False):
            change = math.exp(TUNING.noise_pace * relevance * (min(square, _MOST_SQUARE) - 1))
            self.white[key] = min(max(self.white.get(key, 1.0) * change, lowest), highest)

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
        (least, most), (lowest, highest) = TUNING.lasting_evidence, TUNING.lasting_limits
        for level, (surprise, samples) in totals.items():
            evidence = self._evidence[level] = min(self._evidence.get(level, least) + samples, most)
            factor = self.lasting.get(level, 1.0) * math.exp(surprise / evidence)
            self.lasting[level] = min(max(factor, lowest), highest)
