"""Passes on what one filter has learned of the biases that others have too: of beacons, radios and cameras.

Two filters are fused by ellipsoidal intersection: along each direction, the surer one's variance is kept. What
comes back round a loop is no surer than what went out, so nothing counts twice.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.models.neighbour import NEIGHBOUR_ERROR

Label = tuple[str, str, int]  # a variable's kind and name, and which of its numbers


class SharedBiases(NamedTuple):
    """A marginal over n numbers."""

    labels: list[Label]
    mean: Array  # (n,)
    covariance: Array  # (n, n)

    @classmethod
    def of(cls, gaussian: Gaussian, most: int | None = None, first: Collection[str] = ()) -> "SharedBiases":
        """Take a filter's. If there are too many, keep those of the things named `first`, and then the newest."""
        places = _places(gaussian)
        labels = sorted(places, key=lambda label: (label[1] not in first, -places[label]))[:most]
        values = np.array([places[label] for label in labels], int)
        own = gaussian.layout.unknowns[values]
        return cls(labels, gaussian.mean[values], gaussian.covariance[own[:, None], own])

    def teach(self, gaussian: Gaussian) -> None:
        """Correct a filter along the directions in which these are surer, except where the two contradict."""
        places = _places(gaussian)
        common = np.array([index for index, label in enumerate(self.labels) if label in places], int)
        if not len(common):
            return
        values = np.array([places[self.labels[index]] for index in common])
        own = gaussian.layout.unknowns[values]
        ours = gaussian.covariance[own[:, None], own] + 1e-12 * np.eye(len(own))
        whitening = np.linalg.inv(np.linalg.cholesky(ours))
        floor = np.diag(TUNING.surest_bias * gaussian.layout.sigmas[values]) ** 2
        theirs = self.covariance[common[:, None], common] + floor
        ratios, axes = np.linalg.eigh(whitening @ theirs @ whitening.T)
        directions = axes.T @ whitening
        gaps = directions @ (self.mean[common] - gaussian.mean[values])
        taken = (ratios < 1) & (gaps * gaps < TUNING.bias_conflict**2 * (1 + ratios))
        links, ratios = directions[taken] @ gaussian.covariance[own], ratios[taken]
        gaussian.move(gaps[taken] @ links)
        links *= np.sqrt(1 - ratios)[:, None]
        gaussian.covariance -= links.T @ links


def _places(gaussian: Gaussian) -> dict[Label, int]:
    """Return where the value of each such number is. A robot's own variables go by its number, not by a name."""
    layout = gaussian.layout
    if SharedBiases not in layout.cache:
        layout.cache[SharedBiases] = {
            (variable.kind, variable.name, index): layout.starts[key] + index
            for key, variable in layout.variables.items()
            if isinstance(variable.name, str) and not variable.fades and variable.kind != NEIGHBOUR_ERROR
            for index, sigma in enumerate(variable.sigmas)
            if sigma
        }
    places: dict[Label, int] = layout.cache[SharedBiases]
    return places
