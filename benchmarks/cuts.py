"""How tracking fares on other runs made from the public recordings: started late, reversed and thinned."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.measurements import ImuSample, Measurement, Odometry


def _late(share: float) -> Callable[[Dataset], Dataset]:
    return lambda data: data.between(data.span[0] + share * (data.span[1] - data.span[0]), np.inf)


def _backward(data: Dataset) -> Dataset:
    def mirrored(m: Measurement) -> Measurement:
        m = replace(m, time=sum(data.span) - m.time)
        return replace(m, angular_velocity=-m.angular_velocity) if isinstance(m, ImuSample) else m

    truth = {
        name: np.column_stack([sum(data.span) - rows[:, 0], rows[:, 1:]])[::-1]
        for name, rows in data.truth.items()
    }
    return replace(data, messages=sorted(map(mirrored, data.messages), key=lambda m: m.time), truth=truth)


def _thinned(data: Dataset) -> Dataset:
    rng = np.random.default_rng(0)
    kept = [m for m in data.messages if isinstance(m, Odometry | ImuSample) or rng.random() < 0.4]
    return replace(data, messages=kept)


CUTS = {f"from {share:.0%} on": _late(share) for share in (0.2, 0.4, 0.6)} | {
    "backward": _backward,
    "60% lost": _thinned,
}


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = ()) -> None:
    """Print the RMSE in metres, and the share inside the 95% ellipsoid."""
    cuts = {name: cut for name, cut in CUTS.items() if chosen(name, kinds)}
    rows = ([data.name, *(_cell(cut(data)) for cut in cuts.values())] for data in datasets(recordings))
    print_table(["recording", *cuts], rows)


def _cell(data: Dataset) -> str:
    scores = data.scores(data.track())
    return f"{scores['rmse']:.3f} ({scores['within_95']:.0%})" if scores["coverage"] else "no pose"
