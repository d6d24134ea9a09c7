"""The picture of the error to expect over the floor."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from hybridloc_ros.checking.coverage import Coverage, Floor
from hybridloc_ros.files import atomic
from hybridloc_ros.recordings.occupancy import OccupancyMap
from hybridloc_ros.recordings.plots import draw_site

_BLIND, _MIRRORED = "0.85", "orchid"


def plot_coverage(
    path: Path, floor: Floor, coverages: Mapping[str, Coverage], floor_plan: OccupancyMap | None = None
) -> None:
    """Draw the coverages side by side, under their titles and on one colour scale."""
    errors = np.concatenate([c.errors[np.isfinite(c.errors)] for c in coverages.values()])
    least, most = np.percentile(errors, [0, 99]) if len(errors) else (0.01, 1.0)
    scale = LogNorm(least, max(most, 3 * least))

    figure = Figure(figsize=(1 + 5 * len(coverages), 4.8), constrained_layout=True)
    panels = figure.subplots(1, len(coverages), sharey=True, squeeze=False)[0]
    edges = floor.x_edges, floor.y_edges
    for axes, (title, coverage) in zip(panels, coverages.items(), strict=True):
        axes.pcolormesh(*edges, coverage.mirrored, cmap=ListedColormap([_BLIND, _MIRRORED]), vmin=0, vmax=1)
        mesh = axes.pcolormesh(*edges, np.ma.masked_invalid(coverage.errors), norm=scale, cmap="viridis_r")
        draw_site(axes, floor.scene, floor_plan)
        for cells in axes.collections if floor_plan else ():
            cells.set_alpha(0.7)  # so that the walls show through
        axes.use_sticky_edges = False  # so that markers on the walls show whole
        axes.set(xlabel="x (m)", aspect="equal")
        axes.set_title(f"{title}\n{coverage}", fontsize=10)
    panels[0].set_ylabel("y (m)")

    bar = figure.colorbar(mesh, ax=list(panels), shrink=0.7, ticks=LogLocator(subs=(1, 2, 5)), format="%g")
    bar.set_label(f"error of one fix (m), base at z = {floor.height:g} m")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    keys = [Patch(color=_BLIND, label="blind"), Patch(color=_MIRRORED, label="mirror-ambiguous")]
    handles = [*panels[0].get_legend_handles_labels()[0], *keys]
    figure.supxlabel(" ", fontsize=24)  # keeps a strip free for the legend
    figure.legend(handles=handles, loc="lower center", ncol=4, frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)
