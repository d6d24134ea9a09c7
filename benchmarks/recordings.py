"""Accuracy and honesty on the public recordings, beside an EKF and GTSAM that are given the true start.

The kinds are tracking, smoothing, ekf and gtsam. Each peer is shown at the best of its settings for
that recording; we have one set of defaults. Sigma is the root of the trace of the position's covariance.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.datasets import Dataset, datasets
from benchmarks.ekf import track_ekf
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.localization.estimator import FREQUENCY
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth

NOISES = (0.1, 1.0, 10.0)  # times the peers' usual process noise
GROSS = "goats-14"  # its stamps and the origin of its truth are guesses, so the totals leave it out
Scores = dict[str, float]


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print a row for each recording and estimator, and their totals."""
    pooled: dict[str, list[Scores]] = defaultdict(list)

    def rows() -> Iterator[list[object]]:
        for data in _datasets(recordings, tiny):
            for estimator, setting, scores in _runs(data, kinds):
                if scores["coverage"] and data.name != GROSS:
                    pooled[estimator].append(scores)
                yield [data.name, estimator + setting, *_shown(scores)]

    header = ["RMSE (m)", "coverage", "inside the 95% ellipsoid", "median sigma over RMSE", "CPU (s)"]
    print_table(["recording", "estimator", *header], rows())
    totals = ["runs with poses", "median inside 95%", "runs under 70%", "largest sigma over RMSE"]
    print_table(
        [f"estimator, without {GROSS}", *totals], [[name, *_totals(runs)] for name, runs in pooled.items()]
    )


def _datasets(filters: Sequence[str], tiny: bool) -> Iterator[Dataset]:
    return (data.between(data.span[0], data.span[0] + 10) if tiny else data for data in datasets(filters))


def _scored(data: Dataset, estimate: Callable[[], list]) -> Scores:
    start = time.process_time()
    estimates = estimate()
    return {"seconds": time.process_time() - start} | data.scores(estimates)


def _runs(data: Dataset, kinds: Sequence[str]) -> Iterator[tuple[str, str, Scores]]:
    if chosen("tracking", kinds):
        yield "tracking", "", _scored(data, data.track)
    if chosen("smoothing", kinds):
        yield (
            "smoothing",
            "",
            _scored(data, lambda: smooth(Scene(data.site), data.messages, FREQUENCY).estimates),
        )
    if chosen("ekf", kinds):
        tries = {
            f" (noise {noise:g}{', offsets' * offsets})": _scored(
                data, partial(track_ekf, data, noise, offsets=offsets)
            )
            for noise in NOISES
            for offsets in ([False, True] if data.site.beacons else [False])
        }
        yield "EKF", *_best(tries)
    if chosen("gtsam", kinds) and len(data.site.robots) == 1:
        for form, tries in _gtsam(data).items():
            yield f"GTSAM, {form}", *_best(tries)


def _gtsam(data: Dataset) -> dict[str, dict[str, Scores]]:
    from benchmarks.gtsam_tracking import track_gtsam

    tries: dict[str, dict[str, Scores]] = {"incremental": {}, "batch": {}}
    for noise in NOISES:
        start = time.process_time()
        try:
            results = track_gtsam(data, noise)
        except RuntimeError:  # an indeterminate linear system
            results = [], []
        seconds = time.process_time() - start  # of both forms, since the batch starts from the other's result
        for form, estimates in zip(tries, results, strict=True):
            tries[form][f" (noise {noise:g})"] = {"seconds": seconds} | data.scores(estimates)
    return tries


def _best(tries: dict[str, Scores]) -> tuple[str, Scores]:
    return min(tries.items(), key=lambda item: item[1].get("rmse", math.inf))


def _shown(scores: Scores) -> list[object]:
    if not scores["coverage"]:
        return ["no pose", 0, "", "", scores.get("seconds", "")]
    honesty = f"{scores['within_95']:.0%}", scores["sigma"] / scores["rmse"]
    return [scores["rmse"], scores["coverage"], *honesty, scores.get("seconds", "")]


def _totals(runs: list[Scores]) -> list[object]:
    inside = np.array([scores["within_95"] for scores in runs])
    widest = max(scores["sigma"] / scores["rmse"] for scores in runs)
    return [len(runs), f"{np.median(inside):.0%}", int((inside < 0.7).sum()), widest]
