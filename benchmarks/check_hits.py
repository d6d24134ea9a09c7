"""How often `hybridloc check` names a fault that is planted in a real recording's site."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import print_table
from hybridloc_ros.checking.mismatches import find_mismatches


def run(recordings: Sequence[str] = ("starloc",)) -> None:
    """Move every beacon by 0.5 m along each axis, and swap every pair. A hit names that fault and nothing else."""
    header = [
        "recording",
        "moved in x or y",
        "moved in z",
        "swapped",
        "wrong advice",
        "alarms when untouched",
    ]
    print_table(header, (_row(data) for data in datasets(recordings) if not data.inertial))


def _row(data: Dataset) -> list[object]:
    beacons, shifts = data.site.beacons, np.vstack([np.eye(3), -np.eye(3)]) / 2
    moves = [(s[2], {n: replace(b, position=b.position + s)}) for n, b in beacons.items() for s in shifts]
    kinds = [
        [move for height, move in moves if not height],
        [move for height, move in moves if height],
        [{a: beacons[b], b: beacons[a]} for a, b in combinations(beacons, 2)],
    ]
    cells, wrong = [], 0
    for faults in kinds:
        hits = 0
        for fault in faults:
            found = find_mismatches(replace(data.site, beacons=beacons | fault), data.messages) or []
            named, planted = [set(each.landmarks) for each in found], {("beacon", name) for name in fault}
            hits += named == [planted]
            wrong += any(names and not names & planted for names in named)
        cells.append(f"{hits} of {len(faults)}")
    return [data.name, *cells, wrong, len(find_mismatches(data.site, data.messages) or [])]
