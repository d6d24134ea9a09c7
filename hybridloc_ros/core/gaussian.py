"""A joint Gaussian over keyed variables, which enter and leave."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.variables import HELD, Key, Layout, Variable


@dataclass(eq=False)
class Gaussian:
    """`mean` is indexed by value, and `covariance` by unknown.

    The covariance has one more row and column, of zeros, so that `HELD` can index it.
    """

    layout: Layout = field(default_factory=Layout)
    mean: Array = field(default_factory=lambda: np.zeros(1))
    covariance: Array = field(default_factory=lambda: np.zeros((1, 1)))
    # The mean and the covariance of each constant that has left. It is replaced, never changed.
    dormant: Mapping[Key, tuple[Array, Array]] = field(default_factory=dict)

    def copy(self) -> "Gaussian":
        """Return one that can be changed without changing this one."""
        return Gaussian(self.layout, self.mean.copy(), self.covariance.copy(), self.dormant)

    def value(self, key: Key) -> Array:
        """Return a variable's mean, as a view that can be written to."""
        return self.mean[self.layout.slice(key)]

    def unknowns(self, key: Key) -> Array:
        """Return where a variable is in the covariance."""
        return self.layout.unknowns[self.layout.slice(key)]

    def marginal(self, variables: Iterable[Variable]) -> tuple[Array, Array]:
        """Return the mean and covariance of some variables. One that is absent is zero, and certain."""
        columns = self.layout.columns(list(variables))
        own = self.layout.unknowns[columns]
        return self.mean[columns], self.covariance[own[:, None], own]

    def move(self, step: Array) -> None:
        """Move the mean by a step that is indexed like the covariance."""
        self.mean = self.layout.plus(self.mean, step[:-1])

    def enter(self, variables: Iterable[Variable]) -> None:
        """Add those that are absent: with what was learned before they left, or else with their priors."""
        new = {v.key: v for v in variables if v.key not in self.layout and any(v.sigmas)}
        if not new:
            return
        before, self.layout = self.layout, Layout([*self.layout.variables.values(), *new.values()])
        self.mean = np.append(self.mean, np.zeros(self.layout.size - before.size))
        covariance = np.diag(np.append(self.layout.sigmas[self.layout.free] ** 2, 0.0))
        kept = len(before.free)
        covariance[:kept, :kept] = self.covariance[:kept, :kept]
        self.covariance = covariance
        for key in new.keys() & self.dormant.keys():
            self.reset(key, *self.dormant[key])

    def leave(self, keys: Collection[Key], *, remember: bool = False) -> None:
        """Marginalise variables out. Those to `remember` come back with their own mean and covariance."""
        before = self.layout
        if not (gone := [before.variables[key] for key in keys if key in before]):
            return
        if remember:
            self.dormant = {**self.dormant, **{v.key: self.marginal([v]) for v in gone if not v.fades}}
        staying = [variable for key, variable in before.variables.items() if key not in keys]
        self.layout, values = Layout(staying), np.append(0, before.columns(staying))
        kept = np.append(before.unknowns[values[self.layout.free]], HELD)
        self.mean, self.covariance = self.mean[values], self.covariance[kept[:, None], kept]

    def reset(self, key: Key, mean: Array | float = 0.0, covariance: Array | None = None) -> None:
        """Make a variable independent of all others, by default with its prior."""
        self.value(key)[:] = mean
        if covariance is None:
            covariance = np.diag(np.square(self.layout.variables[key].sigmas))
        self.reset_covariance(self.unknowns(key), covariance)

    def reset_covariance(self, unknowns: Array, covariance: Array) -> None:
        """Make some unknowns independent of all others, with this covariance."""
        self.covariance[unknowns], self.covariance[:, unknowns] = 0, 0
        free = unknowns != HELD
        self.covariance[np.ix_(unknowns[free], unknowns[free])] = covariance[np.ix_(free, free)]

    def propagate(self, rows: Array, columns: Array, jacobians: Array, noises: Array) -> None:
        """Make each of n sets of unknowns, `rows` (n, s), a linear function of its `columns` (n, k), plus noise."""
        covariance = self.covariance
        covariance[rows] = jacobians @ covariance[columns]
        covariance.T[rows] = jacobians @ covariance.T[columns]
        covariance[rows[:, :, None], rows[:, None, :]] += noises

    def fade(self, kept: Array, variances: Array) -> None:
        """Step the Gauss-Markov unknowns: each keeps a share of its value, and tends to its variance."""
        unknowns, scales = self.layout.fading.unknowns, np.ones(len(self.covariance))
        scales[unknowns] = kept
        self.mean[self.layout.free[unknowns]] *= kept
        self.covariance *= scales
        self.covariance *= scales[:, None]
        self.covariance[unknowns, unknowns] += (1 - kept * kept) * variances

    def widen(self, key: Key, variances: Array | Sequence[float]) -> None:
        """Add to the variances of a variable's numbers: it may have jumped."""
        own = self.unknowns(key)
        self.covariance[own, own] += (own != HELD) * np.asarray(variances)

    def replace_prior(self, unknown: int, narrow: float, wide: float) -> None:
        """Become the posterior that would have followed had an unknown's prior, about zero, had the wide variance."""
        column, mean = self.covariance[unknown], self.mean[self.layout.free[unknown]]
        gain = column / (1 / (1 / wide - 1 / narrow) + column[unknown])
        self.move(-gain * mean)
        self.covariance = self.covariance - np.outer(gain, column)

    def assume(self, unknown: int, mean: float, variance: float) -> None:
        """Give one unknown another marginal, and let the others follow as far as they depend on it."""
        slopes = self.covariance[unknown] / self.covariance[unknown, unknown]
        self.move(slopes * (mean - self.mean[self.layout.free[unknown]]))
        self.covariance = self.covariance + (variance - self.covariance[unknown, unknown]) * np.outer(
            slopes, slopes
        )

    def absorb(self, other: "Gaussian", share: float) -> None:
        """Take the moments of the mixture in which `other`, with the same layout, has this share."""
        gap = np.append(self.layout.minus(other.mean, self.mean), 0.0)
        self.covariance += share * (other.covariance - self.covariance + (1 - share) * np.outer(gap, gap))
        self.move(share * gap)
