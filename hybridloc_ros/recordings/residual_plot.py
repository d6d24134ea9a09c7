"""The picture of how well a survey fits."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.recordings.occupancy import OccupancyMap
from hybridloc_ros.recordings.plots import draw_site, plain

_MOST_LABELS = 10
_PANELS = {  # by a factor's row
    "range": "range (m)",
    "range difference": "range difference (m)",
    "distance": "marker distance (m)",
    "pan": "marker direction (rad)",
    "tilt": "marker direction (rad)",
}


def plot_residuals(path: Path, survey: Survey, floor_plan: OccupancyMap | None = None) -> None:
    """Draw the site from above, and measured less predicted over time with a colour for each beacon or marker."""
    problem, panels = survey.problem, dict[str, list[tuple[float, float, str]]]()
    start = min(problem.run.starts.values())
    for term, residuals in zip(problem.terms, problem.residuals(), strict=True):
        for row, errors in zip(term.factor.rows, -residuals.T, strict=True):
            if row in _PANELS:
                panels.setdefault(_PANELS[row], []).extend(
                    (o.time - start, error, o.link[1])
                    for o, error in zip(term.observations, errors, strict=True)
                )
    figure = Figure(figsize=(14, max(0.8 + 2.2 * len(panels), 5)), constrained_layout=True)
    figure.suptitle("Residuals after calibration. Look into a colour that strays; outliers sit on the edge.")
    grid = figure.add_gridspec(len(panels), 2, width_ratios=(2, 3))
    _draw_floor(figure.add_subplot(grid[:, 0]), survey, floor_plan)
    column = [figure.add_subplot(grid[0, 1])]
    column += [figure.add_subplot(grid[row, 1], sharex=column[0]) for row in range(1, len(panels))]
    for axes, label in zip(column, sorted(panels, key=list(_PANELS.values()).index), strict=True):
        _draw(axes, *map(np.array, zip(*panels[label], strict=True)))
        axes.set_ylabel(label)
    column[-1].set_xlabel("time (s)")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)


def _draw_floor(axes: Axes, survey: Survey, floor_plan: OccupancyMap | None) -> None:
    site = survey.fit.site()
    draw_site(axes, Scene(site), floor_plan)
    axes.plot(*survey.fit.run.positions(0)[:, :2].T, linewidth=0.8, label="drive", zorder=1)
    if len(site.beacons) <= 3 * _MOST_LABELS:
        for name, beacon in site.beacons.items():
            axes.annotate(plain(name[-8:]), beacon.position[:2].tolist(), fontsize=7)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize=7)


def _draw(axes: Axes, times: Array, errors: Array, links: Array) -> None:
    """Give the links that stray furthest a colour and a name each, and the rest grey."""
    limit = 10 * np.median(abs(errors)) + 1e-9
    worst = sorted(np.unique(links), key=lambda link: -abs(np.median(errors[links == link])))[:_MOST_LABELS]
    errors, rest = errors.clip(-limit, limit), ~np.isin(links, worst)
    axes.scatter(times[rest], errors[rest], 5, color="0.8")
    for link in worst:
        axes.scatter(times[links == link], errors[links == link], 5, label=plain(link))
    axes.axhline(0, color="0.3", linewidth=0.5)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7, markerscale=2, frameon=False)
