from functools import cache

import numpy as np
import pytest
from scenes import track

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.measurements import ImuSample
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.metrics import compare, score, trust
from hybridloc_ros.simulation import faults
from hybridloc_ros.site.reading import load_site

read = cache(read_csv_folder)

# Where beacons lie in one plane, or markers are out of sight, the status rightly says so.
_OK_SHARES = {
    "starloc-loop-3d_s5": 0.35,
    "mrclam-6": 0.8,
    "miluv-cirObstacles_3_random_0": 0,
    "labs/inha-1": 0.2,
}


def scored(site, truth, estimates):
    each = [compare([e for e in estimates if e.robot == robot], rows) for robot, rows in truth.items()]
    return score(each, planar=site.planar) | trust(each, planar=site.planar)


@pytest.mark.parametrize(
    ("name", "tracking", "smoothing"),
    [
        ("starloc-loop-2d-fast_s1", 0.13, 0.13),
        ("starloc-loop-2d_s5", 0.081, 0.071),
        ("starloc-loop-3d_s5", 0.208, 0.122),
        ("plaza-2", 0.358, 0.23),
        ("mrclam-6", 0.102, 0.053),
        ("miluv-cirObstacles_3_random_0", 1.52, 1.0),
        ("labs/isas-1", 0.22, 0.165),
        ("labs/inrol-1", 0.19, 0.185),
        ("labs/labyrinth-first", 0.062, 0.058),
        ("labs/hanyang-LOS_B3", 0.39, 0.37),
        ("labs/inha-1", 0.5, 0.38),
        ("labs/util-const1-trial1-tdoa2", 0.065, 0.055),
    ],
)
def test_accuracy_and_honesty(data, name, tracking, smoothing):
    site, recording = load_site(data / name / "site.yaml"), read(data / name)
    messages = [m for m in recording.messages if not isinstance(m, ImuSample)]
    runs = track(site, messages), smooth(Scene(site), messages, 10).estimates
    for estimates, limit in zip(runs, (tracking, smoothing), strict=True):
        scores = scored(site, recording.truth, estimates)
        assert scores["rmse"] < limit
        assert scores["coverage"] >= 0.95
        assert scores["within_95"] >= (0.6 if "hanyang" in name else 0.7)  # it drives far outside its anchors
        assert scores["ok"] >= _OK_SHARES.get(name, 0.95)
        assert scores["sigma"] < 2.5 * scores["rmse"]
        assert scores["confidently_wrong"] < 0.015


@pytest.mark.parametrize(("name", "limit"), [("labs/isas-1", 0.205), ("labs/inrol-1", 0.165)])
def test_an_imu_helps(data, name, limit):
    site, recording = load_site(data / name / "site-imu.yaml"), read(data / name)
    estimates = track(site, recording.messages)
    assert scored(site, recording.truth, estimates)["rmse"] < limit
    assert not any(estimate.faults for estimate in estimates)


def test_two_of_four_beacons_swapped_are_never_ok_again_once_they_have_shown(data):
    site, recording = load_site(data / "plaza-2/site.yaml"), read(data / "plaza-2")
    start = recording.messages[0].time + 145
    messages = [m for m in recording.messages if start < m.time < start + 60]
    estimates = track(site, faults.swapped(messages, "5", "1"))
    assert "ok" not in {estimate.status for estimate in estimates if estimate.time > start + 6}


def test_a_start_in_motion_with_no_heading_does_not_bend_the_biases_for_good(data):
    site, recording = load_site(data / "plaza-2/site.yaml"), read(data / "plaza-2")
    truth = recording.truth["mower"]
    start = truth[0, 0] + 0.6 * (truth[-1, 0] - truth[0, 0])
    estimates = track(site, [m for m in recording.messages if m.time >= start])
    assert scored(site, {"mower": truth[truth[:, 0] >= start]}, estimates)["rmse"] < 0.7


def test_gross_outliers_at_the_start_are_soon_forgotten(data):
    site, recording = load_site(data / "labs/goats-14/site.yaml"), read(data / "labs/goats-14")
    end = recording.messages[0].time + 600
    truth = {robot: rows[rows[:, 0] < end] for robot, rows in recording.truth.items()}
    assert scored(site, truth, track(site, [m for m in recording.messages if m.time < end]))["median"] < 10


def test_a_rig_that_swings_through_the_beacons_plane_is_not_ok_on_the_wrong_side(data):
    site, recording = load_site(data / "starloc-loop-3d_s5/site.yaml"), read(data / "starloc-loop-3d_s5")
    middle = (recording.messages[0].time + recording.messages[-1].time) / 2
    truth = {robot: rows[rows[:, 0] >= middle] for robot, rows in recording.truth.items()}
    scores = scored(site, truth, track(site, [m for m in recording.messages if m.time >= middle]))
    assert scores["confidently_wrong"] < 0.01
    assert scores["within_95"] > 0.9


def test_a_start_behind_walls_finds_the_place_where_no_range_is_too_short(data):
    folder = data / "labs/intel-Office2_80MHz"
    site, recording = load_site(folder / "site.yaml"), read(folder)
    middle = (recording.messages[0].time + recording.messages[-1].time) / 2
    estimates = track(site, [m for m in recording.messages if m.time > middle])
    assert scored(site, recording.truth, [e for e in estimates if e.time > middle + 15])["rmse"] < 2
    assert np.mean([any("metres" in fault.cause for fault in e.faults) for e in estimates]) < 0.05
