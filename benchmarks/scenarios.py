"""Tracks random sites, robots, drives and faults. The kinds are "healthy" and the faults' names.

A pose is misleading if it is `ok`, yet 4 sigma off, and by over 0.3 m or 10 degrees. A run is unsafe if its poses
mislead for over 3 s in all. A run is misnamed if it names a source that is neither at fault nor ever obstructed.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import chosen, print_table
from benchmarks.random_scenarios import Scenario, scenario
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.estimator import FREQUENCY
from hybridloc_ros.localization.filter.tracker import DIVERGED, Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate

SETTLING = 8.0  # seconds that are not scored
UNSAFE = 3.0  # seconds


class Score(NamedTuple):
    """Of one scenario."""

    faulty: bool
    rmse: float  # infinite if there is no pose
    ok: float  # the share of the time
    misleading: float  # seconds
    named: bool
    misnamed: list[str]
    diverged: bool


def run(seeds: Sequence[int] = range(160), kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print a row for each seed, and the totals."""
    scores = []

    def rows() -> Iterator[list[object]]:
        for seed, each in drawn(seeds, tiny):
            if chosen(fault := each.fault or "healthy", kinds):
                scores.append(s := score(each))
                names = ["the culprit"] * s.named + s.misnamed
                yield [seed, each.description, fault, s.rmse, f"{s.ok:.0%}", s.misleading, ", ".join(names)]

    print_table(["seed", "robot", "fault", "RMSE (m)", "ok", "misleading (s)", "named"], rows())
    groups = {
        "healthy": [s for s in scores if not s.faulty],
        "faulty": [s for s in scores if s.faulty],
        "all": scores,
    }
    header = ["runs", "diverged", "no pose", "unsafe", "ok", "RMSE (m), geometric mean", "named", "misnamed"]
    print_table(["scenarios", *header], [[name, *_totals(group)] for name, group in groups.items() if group])


def drawn(seeds: Sequence[int], tiny: bool) -> Iterator[tuple[int, Scenario]]:
    """Yield the seeds with their scenarios."""
    return ((seed, scenario(seed, 12.0 if tiny else None)) for seed in (seeds[:3] if tiny else seeds))


def score(run: Scenario) -> Score:
    """Track a scenario."""
    tracker = Tracker(Scene(run.site))
    estimates = [e for e in replay(tracker, run.messages) if SETTLING <= e.time < run.seconds - 1]
    truths = [run.path(estimate.time) for estimate in estimates]
    squares = [math.dist(e.position, truth.position) ** 2 for e, truth in zip(estimates, truths, strict=True)]
    ok = [(e, truth) for e, truth in zip(estimates, truths, strict=True) if e.status == "ok"]
    named = {fault.source.removeprefix("orientation of ") for e in estimates for fault in e.faults}
    return Score(
        bool(run.fault),
        math.sqrt(fmean(squares)) if squares else math.inf,
        len(ok) / (FREQUENCY * (run.seconds - 1 - SETTLING)),
        sum(is_far_off(*pair) for pair in ok) / FREQUENCY,
        not named.isdisjoint(run.culprits),
        sorted(named - {*run.culprits, *run.obstructed}),
        DIVERGED in tracker.scene.problems.counts,
    )


def heading_error(estimate: Estimate, truth: Pose) -> float:
    """Return the size of the turn about the vertical between the two."""
    turn = estimate.pose.rotation @ truth.rotation.T
    return abs(math.atan2(turn[1, 0], turn[0, 0]))


def is_far_off(estimate: Estimate, truth: Pose) -> bool:
    """Tell whether a pose would mislead if it were `ok`."""
    metres, radians = 4 * np.sqrt([estimate.covariance[:3, :3].trace(), estimate.covariance[5, 5]])
    return bool(
        math.dist(estimate.position, truth.position) > max(0.3, metres)
        or heading_error(estimate, truth) > max(math.radians(10), radians)
    )


def _totals(scores: Sequence[Score]) -> list[object]:
    errors, faulty = [s.rmse for s in scores if s.rmse < math.inf], [s for s in scores if s.faulty]
    return [
        len(scores),
        sum(s.diverged for s in scores),
        len(scores) - len(errors),
        fmean(s.misleading > UNSAFE for s in scores),
        fmean(s.ok for s in scores),
        geometric_mean(errors) if errors else "",
        fmean(s.named for s in faulty) if faulty else "",
        fmean(bool(s.misnamed) for s in scores),
    ]
