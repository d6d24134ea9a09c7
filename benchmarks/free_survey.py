"""How well `hybridloc calibrate` places real beacons with every position deleted."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import print_table
from hybridloc_ros.calibration.survey.placing import rigid_fit
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.errors import InputError


def run(recordings: Sequence[str] = ()) -> None:
    """The RMSE is over the beacons, in metres, after a rigid fit with a mirror image allowed."""
    single = (data for data in datasets(recordings) if len(data.site.robots) == 1 and data.site.beacons)
    print_table(["recording", "RMSE", "worst error over its sigma", "CPU (s)", "verdict"], map(_row, single))


def _row(data: Dataset) -> list[object]:
    start, draft = time.process_time(), replace(data.site, beacons={}, markers={})
    try:
        report = SurveyReport(survey(draft, draft.robot_named(""), data.messages))
    except InputError as error:
        return [data.name, "", "", "", f"refused: {error}"]
    seconds = time.process_time() - start
    places = [p for p in report.places if p.landmark[0] == "beacon" and p.landmark[1] in data.site.beacons]
    found = np.array([place.pose.position for place in places])
    true = np.array([data.site.beacons[place.landmark[1]].position for place in places])
    images = (rigid_fit(found, image).apply(image) for image in (true, true * [1, -1, 1]))
    errors = min((np.linalg.norm(image - found, axis=1) for image in images), key=np.linalg.norm)
    ratio = float(max(errors / np.sqrt([np.trace(place.covariance) for place in places])))
    verdict = "pass" if report.verdict.passed else f"fail: {report.verdict.reason}"
    return [data.name, float(np.sqrt(np.mean(errors**2))), ratio, seconds, verdict]
