"""The picture of a run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.metrics import compare


def plot_run(
    path: Path, title: str, scene: Scene, tracks: Mapping[str, Sequence[Estimate]], truth: Mapping[str, Array]
) -> None:
    """Draw the tracks from above, and beside them the error and the uncertainty over time."""
    with mpl.rc_context({"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}):
        figure = Figure(figsize=(11, 4.4))
        floor, history = figure.subplots(1, 2, gridspec_kw={"width_ratios": [6, 5]})
        figure.subplots_adjust(left=0.06, right=0.98, bottom=0.2, top=0.9, wspace=0.18)
        figure.suptitle(plain(title))
        draw_site(floor, scene)
        start = min((track[0].time for track in tracks.values() if track), default=0.0)
        for index, (robot, track) in enumerate((robot, track) for robot, track in tracks.items() if track):
            colour, hidden = f"C{index}", "_" if index else ""  # the legend skips labels that start with _
            positions = np.array([estimate.pose.position for estimate in track])
            floor.plot(*positions[:, :2].T, ".", color=colour, markersize=2.5, label=plain(robot))
            spread = np.sqrt([np.trace(estimate.covariance[:3, :3]) for estimate in track])
            times = np.array([estimate.time for estimate in track]) - start
            history.plot(times, 2 * spread, color=colour, alpha=0.35, label=f"{hidden}reported 2 sigma")
            if robot in truth:
                floor.plot(*truth[robot][:, 1:3].T, color="0.2", linewidth=0.7, label=f"{hidden}truth")
                errors = compare(track, truth[robot])
                distances = np.linalg.norm(errors.errors, axis=1)
                history.plot(
                    errors.times - start, distances, ".", color=colour, markersize=2, label=f"{hidden}error"
                )
        floor.set(xlabel="x (m)", ylabel="y (m)")
        floor.set_aspect("equal", "datalim")
        history.set(xlabel="time (s)", ylabel="distance (m)", yscale="log")
        for axes in (floor, history):
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncol=5, columnspacing=1.0)
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=100)


def draw_site(axes: Axes, scene: Scene) -> None:
    """Draw the beacons and the markers from above."""
    for things, style, label in ((scene.site.beacons, "^", "beacons"), (scene.markers, "s", "markers")):
        if things:
            points = np.array([thing.position for thing in things.values()])
            axes.plot(*points[:, :2].T, style, color="firebrick" if style == "^" else "0.4", label=label)


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it for a leading underscore."""
    return " " + text.replace("$", r"\$")
