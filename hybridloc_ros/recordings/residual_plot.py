"""The picture of how well a survey fits."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.tracking.motion import free_states
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.recordings.plots import plain

_MOST_LABELS = 10


def plot_residuals(path: Path, survey: Survey) -> None:
    """Draw measured less predicted over time, with a colour for each beacon or marker."""
    run = survey.run
    batch = survey.unknowns.applied(run)
    errors = -batch.residuals(run.states, run.biases, free_states(planar=survey.scene.site.planar))[0].errors
    rows, ranged = (
        batch.rows,
        np.array([isinstance(observation, RangeObservation) for observation in batch.observations]),
    )
    links = np.array([observation.link[1] for observation in batch.observations])
    panels = {
        "range (m)": ranged,
        "marker distance (m)": ~ranged & ~rows["angular"],
        "marker direction (rad)": rows["angular"] & (rows["finite"] > 0),
    }
    panels = {label: chosen for label, chosen in panels.items() if chosen.any()}
    figure = Figure(figsize=(10, 0.8 + 2.2 * len(panels)), constrained_layout=True)
    figure.suptitle("Residuals after calibration. Look into a colour that strays; outliers sit on the edge.")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    times = rows["time"] - rows["time"].min()
    for axes, (label, chosen) in zip(column, panels.items(), strict=True):
        _draw(axes, times[chosen], errors[chosen], links[chosen])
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
