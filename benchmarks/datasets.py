"""The public recordings, and how a run on one is scored."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.measuring import chosen
from hybridloc_ros.arrays import Array
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate, ImuSample, Measurement
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.metrics import compare, score, trust
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site

DATA = Path(os.environ.get("HYBRIDLOC_DATA") or Path(__file__).parents[2] / "shared" / "data")
NO_DATA = "skipped: set HYBRIDLOC_DATA to the public recordings (docs/development.md)"


@dataclass(frozen=True, eq=False)
class Dataset:
    """A recording with its site."""

    name: str
    site: Site
    messages: list[Measurement]
    truth: dict[str, Array]

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last."""
        return self.messages[0].time, self.messages[-1].time

    @property
    def inertial(self) -> bool:
        """Whether the site lists an IMU."""
        return any(robot.imus for robot in self.site.robots.values())

    def between(self, start: float, end: float) -> "Dataset":
        """Cut a stretch out."""
        truth = {name: rows[(start <= rows[:, 0]) & (rows[:, 0] <= end)] for name, rows in self.truth.items()}
        return replace(self, messages=[m for m in self.messages if start <= m.time <= end], truth=truth)

    def track(self) -> list[Estimate]:
        """Run the tracker as `hybridloc replay` does."""
        return list(replay(Tracker(Scene(self.site)), self.messages))

    def scores(
        self, estimates: Sequence[Estimate], span: tuple[float, float] | None = None
    ) -> dict[str, float]:
        """Return the scores of `recordings.metrics`. With no pose there is only a coverage of 0."""
        each = [compare([e for e in estimates if e.robot == r], rows, span) for r, rows in self.truth.items()]
        return score(each, planar=self.site.planar) | trust(each, planar=self.site.planar)


def datasets(filters: Sequence[str] = ()) -> Iterator[Dataset]:
    """Yield each recording, and again as "NAME+imu" where it has a site file that lists its IMU."""
    if not DATA.is_dir():
        print(NO_DATA)
    for path in [*sorted(DATA.glob("*/site.yaml")), *sorted(DATA.glob("labs/*/site.yaml"))]:
        sites = {path.parent.name: path, f"{path.parent.name}+imu": path.with_name("site-imu.yaml")}
        sites = {name: site for name, site in sites.items() if site.is_file() and chosen(name, filters)}
        recording = read_csv_folder(path.parent) if sites else None
        for name, site in sites.items():
            messages = [m for m in recording.messages if site != path or not isinstance(m, ImuSample)]
            yield Dataset(name, load_site(site), messages, recording.truth)
