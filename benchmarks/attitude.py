"""What an IMU gives on the recordings whose truth has an attitude: tilt, heading, and a bridge over gaps."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.datasets import Dataset, datasets
from benchmarks.measuring import print_table
from hybridloc_ros.geometry.rotations import heading
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation.paths import recorded_path

SETTLING = 20.0  # seconds that are not scored
GAP, EVERY = 2.0, 10.0  # seconds


def run(recordings: Sequence[str] = ("inrol-1+imu", "isas-1+imu")) -> None:
    """Print the median errors of the attitude, and the RMSE with all ranges removed for 2 s in every 10."""
    header = ["tilt (degrees)", "heading", "its sigma", "within two sigmas", "RMSE (m)", "with gaps"]
    print_table(["recording", *header], (_row(data) for data in datasets(recordings) if data.inertial))


def _row(data: Dataset) -> list[object]:
    (truth,), start = data.truth.values(), data.span[0]
    path, estimates, rows = recorded_path(truth), data.track(), []
    for estimate in (e for e in estimates if start + SETTLING < e.time < truth[-1, 0]):
        found, true = estimate.pose.rotation, path(estimate.time).rotation
        tilt = math.acos(min(found[2] @ true[2], 1.0))
        rows.append([tilt, abs(heading(found @ true.T)), math.sqrt(estimate.covariance[5, 5])])
    _, headings, sigmas = np.transpose(rows)
    kept = [m for m in data.messages if not isinstance(m, Range) or (m.time - start) % EVERY < EVERY - GAP]
    errors = (data.scores(run)["rmse"] for run in (estimates, replace(data, messages=kept).track()))
    return [data.name, *np.degrees(np.median(rows, axis=0)), f"{np.mean(headings < 2 * sigmas):.0%}", *errors]
