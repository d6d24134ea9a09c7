"""Passes on what one filter has learned of the biases that others have too: of beacons, radios and cameras.

In each period a filter sends their marginal as it was at the start, and how its own measurements have changed that
since. The change is news to everyone, so it is fused as a measurement, as in a channel filter, and is never passed
on. The marginal may hold the recipient's own information, so it only replaces what the recipient knows far less well.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.variables import Layout
from hybridloc_ros.models.neighbour import NEIGHBOUR_ERROR

Label = tuple[str, str, int]  # a variable's kind and name, and which of its numbers

_LEAST_GAIN = 1e-4  # of a variance: less is lost in rounding


@dataclass(frozen=True)
class Trust:
    """How far another filter's estimate of a bias is believed."""

    surer: float = 0.8  # of our variance, below which its estimate replaces ours
    conflict: float = 4.0  # standard deviations apart, beyond which its estimate is not adopted
    surest: float = 0.01  # of the bias's prior sigma: no other filter is believed to be surer


TRUST = Trust()


class SharedBiases(NamedTuple):
    """A marginal over n numbers, and its change."""

    labels: list[Label]
    mean: Array  # (n,)
    covariance: Array  # (n, n)
    shift: Array  # (n,) of the mean
    gains: Array  # (k, n) the covariance has shrunk by `gains.T @ gains`

    @classmethod
    def between(
        cls, before: Gaussian, after: Gaussian, most: int | None = None, first: Collection[str] = ()
    ) -> "SharedBiases | None":
        """Take a filter's. If there are too many, keep those of the things named `first`, and then the newest."""
        places = _places(after.layout)
        if not (labels := sorted(places, key=lambda label: (label[1] not in first, -places[label]))[:most]):
            return None
        before = before.copy()
        before.enter(after.layout.variables[label[:2]] for label in labels)
        (mean, covariance), (moved, shrunk) = (_marginal(each, labels) for each in (before, after))
        root = np.linalg.cholesky(covariance)
        shares, axes = _relative(covariance - shrunk, root)
        gains = (root @ axes * np.sqrt(shares.clip(0))).T
        return cls(labels, mean, covariance, moved - mean, gains[shares > _LEAST_GAIN])

    def catch_up(self, gaussian: Gaussian) -> None:
        """Give a filter the marginal along the directions in which that is far surer, and does not contradict it."""
        common, labels = self._common(gaussian)
        if not labels:
            return
        mean, covariance = _marginal(gaussian, labels)
        root = np.linalg.cholesky(covariance)
        ratios, axes = _relative(self.covariance[common[:, None], common] + _floor(gaussian, labels), root)
        directions = np.linalg.solve(root.T, axes).T
        gaps = directions @ (self.mean[common] - mean)
        taken = (ratios < TRUST.surer) & (gaps * gaps < TRUST.conflict**2 * (1 + ratios))
        links = directions[taken] @ gaussian.covariance[_unknowns(gaussian, labels)]
        gaussian.move(gaps[taken] @ links)
        gaussian.covariance -= links.T * (1 - ratios[taken]) @ links

    def teach(self, gaussian: Gaussian) -> None:
        """Correct a filter by the measurements that would have made the change, bar those that contradict it."""
        common, labels = self._common(gaussian)
        if not labels:
            return
        root, gains = np.linalg.cholesky(self.covariance[common[:, None], common]), self.gains[:, common]
        shares, axes = _relative(gains.T @ gains, root)
        sound = (shares > _LEAST_GAIN) & (shares < 1)
        directions, shares = np.linalg.solve(root.T, axes).T[sound], shares[sound]
        mean, covariance = _marginal(gaussian, labels)
        innovations = directions @ (self.mean[common] - mean) + directions @ self.shift[common] / shares
        spread = directions @ (covariance + _floor(gaussian, labels)) @ directions.T + np.diag(1 / shares - 1)
        taken = (innovations * innovations < TRUST.conflict**2 * spread.diagonal()).nonzero()[0]
        links = directions[taken] @ gaussian.covariance[_unknowns(gaussian, labels)]
        gain = np.linalg.solve(spread[taken[:, None], taken], links).T
        gaussian.move(gain @ innovations[taken])
        gaussian.covariance -= gain @ links

    def _common(self, gaussian: Gaussian) -> tuple[Array, list[Label]]:
        """Return which of the numbers a filter has too, and their labels."""
        places = _places(gaussian.layout)
        common = [index for index, label in enumerate(self.labels) if label in places]
        return np.array(common, int), [self.labels[index] for index in common]


def _relative(matrix: Array, root: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a covariance, once another with this root has been whitened."""
    whitening = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whitening @ matrix @ whitening.T)
    return values, vectors


def _marginal(gaussian: Gaussian, labels: list[Label]) -> tuple[Array, Array]:
    own = _unknowns(gaussian, labels)
    covariance = gaussian.covariance[own[:, None], own] + 1e-12 * np.eye(len(own))
    return gaussian.mean[gaussian.layout.free[own]], covariance


def _floor(gaussian: Gaussian, labels: list[Label]) -> Array:
    sigmas = gaussian.layout.sigmas[gaussian.layout.free[_unknowns(gaussian, labels)]]
    return np.diag((TRUST.surest * sigmas) ** 2)


def _unknowns(gaussian: Gaussian, labels: list[Label]) -> Array:
    places = _places(gaussian.layout)
    return np.array([places[label] for label in labels], int)


@lru_cache(maxsize=4)
def _places(layout: Layout) -> dict[Label, int]:
    """Return where each such number is in the covariance. A robot's own variables go by a number, not by a name."""
    return {
        (variable.kind, variable.name, index): layout.unknowns.item(layout.starts[key] + index)
        for key, variable in layout.variables.items()
        if isinstance(variable.name, str) and variable.kind != NEIGHBOUR_ERROR and not variable.fades
        for index, sigma in enumerate(variable.sigmas)
        if sigma
    }
