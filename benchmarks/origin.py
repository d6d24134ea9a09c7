"""Whether the clock's origin matters: tracks each recording with 0.1 s, and with 10^9 s, added to all stamps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import print_table

SHIFTS = (0.1, 1e9)


def run(recordings: Sequence[str] = (), tiny: bool = False) -> None:
    """Print each recording's RMSE, and by how much each shift changes it."""

    def rows() -> Iterator[list[object]]:
        for whole in datasets(recordings):
            data = whole.between(whole.span[0], whole.span[0] + 10) if tiny else whole
            usual = _rmse(data, 0.0)
            yield [data.name, usual, *(f"{_rmse(data, shift) / usual - 1:+.3%}" for shift in SHIFTS)]

    print_table(["recording", "RMSE (m)", *(f"{shift:g} s later" for shift in SHIFTS)], rows())


def _rmse(data: Dataset, shift: float) -> float:
    estimates = replace(data, messages=[replace(m, time=m.time + shift) for m in data.messages]).track()
    return data.scores([replace(e, time=e.time - shift) for e in estimates]).get("rmse", math.nan)
