"""How often snapshot mode is confidently wrong, with the faults of `faults` planted in the same recordings."""

from collections.abc import Iterator, Sequence

from benchmarks.datasets import Dataset
from benchmarks.fault_kinds import plant_all
from benchmarks.faults import UNTOUCHED, _all, _window
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer

_FREQUENCY = 4.0  # fixes a second: enough to be scored


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = ()) -> None:
    """Print a row for each recording of one robot, untouched and with each fault of a beacon or a marker."""
    single = (data for data in _all(recordings) if len(data.site.robots) == 1 and not data.inertial)
    rows = (row for data in single for row in _rows(_window(data, tiny=False), kinds))
    print_table(["recording", "fault", "confidently wrong", "`ok`", "RMSE", "named"], rows)


def _rows(data: Dataset, kinds: Sequence[str]) -> Iterator[list[object]]:
    faults = [(f.kind, f.site or data.site, f.messages) for f in plant_all(data) if "odometry" not in f.kind]
    for kind, site, messages in [(UNTOUCHED, data.site, data.messages), *faults]:
        if chosen(kind, kinds):
            estimates = list(replay(SnapshotLocalizer(Scene(site), _FREQUENCY), messages, _FREQUENCY))
            scores, named = data.scores(estimates), {fault.source for e in estimates for fault in e.faults}
            if not scores["coverage"]:
                yield [data.name, kind, "no pose"]
                continue
            shares = [f"{scores[key]:.1%}" for key in ("confidently_wrong", "ok")]
            yield [data.name, kind, *shares, scores["rmse"], ", ".join(sorted(named))]
