import numpy as np
import pytest

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.recordings.metrics import compare, score, trust


def test_the_start_is_left_out_and_gaps_are_not_covered():
    truth = np.array([[t, t, 0, 0, 0, 0, 0, 1] for t in np.arange(101) / 10])
    times = [t for t in np.arange(-0.05, 10.1, 0.2) if not 4 < t < 6]
    estimates = [
        Estimate(
            t,
            "r",
            Pose(np.array([t, 9 if t < 0.9 else 0.3, 0.4])),
            np.eye(6) * (0.1 if t < 5 else 0.01),
            "ok",
        )
        for t in times
    ]
    scores = score([compare(estimates, truth)], planar=False)
    assert scores == pytest.approx(
        {"rmse": 0.5, "median": 0.5, "worst": 0.5, "coverage": 68 / 91, "within_95": 30 / 68}
    )


def test_a_pose_is_confidently_wrong_when_ok_and_off_by_both_half_a_metre_and_five_sigma():
    cases = [(0.6, 0.1, "ok"), (0.4, 0.01, "ok"), (0.6, 0.2, "ok"), (9, 0.1, "lost"), (9, 0.1, "ok")]
    estimates = [
        Estimate(k / 10, "r", Pose(np.array([error, 0, 0])), np.eye(6) * sigma**2, status)
        for k, (error, sigma, status) in enumerate(cases)
    ]
    truth = np.array([[k / 10, 0, 0, 0, 0, 0, 0, 1] for k in range(5)])
    assert trust([compare(estimates, truth, (0, 0.35))], planar=True) == pytest.approx(
        {"sigma": 0.1 * np.sqrt(2), "ok": 0.75, "confidently_wrong": 0.25}
    )
