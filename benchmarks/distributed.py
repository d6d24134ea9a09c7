"""Distributed tracking beside central tracking, on the five robots of mrclam-6. A kind is part of a row's name."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.groups import central_tracker
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.measurements import MarkerFrame

FORMS = {
    "central": central_tracker,
    "distributed": PeerNetwork,
    "distributed, 20% lost, 100 ms late": partial(PeerNetwork, loss=0.2, delay=0.1),
}


def run(kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print a row for each form, with all sightings and with some left out."""
    for whole in datasets(["mrclam-6"]):
        data = whole.between(whole.span[0], whole.span[0] + 10) if tiny else whole
        header = ["RMSE (m)", "inside 95%", "median sigma over RMSE", "confidently wrong", "CPU (s)"]
        print_table(["sightings", "form", *header], _rows(data, kinds))


def _rows(data: Dataset, kinds: Sequence[str]) -> Iterator[list[object]]:
    fixed = data.site.markers
    cases = [
        ("all", lambda *_: True, FORMS),
        ("no robot sees another", lambda _, marker: marker in fixed, ["central"]),
        (
            "only robot 3 sees landmarks",
            lambda camera, marker: camera == "camera3" or marker not in fixed,
            ["central", "distributed"],
        ),
    ]
    for case, keep, forms in cases:
        for form in (form for form in forms if chosen(f"{case} {form}", kinds)):
            messages, start = _with_sightings(data, keep), time.process_time()
            estimates = list(replay(FORMS[form](Scene(data.site)), messages))
            seconds, scores = time.process_time() - start, data.scores(estimates)
            if not scores["coverage"]:
                yield [case, form, "no pose"]
                continue
            honesty = f"{scores['within_95']:.0%}", scores["sigma"] / scores["rmse"]
            yield [case, form, scores["rmse"], *honesty, f"{scores['confidently_wrong']:.1%}", seconds]


def _with_sightings(data: Dataset, keep: Callable[[str, str], bool]) -> list:
    return [
        replace(m, sightings=tuple(s for s in m.sightings if keep(m.camera, s.marker)))
        if isinstance(m, MarkerFrame)
        else m
        for m in data.messages
    ]
