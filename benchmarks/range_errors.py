"""What `calibrate --poses` gains on a drive that it has not seen: by offsets and scales, and by its map of errors.

Each recording of one robot is taught on its first half and tracked on its second. One walk through Intel's office
also teaches another.
"""

import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.datasets import DATA, Dataset, datasets
from hybridloc_ros.calibration.survey.range_errors import learn_range_errors
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.measurements import Range
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.editing import set_error_maps
from hybridloc_ros.site.reading import load_site

_PUPILS = {"intel-Office1_80MHz-all": "intel-Office2_80MHz"}


def _lessons(recordings: Sequence[str]) -> Iterator[tuple[str, Dataset, Dataset]]:
    for data in datasets(recordings):
        ranged = any(isinstance(message, Range) for message in data.messages)
        if ranged and len(data.site.robots) == 1 and data.truth and not data.inertial:
            (start, end), middle = data.span, sum(data.span) / 2
            yield data.name, data.between(start, middle), data.between(middle, end)
            for pupil in datasets([_PUPILS[data.name]]) if data.name in _PUPILS else ():
                yield f"{pupil.name}, by Office1", data, pupil


def _taught(data: Dataset) -> tuple[Site, Site]:
    """Return the site that the command would write: without its maps, and with them."""
    (robot,), source = data.site.robots, next(DATA.glob(f"**/{data.name}/site.yaml"))
    report = SurveyReport(survey(data.site, robot, data.messages, poses=Trajectory.of(data.truth[robot])))
    if not report.verdict.passed:
        raise InputError(report.verdict.reason)
    with tempfile.TemporaryDirectory() as folder:
        report.save(source, path := Path(folder) / "site.yaml")
        surveyed, guide = load_site(path), report.survey.graph.guide
        set_error_maps(path, learn_range_errors(surveyed, robot, data.messages, guide).maps)
        return surveyed, load_site(path)


def _scores(data: Dataset, site: Site) -> dict[str, float]:
    started = time.process_time()
    estimates = replace(data, site=site).track()
    return {"cpu": time.process_time() - started} | data.scores(estimates)


def run(recordings: Sequence[str] = ()) -> None:
    """Print the RMSE with the site as it came, as surveyed, and as mapped."""
    print("| recording | untaught | offsets | and map | beacons mapped | in the ellipse | CPU by the map |")
    print("|---" * 7 + "|")
    ratios = []
    for name, teacher, pupil in _lessons(recordings):
        try:
            surveyed, mapped = _taught(teacher)
        except InputError as error:
            print(f"| {name} | no site was written: {error} |", flush=True)
            continue
        count = sum(beacon.errors is not None for beacon in mapped.beacons.values())
        before, between = _scores(pupil, pupil.site), _scores(pupil, surveyed)
        after = _scores(pupil, mapped) if count else between
        if name == pupil.name:
            ratios.append([after["rmse"] / before["rmse"], after["rmse"] / between["rmse"]])
        errors = " | ".join(f"{each['rmse']:.3f}" for each in (before, between, after))
        cost = f"{after['cpu'] / between['cpu']:.2f}" if count else ""
        print(f"| {name} | {errors} | {count} | {after['within_95']:.0%} | {cost} |", flush=True)
    for against, column in zip(("untaught", "offsets"), np.transpose(ratios), strict=False):
        print(
            f"\nhalves, against {against}: geometric mean {np.exp(np.log(column).mean()):.2f}, worst {column.max():.2f}"
        )
