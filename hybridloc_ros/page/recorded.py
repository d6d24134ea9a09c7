"""The page of a recording: its views, packed into one HTML file."""

import base64
import gzip
import io
import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.files import write_text
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate, Message
from hybridloc_ros.page.document import document
from hybridloc_ros.page.floor import FloorPlan
from hybridloc_ros.page.layout import layout
from hybridloc_ros.page.view import View, to_json
from hybridloc_ros.page.viewer import Viewer
from hybridloc_ros.site.description import Site

_SHORTEST_STEP = 0.2  # seconds between views
_MOST_POSES = 30_000  # in all views together: a long recording or a large team gets longer steps
_STALE = 3.0  # seconds after which a robot with no new estimate is shown as waiting


class Film:
    """Runs a localizer over a recording, and keeps evenly spaced views of it."""

    def __init__(self, localizer: Estimator, frequency: float) -> None:
        self._localizer, self._frequency, self._viewer = localizer, frequency, Viewer(localizer)
        self._step = _SHORTEST_STEP
        self._times: list[float] = []
        self._views: list[str] = []

    @classmethod
    def of_finished(
        cls,
        site: Site,
        estimates: Iterable[Estimate],
        learned: Learned | None,
        messages: Iterable[Message],
        frequency: float,
    ) -> "Film":
        """Set estimates in time order beside their measurements, for a mode with no one localizer to watch."""
        film = cls(_Finished(Scene(site), estimates, learned), frequency)
        deque(film.replay(messages), maxlen=0)
        return film

    def replay(self, messages: Iterable[Message]) -> Iterator[Estimate]:
        """Yield the estimates, as `localization.replay` does."""
        robots, latest = self._localizer.scene.robots, dict[str, Estimate]()
        due, now = -math.inf, math.nan
        for estimate in replay(self._localizer, self._overheard(messages), self._frequency):
            self._viewer.note(estimate)
            latest[estimate.robot], now = estimate, estimate.time
            # Once in each step, at the end of a round of the robots; or a little later, if the last is silent.
            if now >= due + (0 if estimate.robot == robots[-1] else self._step / 2) - 1e-6:
                self._keep(self._viewer.view(now, _statuses(robots, latest, now)))
                due = now + self._step
            yield estimate
        if latest:
            self._keep(self._viewer.view(now, _statuses(robots, latest, now)))

    def write(self, path: Path, title: str, truth: Mapping[str, Array], floor: FloorPlan | None) -> None:
        """Write the page. Its data is gzipped JSON: a line for the site, and then one for each view."""
        head = layout(title, self._localizer.scene, floor)
        head["truth"] = [[name, _sampled(rows, self._times)] for name, rows in truth.items() if len(rows)]
        packed = io.BytesIO()
        with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=6, mtime=0) as file:
            file.write(to_json(head).encode())
            for view in self._views:
                file.write(f"\n{view}".encode())
        write_text(path, document("recorded", base64.b64encode(packed.getvalue()).decode()))

    def _overheard(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            self._viewer.hear(message)
            yield message

    def _keep(self, view: View) -> None:
        if self._times and view.time == self._times[-1]:
            del self._times[-1], self._views[-1]
        self._times.append(view.time)
        self._views.append(replace(view, site="").to_json())
        if len(self._views) * (len(view.robots) + len(view.sources) / 4) > _MOST_POSES:
            self._times = self._times[::-2][::-1]
            self._views = self._views[::-2][::-1]
            self._step = 2 * self._step


class _Finished(Estimator):
    """Gives finished estimates back as their times come."""

    def __init__(self, scene: Scene, estimates: Iterable[Estimate], learned: Learned | None) -> None:
        super().__init__(scene)
        self.learned = learned
        self._rest = iter(estimates)
        self._next = next(self._rest, None)

    def estimates(self, now: float) -> list[Estimate]:
        """Return those up to `now` that have not been returned yet."""
        due = []
        while self._next and self._next.time <= now + 1e-6:
            due.append(self._next)
            self._next = next(self._rest, None)
        return due

    def _use(self, observations: list[Observation]) -> None:
        """Nothing to do: the estimates are made."""


def _statuses(robots: Sequence[str], latest: Mapping[str, Estimate], now: float) -> dict[str, str]:
    recent = {name: estimate.status for name, estimate in latest.items() if now - estimate.time < _STALE}
    return {name: recent.get(name, "waiting") for name in robots}


def _sampled(rows: Array, times: Sequence[float]) -> list[list[float] | None]:
    """Return the true x and y at each time, or None where the truth has no row within a second."""
    later = np.searchsorted(rows[:, 0], times).clip(0, len(rows) - 1)
    gaps = np.minimum(abs(rows[later, 0] - times), abs(rows[(later - 1).clip(0), 0] - times))
    points = np.column_stack([np.interp(times, rows[:, 0], rows[:, axis]) for axis in (1, 2)]).round(3)
    known = (gaps < 1) & np.isfinite(points).all(axis=1)
    return [point if shown else None for point, shown in zip(points.tolist(), known.tolist(), strict=True)]
