"""How often `hybridloc check` names a fault that is planted in a real recording's site."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.datasets import DATA
from benchmarks.measuring import print_table
from hybridloc_ros.checking.mismatches import find_mismatches
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.site.reading import load_site


def run() -> None:
    """Move every beacon by 0.5 m along each axis, and swap every pair. A hit names that fault and nothing else."""
    rows = []
    for folder in sorted(DATA.glob("starloc*")):
        site, messages = load_site(folder / "site.yaml"), read_csv_folder(folder).messages
        beacons, shifts = site.beacons, np.vstack([np.eye(3), -np.eye(3)]) / 2
        moves = [
            (shift[2], {n: replace(b, position=b.position + shift)})
            for n, b in beacons.items()
            for shift in shifts
        ]
        faults = [
            [move for height, move in moves if not height],
            [move for height, move in moves if height],
            [{a: beacons[b], b: beacons[a]} for a, b in combinations(beacons, 2)],
        ]
        row = [folder.name]
        for kind in faults:
            hits = 0
            for fault in kind:
                found = find_mismatches(replace(site, beacons=beacons | fault), messages) or []
                named = [set(mismatch.landmarks) for mismatch in found]
                hits += named == [{("beacon", name) for name in fault}]
            row.append(f"{hits}/{len(kind)}")
        rows.append([*row, len(find_mismatches(site, messages) or [])])
    print_table(["recording", "moved in x or y", "moved in z", "swapped", "alarms when untouched"], rows)
