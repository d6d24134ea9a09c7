"""The picture of a survey: the site from above and from the side, and each landmark's residuals."""

import textwrap
from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.recordings.occupancy import OccupancyMap
from hybridloc_ros.recordings.plots import draw_site, plain
from hybridloc_ros.site.description import Site

_MOST_ROWS = 16  # of residuals; with more landmarks, those that stray furthest are shown
_MOST_LABELS = 30
_FOUND, _MEASURED, _DOUBTFUL = "#1f77b4", "0.15", "#d62728"
_CIRCLE = np.array([np.cos(np.linspace(0, 2 * np.pi, 40)), np.sin(np.linspace(0, 2 * np.pi, 40))])


def plot_residuals(path: Path, report: SurveyReport, floor_plan: OccupancyMap | None = None) -> None:
    """Draw the places with their 2-sigma ellipses, and the readings less their predictions. Red is doubtful."""
    doubtful = {*report.verdict.suspects, *(place.landmark for place in report.places if place.lack)}
    residuals = _residuals(report)
    figure = Figure(figsize=(13, 8))
    title = "\n".join(textwrap.fill(line, 150) for line in str(report.verdict).splitlines())
    figure.suptitle(plain(title), color="#1a7f37" if report.verdict.passed else _DOUBTFUL, fontsize=10)
    above, side = figure.add_axes((0.06, 0.36, 0.5, 0.53)), figure.add_axes((0.06, 0.07, 0.5, 0.22))
    if floor_plan:
        draw_site(above, Scene(Site({}, {}, report.survey.draft.site.robots)), floor_plan)
    _draw_places(above, report, doubtful, 1)
    _draw_places(side, report, doubtful, 2)
    above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=6, fontsize=7, frameon=False)
    height = 0.89 / len(residuals)
    for row, (label, own) in enumerate(residuals.items()):
        axes = figure.add_axes((0.67, 0.96 - (row + 1) * height, 0.31, height - 0.07))
        _draw_residuals(axes, own, doubtful)
        axes.set_xlabel(f"{label} residual (m): median, 50% and 90%")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)


def _draw_places(axes: Axes, report: SurveyReport, doubtful: set[Landmark], upward: int) -> None:
    """Look along the axis that is neither x nor `upward`."""
    survey, shown = report.survey, [0, upward]
    if survey.graph.readings:
        axes.plot(*survey.graph.path(survey.state)[:, shown].T, color="0.7", linewidth=0.8, label="drive")
    groups, ellipses, colours = defaultdict(list), [], []
    for place in report.places:
        point, (kind, name) = place.pose.position[shown], place.landmark
        style = ("measured", _MEASURED) if place.measured else ("found", _FOUND)
        word, colour = ("doubtful", _DOUBTFUL) if place.landmark in doubtful else style
        groups[f"{word} {kind}", colour, "^" if kind == "beacon" else "s"].append(point)
        squares, directions = np.linalg.eigh(place.covariance[np.ix_(shown, shown)])
        ellipses.append(point + (directions * 2 * np.sqrt(abs(squares)) @ _CIRCLE).T)
        colours.append(colour)
        if upward == 1 and (
            len(report.places) <= _MOST_LABELS or (word == "doubtful" and len(doubtful) <= _MOST_LABELS)
        ):
            axes.annotate(plain(name[-8:]), point.tolist(), (4, 4), textcoords="offset points", fontsize=7)
        if survey.disagreement and word == "doubtful" and place.measured:
            given = survey.draft.measured[place.landmark].position[shown]
            axes.plot(*np.transpose([point, given]), ":", color=colour)
            groups["as the site file has it", colour, "x"].append(given)
    for (label, colour, symbol), points in groups.items():
        axes.plot(*np.transpose(points), symbol, color=colour, markersize=5, label=label)
    axes.add_collection(LineCollection(ellipses, colors=colours, linewidths=0.7), autolim=False)
    axes.set(xlabel="x (m)", ylabel=f"{'xyz'[upward]} (m)")
    axes.margins(0.1)
    if upward == 1:
        axes.set_aspect("equal", "datalim")


def _residuals(report: SurveyReport) -> dict[str, dict[Landmark, list[float]]]:
    """Return the errors in metres, by what was read and by landmark."""
    graph = report.survey.graph
    panels = defaultdict[str, dict[Landmark, list[float]]](lambda: defaultdict(list))
    for each in graph.sensed:
        if each.angular and each.rows[0] != "distance":
            continue
        errors = -each.linearize(report.survey.state).errors[:, 0]
        for error, landmarks in zip(errors.tolist(), each.landmarks, strict=True):
            for landmark in landmarks:
                panels["marker's distance" if each.angular else each.rows[0]][landmark].append(error)
    return panels


def _draw_residuals(axes: Axes, errors: dict[Landmark, list[float]], doubtful: set[Landmark]) -> None:
    spans: dict[Landmark, Array] = {
        name: np.percentile(own, [5, 25, 50, 75, 95]) for name, own in errors.items()
    }
    names = sorted(sorted(spans, key=lambda name: (name not in doubtful, -abs(spans[name][2])))[:_MOST_ROWS])
    table, rows = np.array([spans[name] for name in names]), -np.arange(len(names))
    colours = [_DOUBTFUL if name in doubtful else _FOUND for name in names]
    axes.axvline(0, color="0.3", linewidth=0.5)
    axes.hlines(rows, table[:, 0], table[:, 4], colours, linewidth=0.8)
    axes.hlines(rows, table[:, 1], table[:, 3], colours, linewidth=5)
    axes.plot(table[:, 2], rows, "|", color="k")
    limit = 4 * abs(table[:, 1:4]).max() + 1e-6
    axes.set_xlim(-limit, limit)
    axes.set_yticks(rows)
    axes.set_yticklabels([plain(f"{kind} {name[-8:]}") for kind, name in names], fontsize=7)
