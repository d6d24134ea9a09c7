"""Writes out what a run produced."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
import yaml

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import write_text
from hybridloc_ros.localization.estimator import STATUSES
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.metrics import WIDEST_COVER, compare, score
from hybridloc_ros.recordings.occupancy import OccupancyMap
from hybridloc_ros.recordings.plots import plot_run
from hybridloc_ros.recordings.tables import write_table
from hybridloc_ros.recordings.tracks import Track, Tracks
from hybridloc_ros.recordings.tum import write_tum

_ENTRIES = {"xx": 0, "xy": 1, "xz": 2, "yy": 7, "yz": 8, "zz": 14, "heading": 35}
_MOST_SPANS = 5


def write_report(
    folder: Path,
    title: str,
    scene: Scene,
    estimates: Iterable[Estimate],
    truth: Mapping[str, Array],
    floor_plan: OccupancyMap | None = None,
) -> str:
    """Write trajectories, covariances, a plot and any scores. Return a summary for the terminal."""
    kept = estimates if isinstance(estimates, Tracks) else Tracks(estimates)
    tracks = {robot: kept.of(robot) for robot in scene.robots}
    start, lines = min((track.times[0] for track in tracks.values() if track), default=0.0), []
    for robot, track in tracks.items():
        write_tum(folder / f"{robot}.tum", track.tum_rows())
        numbers = np.column_stack([track.times, track.covariances(*_ENTRIES.values()).round(9)])
        rows = ([*row.tolist(), status] for row, status in zip(numbers, track.statuses, strict=True))
        write_table(folder / f"{robot}.covariance.csv", ["time", *_ENTRIES, "status"], rows)
        doubts = Counter(status for status in track.statuses if status != "ok")
        lines.append(f"{robot}: {len(track)} poses")
        lines += [f"  {count} are '{status}': {STATUSES[status]}" for status, count in doubts.most_common()]
        lines += _faults(track, start)
        if scene.site.floors:
            pairs = zip(track.times.tolist(), track.floors, strict=True)
            changes = [(next(stay)[0], floor or "") for floor, stay in groupby(pairs, itemgetter(1))]
            write_table(folder / f"{robot}.floors.csv", ["time", "floor"], changes)
            stays = Counter(floor for floor in track.floors if floor)
            lines += [f"  {count} are on floor '{floor}'" for floor, count in stays.items()]

    comparisons = {robot: compare(track, truth[robot]) for robot, track in tracks.items() if robot in truth}
    (folder / "metrics.yaml").unlink(missing_ok=True)  # an earlier run's
    if comparisons:
        planar = scene.site.planar
        total = score(list(comparisons.values()), planar=planar)
        each = {robot: score([comparison], planar=planar) for robot, comparison in comparisons.items()}
        write_text(folder / "metrics.yaml", yaml.safe_dump({**total, "robots": each}, sort_keys=False))
        if "rmse" in total:
            title += f": RMSE {total['rmse']:.3f} m"
            lines.append(
                f"error against truth: RMSE {total['rmse']:.3f} m, median {total['median']:.3f} m, "
                f"coverage {total['coverage']:.0%}, inside the 95% ellipsoid {total['within_95']:.0%}"
            )
        else:
            lines.append(
                f"not scored: no time of the truth lies between two poses at most {WIDEST_COVER:g} s apart"
            )
    plot_run(folder / "plot.png", title, scene, tracks, truth, comparisons, floor_plan)
    return "\n".join(lines)


def _faults(track: Track, start: float) -> Iterator[str]:
    """Yield a line on each source that was left out or weighed down. Times count from `start`, as in the plot."""
    for source, outage in track.outages.items():
        spans = [f"{first - start:.1f} to {last - start:.1f} s" for first, last in outage.spans]
        if len(spans) > _MOST_SPANS:
            spans[_MOST_SPANS - 1 :] = [
                f"and {len(spans) - _MOST_SPANS + 1} more times until {spans[-1].partition(' to ')[2]}"
            ]
        yield f"  {source} was at fault from {', '.join(spans)}: {outage.cause}"
