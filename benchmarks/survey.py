"""How well `hybridloc calibrate --poses` places beacons, with a recording's true poses standing in for SLAM's."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from benchmarks.datasets import DATA, Dataset, datasets
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.editing import edit_site
from hybridloc_ros.site.reading import load_site

_DRIFT = np.array([0.4, -0.3, 0.0])  # metres, that each of three loops gathers before it closes


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = ()) -> None:
    """Delete every position, survey, and track with the result. Errors are medians over the beacons, in metres."""
    header = ["recording", "poses", "beacons placed", "across", "in space", "tracking RMSE", "over the usual"]
    single = (d for d in datasets(recordings) if len(d.site.robots) == 1 and not d.inertial)
    print_table(header, (row for data in single for row in _rows(data, kinds)))


def _rows(data: Dataset, kinds: Sequence[str]) -> Iterator[list[object]]:
    (truth,) = data.truth.values()
    usual = data.scores(data.track()).get("rmse", np.nan)
    for kind, rows in {"true": truth, "jumping": _jumping(truth)}.items():
        if not chosen(kind, kinds):
            continue
        try:
            site = _surveyed(data, rows[np.unique(rows[:, 0], return_index=True)[1]])
        except InputError as error:
            yield [data.name, kind, f"refused: {error}"]
            continue
        gaps = np.reshape(
            [b.position - data.site.beacons[n].position for n, b in site.beacons.items()], (-1, 3)
        )
        medians = [float(np.median(np.linalg.norm(gaps[:, :n], axis=1))) for n in (2, 3)]
        rmse = data.scores(replace(data, site=site).track()).get("rmse", np.nan)
        yield [data.name, kind, f"{len(gaps)} of {len(data.site.beacons)}", *medians, rmse, rmse / usual]


def _jumping(truth: Array) -> Array:
    """Let the poses drift with time in each of the first three quarters, and jump back at its end."""
    quarters = 4 * (truth[:, :1] - truth[0, 0]) / np.ptp(truth[:, 0])
    return truth + (quarters % 1) * (quarters < 3) * np.r_[0, _DRIFT, 0, 0, 0, 0]


def _surveyed(data: Dataset, poses: Array) -> Site:
    """Go through the site files, as the command does."""
    content = yaml.safe_load(next(DATA.glob(f"**/{data.name}/site.yaml")).read_text(encoding="utf-8"))
    content |= {
        kind: {name: {} for name in content[kind]} for kind in ("beacons", "markers") if kind in content
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site.yaml"
        path.write_text(yaml.safe_dump(content), encoding="utf-8")
        draft = load_site(path)
        result = survey(draft, draft.robot_named(""), data.messages, poses=Trajectory.of(poses))
        edit_site(path, path, SurveyReport(result).changes)
        return load_site(path)
