"""The picture of how well a survey fits."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.files import atomic
from hybridloc_ros.recordings.plots import plain

_MOST_LABELS = 10
_PANELS = {  # by a factor's row
    "range": "range (m)",
    "range difference": "range difference (m)",
    "distance": "marker distance (m)",
    "pan": "marker direction (rad)",
    "tilt": "marker direction (rad)",
}


def plot_residuals(path: Path, survey: Survey) -> None:
    """Draw measured less predicted over time, with a colour for each beacon or marker."""
    problem, panels = survey.problem, dict[str, list[tuple[float, float, str]]]()
    start = min(problem.run.starts.values())
    for term, residuals in zip(problem.terms, problem.residuals(), strict=True):
        for row, errors in zip(term.factor.rows, -residuals.T, strict=True):
            if row in _PANELS:
                panels.setdefault(_PANELS[row], []).extend(
                    (o.time - start, error, o.link[1])
                    for o, error in zip(term.observations, errors, strict=True)
                )
    figure = Figure(figsize=(10, 0.8 + 2.2 * len(panels)), constrained_layout=True)
    figure.suptitle("Residuals after calibration. Look into a colour that strays; outliers sit on the edge.")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, label in zip(column, sorted(panels, key=list(_PANELS.values()).index), strict=True):
        _draw(axes, *map(np.array, zip(*panels[label], strict=True)))
        axes.set_ylabel(label)
    column[-1].set_xlabel("time (s)")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)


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
