"""How tracking fares on other runs made from the public recordings: started late, reversed and thinned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.datasets import DATA
from benchmarks.measuring import print_table
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.metrics import compare, score
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.site.reading import load_site


def cuts(whole: Recording) -> Iterator[tuple[str, Recording]]:
    """Yield the recording started late, played backward, and with most of its ranges and images lost."""
    first, last = whole.messages[0].time, whole.messages[-1].time
    for share in (0.2, 0.4, 0.6):
        start = first + share * (last - first)
        truth = {robot: rows[rows[:, 0] >= start] for robot, rows in whole.truth.items()}
        yield f"from {share:.0%} on", Recording([m for m in whole.messages if m.time >= start], truth)

    def backward(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([first + last - rows[:, 0], rows[:, 1:]])[::-1]

    truth = {robot: backward(rows) for robot, rows in whole.truth.items()}
    yield "backward", Recording([replace(m, time=first + last - m.time) for m in whole.messages], truth)

    rng = np.random.default_rng(0)
    kept = [m for m in whole.messages if isinstance(m, Odometry) or rng.random() < 0.4]
    yield "60% lost", Recording(kept, whole.truth)


def run() -> None:
    """Print the RMSE in metres, and the share inside the 95% ellipsoid."""
    rows = {}
    for folder in sorted(path.parent for path in DATA.glob("*/site.yaml")):
        site, rows[folder.name] = load_site(folder / "site.yaml"), {}
        for name, cut in cuts(read_csv_folder(folder)):
            estimates = list(replay(Tracker(Scene(site)), cut.messages))
            each = [compare([e for e in estimates if e.robot == r], truth) for r, truth in cut.truth.items()]
            scores = score(each, planar=site.planar)
            rows[folder.name][name] = f"{scores['rmse']:.3f} ({scores['within_95']:.0%})"
    if not rows:
        print("skipped: set HYBRIDLOC_DATA to the public recordings (docs/development.md)")
        return
    print_table(["recording", *rows[folder.name]], [[name, *cells.values()] for name, cells in rows.items()])
