"""The picture of a site's maps of range errors."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import atomic
from hybridloc_ros.recordings.plots import plain
from hybridloc_ros.site.error_map import ErrorMap

_MOST_PANELS = 16


def plot_error_maps(path: Path, maps: Mapping[str, ErrorMap], drive: Array) -> None:
    """Draw each beacon's error from above, with the drive (n, 2) that taught it. Of many, the largest are shown."""
    names = sorted(maps, key=lambda name: -maps[name].variance)[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3.4 * columns + 1.5, 2.6 * rows + 0.8))
    limit = 2.5 * math.sqrt(maps[names[0]].variance)
    for index, name in enumerate(names):
        axes, each = figure.add_subplot(rows, columns, index + 1), maps[name]
        low = each.beacon[:2] + each.corner - each.spacing / 2
        high = low + each.spacing * np.array(each.nodes.shape[:2])
        image = axes.imshow(
            each.nodes[:, :, 0].T,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=(low[0], high[0], low[1], high[1]),
        )
        axes.plot(*drive.T, color="0.2", linewidth=0.3)
        axes.plot(*each.beacon[:2], "k^")
        axes.set_title(plain(f"beacon {name[-20:]}"), fontsize=9)
        axes.tick_params(labelsize=7)
    figure.colorbar(image, ax=figure.axes, label="metres by which ranges read too long")
    figure.suptitle(
        f"Range errors of {len(names)} of {len(maps)} mapped beacons; x and y in metres", fontsize=10
    )
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)
