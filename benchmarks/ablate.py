"""Switches off each of the tracker's mechanisms in turn. The kinds are the mechanisms.

A cell is the RMSE without the mechanism over that with it, as a geometric mean over one lab's recordings: above 1,
the mechanism helps there. "=" means that it changed nothing. The random scenarios count as two more labs, and
`--recording scenarios` chooses them. Some mechanisms only guard the status or name a fault, so the last columns
give the changes in the shares of poses that are `ok` and that are `ok` yet wrong, and in the scenarios named rightly.
"""

import math
import multiprocessing
import pkgutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from functools import partial
from statistics import fmean, geometric_mean
from typing import NamedTuple

from benchmarks import scenarios
from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import chosen, print_table
from benchmarks.random_scenarios import Scenario


def _giving(result: object) -> Callable[..., object]:
    return lambda *_, **__: result


_TUNING, _FILTER, _SCREENS = "core.tuning:", "localization.filter.", "localization.screens."
# What to replace, and by what
MECHANISMS: dict[str, dict[str, object]] = {
    "detours": {_FILTER + "detours:Detours.expected": _giving((1e-9, 1.0))},
    "a link's memory of its detours": {_FILTER + "detours:_STAYING": 0.0},
    "learned share and size of detours": {_TUNING + "OUTLIERS.memory": math.inf},
    "landmark failures": {_FILTER + "proposals:Proposals._of_readings": _giving(())},
    "motion failures": {_FILTER + "proposals:Proposals._of_motion": _giving(())},
    "creeping biases": {_FILTER + "proposals:Proposals._of_biases": _giving(())},
    "cheaper relapses": {_TUNING + "FAILURES.relapsing": 16.0},
    "the charge for ignored readings": {_FILTER + "bank:charge_unheard": _giving(None)},
    "clocks": {
        _FILTER + "proposals:Proposals._of_clocks": _giving(()),
        _TUNING + "FAILURES.clock": (1e-5, 1e-5),
    },
    "restamping": {_FILTER + "tracker:stamp_shifts": _giving({})},
    "rest": {_FILTER + f"turns:GyroscopeStep.{name}": _giving(None) for name in ("hold", "learn_bias")},
    "gyroscope against wheels": {_FILTER + "prediction:compare_turns": _giving(True)},
    "lifts": {_FILTER + "prediction:_LIFT": 0.0},
    "warm-up": {_TUNING + "RADIOS.warming": 0.0},
    "tempering": {_TUNING + "BANK.temper": 1.0},
    "lower image": {_FILTER + "bank:lower_image": _giving(())},
    "splitting at the beacons' plane": {_FILTER + "bank:split": lambda hypothesis, *_: [hypothesis]},
    "bounds": {_FILTER + "bank:bounds_cost": _giving(0.0)},
    "verifying after a gap": {_FILTER + "bank:verify": _giving(None)},
    "gathering slow ranges": {_FILTER + "relocalization:gathered_fixes": lambda *_: []},
    "loosening biases": {_FILTER + "hypothesis:Hypothesis.loosen_biases": _giving(None)},
    "unobserved range scale": {_FILTER + "correction:_keep_scale_unobserved": _giving(None)},
    "screen for repeats": {"localization.repeats:Repeats.admits": _giving(True)},
    "screen for units": {_SCREENS + "screens:wrong_units": _giving({})},
    "screen for IMUs": {_SCREENS + "imu:_flaw": _giving("")},
    "learned process noise": {_TUNING + "LEARNING.process_stride": 0.0},
    "learned white noise": {"localization.measurement_noise:MeasurementNoise.learn_white": _giving(None)},
    "learned lasting errors": {
        "localization.measurement_noise:MeasurementNoise.learn_lasting": _giving(None)
    },
}


class Result(NamedTuple):
    """Of one run."""

    rmse: float
    ok: float
    wrong: float
    named: float = 0.0  # 1 for the culprit, less 1 for any other source


_runs: list[tuple[str, Callable[[], Result]]] = []  # each with its lab; the forked workers inherit them


def run(
    recordings: Sequence[str] = (),
    kinds: Sequence[str] = (),
    seeds: Sequence[int] = range(40),
    jobs: int = 1,
    tiny: bool = False,
) -> None:
    """Print a row for each mechanism."""
    names = [name for name in MECHANISMS if chosen(name, kinds)]
    for name in names:
        for target in MECHANISMS[name]:
            _find(target)
    _runs[:] = _chosen_runs(recordings, seeds, tiny)
    if not _runs:
        return
    labs = list(dict.fromkeys(lab for lab, _ in _runs))
    # Each mechanism gets a fresh process, so that no cache carries its value into another's runs.
    with multiprocessing.get_context("fork").Pool(jobs, maxtasksperchild=1) as pool:
        results = pool.imap(_without, ["", *names])
        usual = next(results)
        rows = ([name, *_cells(ablated, usual)] for name, ablated in zip(names, results, strict=True))
        print_table(["without", *labs, "all labs", "runs with no pose", "ok", "ok yet wrong", "named"], rows)


def _chosen_runs(
    recordings: Sequence[str], seeds: Sequence[int], tiny: bool
) -> Iterator[tuple[str, Callable[[], Result]]]:
    for data in datasets(recordings):
        cut = data.between(data.span[0], data.span[0] + 5) if tiny else data
        yield data.name.split("-")[0], partial(_of_recording, cut)
        if tiny:
            break
    if chosen("scenarios", recordings):
        for _, each in scenarios.drawn(seeds[:1] if tiny else seeds, tiny):
            yield f"{'faulty' if each.fault else 'healthy'} scenarios", partial(_of_scenario, each)


def _of_recording(data: Dataset) -> Result:
    scores = data.scores(data.track())
    return Result(scores.get("rmse", math.inf), scores.get("ok", 0.0), scores.get("confidently_wrong", 0.0))


def _of_scenario(scenario: Scenario) -> Result:
    score = scenarios.score(scenario)
    return Result(
        score.rmse, score.ok, score.misleading / scenario.seconds, score.named - bool(score.misnamed)
    )


def _find(target: str) -> tuple[object, str]:
    """Return the owner of a target, and its name there."""
    module, _, path = target.partition(":")
    parent, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(f"hybridloc_ros.{module}:{parent}")
    if not hasattr(owner, name):
        raise SystemExit(f"{target} does not exist; update MECHANISMS in {__file__}")
    return owner, name


def _without(mechanism: str) -> list[Result]:
    for target, replacement in MECHANISMS.get(mechanism, {}).items():
        owner, name = _find(target)
        frozen = is_dataclass(owner) and not isinstance(owner, type)
        (object.__setattr__ if frozen else setattr)(owner, name, replacement)
    return [result() for _, result in _runs]


def _cells(ablated: Sequence[Result], usual: Sequence[Result]) -> list[object]:
    ratios, pairs = defaultdict(list), list(zip(ablated, usual, strict=True))
    for (lab, _), (without, with_it) in zip(_runs, pairs, strict=True):
        ratios[lab] += [without.rmse / with_it.rmse] if math.isfinite(without.rmse + with_it.rmse) else []
    means = {lab: geometric_mean(own) for lab, own in ratios.items() if own}
    cells = [
        "" if not own else "=" if set(own) == {1} else f"{means[lab]:.3f}" for lab, own in ratios.items()
    ]
    return [
        *cells,
        f"{geometric_mean(means.values()):.3f}" if means else "",
        f"{sum(math.isinf(a.rmse) - math.isinf(b.rmse) for a, b in pairs):+d}",
        f"{fmean(a.ok - b.ok for a, b in pairs):+.1%}",
        f"{fmean(a.wrong - b.wrong for a, b in pairs):+.2%}",
        f"{sum(a.named - b.named for a, b in pairs):+.0f}",
    ]
