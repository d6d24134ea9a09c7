"""The picture of a run."""

from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.recordings.metrics import WIDEST_COVER, Comparison
from hybridloc_ros.recordings.occupancy import OccupancyMap
from hybridloc_ros.recordings.tracks import Track

_MOST_POINTS = 3000  # in one curve: more would only take longer to draw
_MOST_SOURCES = 8
_STATUS_COLOURS = {
    "ok": "#a6d8b0",
    "coasting": "#f0c030",
    "mirror": "#9467bd",
    "between_floors": "#1f77b4",
    "lost": "#d62728",
}
_OTHER_COLOURS = ("#e377c2", "#8c564b", "#17becf", "#ff7f0e")
_LEGEND: dict[str, Any] = {"loc": "upper center", "ncol": 5, "columnspacing": 1.0, "handletextpad": 0.4}


def plot_run(
    path: Path,
    title: str,
    scene: Scene,
    tracks: Mapping[str, Track],
    truth: Mapping[str, Array],
    comparisons: Mapping[str, Comparison],
    floor_plan: OccupancyMap | None = None,
) -> None:
    """Draw the tracks from above, and beside them the error, the uncertainty and the health over time."""
    tracks = {robot: track for robot, track in tracks.items() if track}
    start = min((track.times[0] for track in tracks.values()), default=0.0)
    outages = _outages(tracks)
    with mpl.rc_context({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}):
        figure = Figure(figsize=(11, 5))
        band = min(0.035 * (len(tracks) + len(outages)), 0.36)  # of the figure's height
        floor = figure.add_axes((0.065, 0.18, 0.42, 0.72))
        health = figure.add_axes((0.62, 0.18, 0.365, max(band, 0.035)))
        history = figure.add_axes((0.62, 0.21 + band, 0.365, 0.64 - band), sharex=health)
        figure.suptitle(plain(title))
        draw_site(floor, scene, floor_plan)
        for index, (robot, track) in enumerate(tracks.items()):
            colour, hidden = f"C{index}", "_" if index else ""  # the legend skips labels that start with _
            floor.plot(
                *_thinned(track.positions)[:, :2].T, ".", color=colour, markersize=2.5, label=plain(robot)
            )
            spread = 2 * np.sqrt(track.covariances(0, 7, 14).sum(axis=1))
            label = f"{hidden}reported 2 sigma"
            history.plot(*_peaks(track.times - start, spread), color=colour, alpha=0.35, label=label)
            if errors := comparisons.get(robot):
                floor.plot(*truth[robot][:, 1:3].T, color="0.2", linewidth=0.7, label=f"{hidden}truth")
                points = _peaks(errors.times - start, np.linalg.norm(errors.errors, axis=1))
                history.plot(*points, ".", color=colour, markersize=2, label=f"{hidden}error")
        floor.set(xlabel="x (m)", ylabel="y (m)")
        floor.set_aspect("equal", "datalim")
        _scale_by_decades(history)
        _draw_health(health, tracks, outages, start)
        floor.legend(bbox_to_anchor=(0.5, -0.11), **_LEGEND)
        if tracks:
            history.legend(bbox_to_anchor=(0.8, 0.925), bbox_transform=figure.transFigure, **_LEGEND)
            health.legend(bbox_to_anchor=(0.78, 0.1), bbox_transform=figure.transFigure, **_LEGEND)
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=100)


def draw_site(axes: Axes, scene: Scene, floor_plan: OccupancyMap | None = None) -> None:
    """Draw the beacons and the markers from above, over the occupancy map if there is one."""
    if floor_plan:
        floor_plan.draw(axes)
    for things, style, label in ((scene.site.beacons, "^", "beacons"), (scene.markers, "s", "markers")):
        if things:
            points = np.array([thing.position for thing in things.values()])
            axes.plot(*points[:, :2].T, style, color="firebrick" if style == "^" else "0.4", label=label)


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it for a leading underscore."""
    return " " + text.replace("$", r"\$")


def _scale_by_decades(axes: Axes) -> None:
    axes.set(ylabel="distance (m)", yscale="log")
    axes.tick_params(labelbottom=False)
    low, high = axes.get_ylim()
    # Plain numbers and no minor ticks: powers of ten would load the typesetter, which is slow.
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())


def _outages(tracks: Mapping[str, Track]) -> dict[str, list[list[float]]]:
    """Return the spans of the sources that were out for longest."""
    spans: dict[str, list[list[float]]] = {}
    for track in tracks.values():
        for source, outage in track.outages.items():
            spans.setdefault(source, []).extend(outage.spans)
    longest = sorted(spans, key=lambda source: sum(first - last for first, last in spans[source]))
    return {source: spans[source] for source in longest[:_MOST_SOURCES]}


def _draw_health(
    axes: Axes, tracks: Mapping[str, Track], outages: Mapping[str, list[list[float]]], start: float
) -> None:
    """Draw a row for each robot's status, and one for each source that was at fault."""
    colours: dict[str, str] = {}
    for row, track in enumerate(tracks.values()):
        for status, bars in _status_bars(track.times - start, track.statuses).items():
            label = None if status in colours else status
            others = len(colours.keys() - _STATUS_COLOURS.keys())
            colours.setdefault(
                status, _STATUS_COLOURS.get(status, _OTHER_COLOURS[others % len(_OTHER_COLOURS)])
            )
            # The outline keeps a brief status visible in the plot of an hour's run.
            style: dict[str, Any] = (
                {"linewidth": 0, "zorder": 1} if status == "ok" else {"linewidth": 0.6, "zorder": 2}
            )
            axes.broken_barh(bars, (row - 0.4, 0.8), color=colours[status], label=label, **style)
    for row, spans in enumerate(outages.values(), len(tracks)):
        bars = [(first - start, last - first) for first, last in spans]
        label = "source at fault" if row == len(tracks) else None
        axes.broken_barh(bars, (row - 0.3, 0.6), color="0.25", linewidth=0.6, label=label)
    names = [plain(name if len(name) <= 20 else f"{name[:11]}..{name[-7:]}") for name in (*tracks, *outages)]
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set(xlabel="time (s)", ylim=(max(len(names), 1) - 0.5, -0.5))


def _status_bars(times: Array, statuses: list[str]) -> dict[str, list[tuple[float, float]]]:
    """Return the start and the length of each stretch of a status. Where there are no poses, there is no bar."""
    steps = np.diff(times)
    period = float(np.median(steps)) if len(steps) else WIDEST_COVER
    stretches = np.cumsum(np.append(0, steps > max(3 * period, WIDEST_COVER))).tolist()
    bars: dict[str, list[tuple[float, float]]] = {}
    first = 0
    for (status, _), run in groupby(zip(statuses, stretches, strict=True)):
        last = first + sum(1 for _ in run) - 1
        bars.setdefault(status, []).append((times[first], times[last] - times[first] + period))
        first = last + 1
    return bars


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // (3 * _MOST_POINTS)]


def _peaks(times: Array, values: Array) -> tuple[Array, Array]:
    """Thin a curve to the highest value of each stretch, so that no spike is hidden."""
    starts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
    return times[starts], np.maximum.reduceat(values, starts)
