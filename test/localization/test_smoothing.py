import pytest
from scenes import errors, hall, rmse, standing, track, within_95

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.paths import recorded_path, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.reading import load_site


@pytest.mark.parametrize("sensors", [{}, {"markers": False}, {"odometry": False}])
def test_smoothing_beats_tracking(sensors):
    room = Room(seed=1)
    messages = [room.calibration, *room.measurements(30, **sensors)]
    smoothed = smooth(Scene(room.site), messages, 10).estimates
    assert rmse(room, smoothed, 3) < 0.9 * rmse(room, track(room.site, messages), 3)
    assert errors(room, smoothed).max() < 0.2  # the start too
    assert within_95(room, smoothed) > 0.85


@pytest.mark.parametrize("name", ["inha-1", "hanyang-LOS_B3"])
def test_where_geometry_hides_the_scale_unbiased_ranges_leave_it_at_one(data, name):
    site, (truth,) = (
        load_site(data / "labs" / name / "site.yaml"),
        read_csv_folder(data / "labs" / name).truth.values(),
    )
    radio = Uwb(site, recorded_path(truth), UwbModel(offset_sigma=0.0))
    learned = smooth(Scene(site), list(until(truth[-1, 0], radio.ranges(truth[0, 0]))), 10).learned
    assert learned.value(("range scale", "")) == pytest.approx(0, abs=0.03)
    assert not learned.warnings()


def test_a_robot_that_stands_with_no_range_to_spare_determines_no_range_model():
    scene = hall(standing(3, 2))
    messages = list(until(5, Uwb(scene.site, scene.path, UwbModel(nearest=3)).ranges()))
    estimates, learned = smooth(Scene(scene.site), messages, 10)
    assert estimates
    assert learned.range_models() == {}


def test_a_faulty_beacon_is_left_out_from_its_start_and_not_saved():
    room = Room(surveyed_site())
    beacon = list(room.site.beacons)[3]
    messages = faults.blocked(list(room.measurements(30)), {beacon: 1.0}, (8, 30))
    estimates, learned = smooth(Scene(room.site), messages, 10)
    assert errors(room, estimates).max() < 0.05
    assert {fault.source for e in estimates for fault in e.faults} == {f"beacon '{beacon}'"}
    assert beacon not in learned.range_models()


def test_the_middle_of_a_long_silence_is_coasting():
    room = Room(surveyed_site())
    estimates = smooth(
        Scene(room.site), [m for m in room.measurements(16, odometry=False) if not 4 < m.time < 12], 10
    ).estimates
    coasting = [estimate.time for estimate in estimates if estimate.status == "coasting"]
    assert (coasting[0], coasting[-1]) == pytest.approx((6, 10), abs=0.2)
