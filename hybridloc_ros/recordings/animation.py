"""A run as an animated GIF."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from hybridloc_ros.arrays import Array
from hybridloc_ros.files import atomic
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.plots import draw_site, plain

_FRAMES, _FRAME_MS, _LAST_MS = 120, 80, 1500
_SHOWN = 0.5  # seconds for which a measurement's line stays
_ARROW = 0.3  # metres
_CIRCLE = np.array([f(np.linspace(0, 2 * np.pi, 40)) for f in (np.cos, np.sin)])


class Sightline(NamedTuple):
    """A robot's measurement of a beacon or a marker."""

    time: float
    robot: str
    kind: str  # "range" or "bearing"
    target: Array


def animate_run(
    path: Path,
    title: str,
    scene: Scene,
    estimates: Sequence[Estimate],
    truth: Mapping[str, Array],
    sightlines: Sequence[Sightline],
) -> None:
    """Show the robots from above, with what each is measuring and how sure it is, in about ten seconds."""
    figure = Figure(figsize=(7.2, 4.4), dpi=100)
    canvas, floor = FigureCanvasAgg(figure), figure.add_axes((0.01, 0.09, 0.98, 0.83))
    draw_site(floor, scene)
    actors = []
    for index, robot in enumerate(truth):
        own = [estimate for estimate in estimates if estimate.robot == robot]
        lines = [line for line in sightlines if line.robot == robot]
        actors.append(_Actor(floor, index, own, truth[robot], lines))
    floor.set(xticks=[], yticks=[], frame_on=False)
    floor.set_aspect("equal", "datalim")
    figure.legend(loc="lower center", ncol=7, frameon=False, fontsize=9, columnspacing=1.2, handlelength=1.4)
    figure.text(0.02, 0.945, plain(title), fontsize=11)
    caption = figure.text(0.98, 0.945, "", ha="right", family="monospace", animated=True)
    canvas.draw()  # type: ignore[no-untyped-call]
    background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]

    start, end = min(e.time for e in estimates), max(e.time for e in estimates)
    frames = []
    for time in np.linspace(start, end, _FRAMES):
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        error = max(actor.error(time) for actor in actors)
        caption.set_text(f"{time - start:2.0f} s, error {100 * error:3.0f} cm")
        for artist in (caption, *(artist for actor in actors for artist in actor.posed(time))):
            figure.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]))  # type: ignore[no-untyped-call]
    _write_gif(path, frames)


class _Actor:
    """One robot's curves."""

    def __init__(
        self, floor: Axes, index: int, estimates: list[Estimate], truth: Array, sightlines: list[Sightline]
    ) -> None:
        self._estimates, self._truth, self._sightlines = estimates, truth, sightlines
        self._times = np.array([estimate.time for estimate in estimates])
        self._places = np.reshape([estimate.position[:2] for estimate in estimates], (-1, 2))
        colour, kinds = f"C{index}", {line.kind for line in sightlines}
        styles = {
            "range": {"color": "#e8a09a", "linewidth": 1},
            "bearing": {"color": "#6cbf7c", "linewidth": 1},
            "truth": {"color": "0.8", "linewidth": 4},
            "estimate": {"color": colour, "linewidth": 1.2},
            "2 sigma": {"color": "0.1", "linewidth": 1},
            "_robot": {"color": colour, "linewidth": 2.5, "marker": "o", "markevery": [0], "markersize": 6},
        }
        self._curves = {
            name: floor.plot([], [], label="_" * bool(index) + name, animated=True, **style)[0]  # type: ignore[arg-type]
            for name, style in styles.items()
            if name in kinds or name not in ("range", "bearing")
        }
        floor.update_datalim(truth[:, 1:3])

    def error(self, time: float) -> float:
        """Return how far the latest estimate was from the truth."""
        if not (count := self._count(time)):
            return 0.0
        latest = self._estimates[count - 1]
        true = [np.interp(latest.time, self._truth[:, 0], self._truth[:, axis]) for axis in (1, 2, 3)]
        return float(np.linalg.norm(latest.position - true))

    def posed(self, time: float) -> Iterator[Artist]:
        """Yield the curves as they are at `time`."""
        shapes = {"truth": self._truth[self._truth[:, 0] <= time, 1:3]}
        if count := self._count(time):
            latest, here = self._estimates[count - 1], self._places[count - 1]
            variances, axes = np.linalg.eigh(latest.covariance[:2, :2])
            shapes["estimate"] = self._places[:count]
            shapes["2 sigma"] = here + (2 * axes * np.sqrt(variances.clip(0)) @ _CIRCLE).T
            shapes["_robot"] = np.array([here, here + _ARROW * latest.oriented * latest.pose.rotation[:2, 0]])
            live = [line for line in self._sightlines if time - _SHOWN < line.time <= time]
            for kind in {line.kind for line in live}:
                ends = np.unique([line.target[:2] for line in live if line.kind == kind], axis=0)
                shapes[kind] = np.array([point for end in ends for point in (here, end, (np.nan, np.nan))])
        for name, curve in self._curves.items():
            if name in shapes:
                curve.set_data(*shapes[name].T)
                yield curve

    def _count(self, time: float) -> int:
        return int(np.searchsorted(self._times, time, side="right"))


def _write_gif(path: Path, frames: list[Image.Image]) -> None:
    """Give all frames one palette and no dither, so that each need only hold what has changed."""
    sample = Image.fromarray(np.vstack([np.asarray(frame) for frame in frames[:: len(frames) // 4]]))
    palette = sample.quantize(64, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    with atomic(path) as scratch:
        durations = [_FRAME_MS] * len(rest) + [_LAST_MS]
        first.save(scratch, save_all=True, append_images=rest, duration=durations, loop=0)
