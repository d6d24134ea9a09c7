from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scenes import standing

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp
from hybridloc_ros.measurements import ImuSample, Range
from hybridloc_ros.simulation.imu import PERFECT_IMU, ImuModel, imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, recorded_path, truth_rows, until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.warehouse import Warehouse


def readings(samples, end):
    return np.array([[*s.acceleration, *s.angular_velocity] for s in until(end, samples)])


def test_an_imu_on_a_turntable_feels_gravity_and_its_lever_arm():
    mount = Pose(np.array([0.5, 0, 0]), about_z(np.pi / 2))
    samples = imu_samples(lambda time: Pose(rotation=about_z(2 * time)), PERFECT_IMU, mount=mount)
    assert abs(readings(samples, 0.2) - [0, 2**2 * 0.5, 9.81, 0, 0, 2]).max() < 1e-3


def test_a_drones_samples_integrate_to_its_flight_and_point_along_its_thrust():
    path = Flight(lap=8).pose
    rows = readings(imu_samples(path, PERFECT_IMU), 3.001)
    assert abs(rows[:, :2]).max() < 1e-3
    position, rotation = path(0).position, path(0).rotation
    velocity = (path(0.005).position - position) / 0.005
    for now, then in pairwise(rows):
        position, rotation = position + 0.01 * velocity, rotation @ exp(0.005 * (now[3:] + then[3:]))
        velocity = velocity + 0.01 * (rotation @ then[:3] - [0, 0, 9.81])
    assert abs(Pose(position, rotation).minus(path(3))).max() < 0.01
    assert path(1).rotation[2, 2] < np.cos(np.radians(15))


def test_an_imu_has_the_errors_that_it_is_given():
    path = Flight().pose
    model = replace(PERFECT_IMU, lag=0.1, accelerometer_scale=1.03, gyroscope_bias=(0, 0, 0.1))
    true = readings(imu_samples(path, PERFECT_IMU, start=-0.1), 0.395)
    expected = true * [1.03, 1.03, 1.03, 1, 1, 1] + [0, 0, 0, 0, 0, 0.1]
    assert readings(imu_samples(path, model), 0.495) == pytest.approx(expected, abs=1e-8)

    noisy = readings(imu_samples(standing(0, 0), ImuModel(rate=400, dropped=0.25)), 3)
    assert len(noisy) == pytest.approx(900, rel=0.05)
    assert noisy.std(axis=0) == pytest.approx([0.08] * 3 + [0.008] * 3, rel=0.1)


def test_the_rooms_imu_leaves_its_other_streams_alone():
    room = Room(with_imu(surveyed_site(), name="nose"))
    both = list(room.measurements(2, imu=True))
    assert Counter(m.imu for m in both if isinstance(m, ImuSample)) == {"nose": 200}
    assert repr([m for m in both if not isinstance(m, ImuSample)]) == repr(list(room.measurements(2)))


def test_ranges_have_their_scale_offsets_and_noise():
    site, path = surveyed_site(), Flight().pose
    radio = Uwb(site, path, UwbModel(scale=1.1))
    errors = [
        m.distance - 1.1 * np.linalg.norm(path(m.time).apply(np.array([-0.05, 0, 0.3])) - beacon.position)
        for m, beacon in zip(until(10, radio.ranges()), 100 * list(site.beacons.values()), strict=True)
    ]
    by_beacon = np.reshape(errors, (100, 8))
    assert by_beacon.mean(axis=0) == pytest.approx(radio.offsets, abs=0.008)
    assert (by_beacon - radio.offsets).std() == pytest.approx(0.02, rel=0.1)


def test_multipath_changes_only_with_travel():
    def spread(path):
        site, model = surveyed_site(), UwbModel(sigma=0, multipath_sigma=0.2, multipath_length=0.1)
        pairs = zip(
            *(until(10, Uwb(site, path, m).ranges()) for m in (model, UwbModel(sigma=0))), strict=True
        )
        return np.reshape([a.distance - b.distance for a, b in pairs], (-1, 8)).std(axis=0).mean()

    assert spread(standing(1, 1)) < 1e-9
    assert spread(Flight().pose) == pytest.approx(0.2, rel=0.12)


@pytest.mark.parametrize(("pairing", "per_round", "correlation"), [("chain", 8, -0.5), ("reference", 7, 0.5)])
def test_differences_share_the_noise_of_an_arrival(pairing, per_round, correlation):
    radio = Uwb(surveyed_site(), standing(1, 1))
    values = [m.difference for m in until(40, radio.range_differences(pairing))]
    rounds = np.reshape(values[-399 * per_round :], (399, per_round))
    assert rounds.std(axis=0) == pytest.approx(0.02 * np.sqrt(2), rel=0.15)
    assert np.corrcoef(rounds[:, 2], rounds[:, 3])[0, 1] == pytest.approx(correlation, abs=0.12)


def test_differences_of_any_pair_are_the_beacons_distance_less_the_references():
    site = surveyed_site()
    radio = Uwb(site, standing(1, 1), UwbModel(sigma=0))
    reads = {
        name: np.linalg.norm(beacon.position - [0.95, 1, 0.3]) + offset
        for (name, beacon), offset in zip(site.beacons.items(), radio.offsets, strict=True)
    }
    differences = list(until(10, radio.range_differences("any")))
    assert len({(m.beacon, m.reference) for m in differences}) == 8 * 7
    assert [m.difference for m in differences] == pytest.approx(
        [reads[m.beacon] - reads[m.reference] for m in differences]
    )


def test_a_recorded_path_follows_its_rows_whatever_the_quaternions_signs():
    path = Flight(heading=3).pose
    rows = truth_rows(path, 5)
    rows[::3, 4:] *= -1
    assert max(abs(recorded_path(rows)(time).minus(path(time))).max() for time in (1.01, 2.52, 3.33)) < 1e-4


def test_warehouse_robots_hear_what_is_near():
    warehouse = Warehouse(4, robots=3, crossing=True)
    ranges = [m for m in warehouse.measurements(2) if isinstance(m, Range)]
    assert Counter(m.sensor for m in ranges if m.beacon in warehouse.site.beacons) == {
        f"radio{i}": 40 for i in range(3)
    }
    assert any(m.beacon.startswith("radio") for m in ranges)
    for m in ranges:
        places = {
            f"radio{i}": warehouse.paths[f"r{i}"](m.time).apply(np.array([0, 0, 0.3])) for i in range(3)
        }
        other = places[m.beacon] if m.beacon in places else warehouse.site.beacons[m.beacon].position
        assert m.distance == pytest.approx(np.linalg.norm(places[m.sensor] - other), abs=0.6)
    assert warehouse.paths["r0"](warehouse.crossing_time).position == pytest.approx([25, 25, 0], abs=2.2)
