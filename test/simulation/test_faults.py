import numpy as np
import pytest

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Odometry, Range, RangeDifference, Sighting
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.imu import PERFECT_IMU, imu_samples
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import surveyed_site

RANGES = [Range(t, "radio", beacon, 10.0 + t) for t in range(4) for beacon in "AB"]
DIFFERENCES = [RangeDifference(t, "radio", *pair, float(t)) for t in range(2) for pair in ("AB", "BC", "CA")]
NORTHWARD = [Odometry(t, "rover", Pose(np.array([0.0, t, 0.0]), about_z(np.pi / 2))) for t in range(5)]
FRAME = [MarkerFrame(0, "eye", tuple(Sighting(name, np.array([1.0, 0, 2]), np.eye(3)) for name in "12"))]
SAMPLE = [ImuSample(0, "imu", np.array([1, 0, 9.81]), np.array([0, 0, -2.0]))]


def test_faults_of_ranges_keep_to_their_beacon_and_span():
    def distances(messages, beacon="A"):
        return [m.distance for m in messages if m.beacon == beacon]

    assert distances(faults.stuck(RANGES, "A", (1, 3))) == [10, 11, 11, 13]
    assert distances(faults.stuck(RANGES, "A", (1, 3)), "B") == [10, 11, 12, 13]
    assert distances(faults.blocked(RANGES, {"A": 2}, (1, 3))) == pytest.approx([10, 13, 14, 13], abs=0.4)
    assert distances(faults.unheard(RANGES, ["A"], (1, 3))) == [10, 13]
    assert distances(faults.scaled_ranges(RANGES, "radio", 2, (2, 9))) == [10, 11, 24, 26]
    assert "".join(m.beacon for m in faults.swapped(RANGES, "A", "B", (1, 2))) == "ABBAABAB"
    assert faults.silent(RANGES + NORTHWARD, Range, "radio") == NORTHWARD


def test_a_beacons_fault_reaches_the_differences_of_which_it_is_the_reference():
    assert [m.difference for m in faults.stuck(DIFFERENCES, "A")] == [0, 0, 0, 0, 1, 0]
    assert [round(m.difference) for m in faults.blocked(DIFFERENCES, {"A": 2})] == [2, 0, -2, 3, 1, -1]
    assert {m.beacon + m.reference for m in faults.swapped(DIFFERENCES, "A", "B")} == {"BA", "AC", "CB"}
    assert {m.beacon + m.reference for m in faults.unheard(DIFFERENCES, ["A"])} == {"BC"}


def test_odometry_goes_on_from_where_its_fault_left_it():
    def northings(messages):
        return [m.pose.position[1] for m in messages]

    assert northings(faults.scaled_odometry(NORTHWARD, "rover", 0, 0, (1, 3))) == pytest.approx(
        [0, 1, 1, 2, 3]
    )
    assert northings(faults.scaled_odometry(NORTHWARD, "rover", -1)) == pytest.approx([0, -1, -2, -3, -4])
    assert northings(faults.slipping(NORTHWARD, "rover", 0.5, (0, 3))) == pytest.approx([0, 1.5, 3, 4, 5])
    leapt = faults.leaping(NORTHWARD, "rover", Pose(np.array([5.0, 0, 0])), 1)
    assert northings(leapt) == pytest.approx([0, 1, 7, 8, 9])
    last = faults.twist_only(NORTHWARD, "rover")[-1]
    assert [*last.pose.position, *last.twist] == pytest.approx([0, 0, 0, 1, 0, 0, 0, 0, 0])


def test_faults_of_markers_and_cameras():
    def seen(messages):
        return [(s.marker, *s.position) for s in messages[0].sightings]

    assert seen(faults.resized(FRAME, ["1"], 2)) == [("1", 2, 0, 4), ("2", 1, 0, 2)]
    assert seen(faults.misread(FRAME, "1", "2")) == [("2", 1, 0, 2), ("2", 1, 0, 2)]
    assert seen(faults.wrong_focal_length(FRAME, "eye", 0.5)) == [("1", 1, 0, 1), ("2", 1, 0, 1)]
    assert seen(faults.unseen(FRAME, ["1"])) == [("2", 1, 0, 2)]
    assert faults.turned(FRAME, ["1"], np.pi)[0].sightings[0].rotation == pytest.approx(np.diag([-1, -1, 1]))


def test_a_moved_beacon_or_marker_leaves_the_original_site_alone():
    site = surveyed_site()
    beacon = next(iter(site.beacons))
    moved = faults.moved_marker(faults.moved_beacon(site, beacon, [1, 0, 0]), "3", [0, 2, 0])
    assert moved.beacons[beacon].position - site.beacons[beacon].position == pytest.approx([1, 0, 0])
    assert moved.markers["3"].position - site.markers["3"].position == pytest.approx([0, 2, 0])


def test_faults_of_an_imu():
    def read(messages):
        return [*messages[-1].acceleration, *messages[-1].angular_velocity]

    assert read(faults.scaled_imu(SAMPLE, "imu", 2, 3)) == pytest.approx([2, 0, 19.62, 0, 0, -6])
    assert read(faults.saturated(SAMPLE, "imu", 5, 1)) == [1, 0, 5, 0, 0, -1]
    assert read(faults.remounted(SAMPLE, "imu", about_z(np.pi / 2))) == pytest.approx([0, -1, 9.81, 0, 0, -2])
    rolling = until(1, imu_samples(lambda time: Pose(rotation=exp(np.array([time, 0, 0]))), PERFECT_IMU))
    assert read(faults.gravity_removed(rolling, "imu")) == pytest.approx([0, 0, 0, 1, 0, 0], abs=1e-6)
