from pathlib import Path

import numpy as np
import pytest
from scenes import standing

from hybridloc_ros.calibration.calibration_file import load_calibration, save_calibration
from hybridloc_ros.calibration.calibrator import Calibrator
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.simulation.room import Room


def gather(room, duration, samples=30, **sensors):
    calibrator = Calibrator(room.site, room.robot, samples)
    for measurement in room.measurements(duration, **sensors):
        calibrator.add(measurement)
    return calibrator


@pytest.mark.parametrize("seed", range(3))
def test_one_lap_with_ranges_at_one_hertz(seed):
    room = Room(seed=seed)
    calibrator = gather(room, 32)
    found = calibrator.calibration(calibrator.solve())
    miss = room.calibration.map_from_visual.minus(found.map_from_visual)
    assert np.degrees(np.linalg.norm(miss[3:])) < 1
    assert np.linalg.norm(miss[:3]) < 0.04
    assert found.lever_arm == pytest.approx(room.calibration.lever_arm, abs=0.02)


@pytest.mark.parametrize(
    ("path", "markers", "advice"),
    [
        (None, False, "0 of 10 samples: no marker"),
        (standing(3, 2), True, "1 of 10 samples: keep driving"),
        (standing(5.2, 2, 3.1), True, "too few beacons"),
        (lambda t: Pose(np.array([0.3 + 0.25 * t, 2, 0])), True, "straight line"),
    ],
)
def test_the_operator_is_told_what_is_lacking(path, markers, advice):
    with pytest.raises(InputError, match=advice):
        gather(Room(path=path), 17, samples=10, markers=markers).solve()


def test_the_file_round_trips(tmp_path):
    calibration = Room().calibration
    save_calibration(tmp_path / "a.yaml", calibration)
    loaded = load_calibration(tmp_path / "a.yaml")
    assert calibration.map_from_visual.minus(loaded.map_from_visual) == pytest.approx(np.zeros(6), abs=1e-12)
    assert (loaded.camera, loaded.sensor, *loaded.lever_arm) == ("camera", "listener", *calibration.lever_arm)


def test_a_version_1_file_opens_whole():
    loaded = load_calibration(Path(__file__).parents[1] / "fixtures/v1/site.calibration.yaml")
    assert loaded.map_from_visual.apply(np.array([1.0, 0, 0])) == pytest.approx([1, 3, 3])
    assert (loaded.camera, loaded.sensor, *loaded.lever_arm) == ("front", "007", 0.1, -0.2, 0.3)
