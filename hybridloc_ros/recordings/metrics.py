"""Scores estimates against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots, solve
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.tracks import Track

WIDEST_COVER = 0.5  # seconds between two estimates that still cover the time between them
_CHI_SQUARE_95 = {2: 5.991, 3: 7.815}
_WRONG_METRES, _WRONG_SIGMAS = 0.5, 5.0  # a pose that is off by more than both must not be "ok"


@dataclass(frozen=True, eq=False)
class Comparison:
    """One robot's errors at the truth's times, after the first tenth of the run (60 s at most)."""

    times: Array  # of the covered samples
    errors: Array  # (n, 3)
    covariances: Array  # (n, 3, 3)
    samples: int  # covered or not
    ok: Array  # (n,) whether the status was "ok"


def compare(
    estimates: Sequence[Estimate], truth: Array, span: tuple[float, float] | None = None
) -> Comparison:
    """Interpolate one robot's estimates to the truth's times, with no alignment. A `span` chooses those times."""
    if span:
        truth = truth[(span[0] <= truth[:, 0]) & (truth[:, 0] < span[1])]
    elif len(truth):
        truth = truth[truth[:, 0] >= truth[0, 0] + min(0.1 * (truth[-1, 0] - truth[0, 0]), 60)]
    if len(estimates) < 2:
        return Comparison(np.empty(0), np.empty((0, 3)), np.empty((0, 3, 3)), len(truth), np.empty(0, bool))
    track = estimates if isinstance(estimates, Track) else Track(estimates[0].robot, estimates)
    times = track.times
    later = np.searchsorted(times, truth[:, 0]).clip(1, len(times) - 1)
    gaps = times[later] - times[later - 1]
    covered = (gaps <= WIDEST_COVER) & (truth[:, 0] >= times[0]) & (truth[:, 0] <= times[-1])
    positions = np.column_stack([np.interp(truth[:, 0], times, axis) for axis in track.positions.T])
    errors = positions - truth[:, 1:4]
    nearest = np.where(times[later] - truth[:, 0] < gaps / 2, later, later - 1)
    covariances = track.covariances(0, 1, 2, 6, 7, 8, 12, 13, 14)[nearest].reshape(-1, 3, 3)
    ok = np.array([status == "ok" for status in track.statuses])[nearest]
    return Comparison(truth[covered, 0], errors[covered], covariances[covered], len(truth), ok[covered])


def score(comparisons: Sequence[Comparison], *, planar: bool) -> dict[str, float]:
    """Pool robots into the share of samples covered and, if any are, the errors in metres."""
    errors = np.concatenate([comparison.errors for comparison in comparisons])
    if not len(errors):
        return {"coverage": 0.0}
    distances, n = np.linalg.norm(errors, axis=1), 2 if planar else 3
    return {
        "rmse": float(np.sqrt(np.mean(distances**2))),
        "median": float(np.median(distances)),
        "worst": float(distances.max()),
        "coverage": len(errors) / sum(comparison.samples for comparison in comparisons),
        "within_95": float(np.mean(_mahalanobis_squares(comparisons, n) < _CHI_SQUARE_95[n])),
    }


def trust(comparisons: Sequence[Comparison], *, planar: bool) -> dict[str, float]:
    """Pool robots into the median sigma in metres, and the shares that are "ok", and "ok" yet far off.

    Sigma is the root of the position covariance's trace, which is what the RMSE should come to.
    """
    ok = np.concatenate([comparison.ok for comparison in comparisons])
    if not len(ok):
        return {}
    n = 2 if planar else 3
    distances = np.linalg.norm(np.concatenate([comparison.errors for comparison in comparisons]), axis=1)
    covariances = np.concatenate([comparison.covariances for comparison in comparisons])[:, :n, :n]
    wrong = (distances > _WRONG_METRES) & (_mahalanobis_squares(comparisons, n) > _WRONG_SIGMAS**2)
    return {
        "sigma": float(np.median(np.sqrt(np.trace(covariances, axis1=1, axis2=2)))),
        "ok": float(ok.mean()),
        "confidently_wrong": float((ok & wrong).mean()),
    }


def _mahalanobis_squares(comparisons: Sequence[Comparison], n: int) -> Array:
    errors = np.concatenate([comparison.errors for comparison in comparisons])[:, :n]
    covariances = np.concatenate([comparison.covariances for comparison in comparisons])[:, :n, :n]
    return dots(errors, solve(covariances + 1e-12 * np.eye(n), errors))
