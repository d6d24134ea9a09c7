from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from hybridloc_ros.checking.mismatches import find_mismatches
from hybridloc_ros.checking.symmetry import mirror_image
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Odometry, Range
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site
from hybridloc_ros.site.reading import load_site


def moved(things, name, shift):
    return things | {name: replace(things[name], position=things[name].position + shift)}


def swapped(things, a, b):
    return things | {a: things[b], b: things[a]}


def named(site, messages):
    return [{landmark.name for landmark in found.landmarks} for found in find_mismatches(site, messages)]


@pytest.fixture(scope="module")
def starloc(data):
    folder = data / "starloc-loop-3d_s5"
    messages = list(read_csv_folder(folder).messages)
    return load_site(folder / "site.yaml"), [m for m in messages if m.time < messages[0].time + 15]


@pytest.fixture(scope="module")
def drive():
    room = Room()
    return room.site, [room.calibration, *room.measurements(20)]


@pytest.mark.parametrize("name", ["starloc-loop-2d-fast_s1", "starloc-loop-2d_s5", "starloc-loop-3d_s5"])
def test_untouched_recordings_raise_no_alarm(data, name):
    assert named(load_site(data / name / "site.yaml"), read_csv_folder(data / name).messages) == []


def test_a_real_beacon_moved_by_half_a_metre(starloc):
    site, messages = starloc
    assert named(replace(site, beacons=moved(site.beacons, "9", [0, 0.5, 0])), messages) == [{"9"}]


def test_a_move_is_told_from_the_offsets_that_real_radios_have(data):
    folder = data / "starloc-loop-2d-fast_s1"
    site, messages = load_site(folder / "site.yaml"), read_csv_folder(folder).messages
    assert named(replace(site, beacons=moved(site.beacons, "10", [0, 0.5, 0])), messages) == [{"10"}]


def test_two_real_beacons_swapped(starloc):
    site, messages = starloc
    assert named(replace(site, beacons=swapped(site.beacons, "4", "9")), messages) == [{"4", "9"}]


def test_echoes_and_flipped_markers_raise_no_alarm(drive):
    assert named(*drive) == []


def test_a_mistyped_beacon_is_told_where_it_is(drive):
    site, messages = drive
    name = "01:25:61:61:0b:00:00:05"
    (found,) = find_mismatches(replace(site, beacons=moved(site.beacons, name, [-1.8, 0, 0])), messages)
    assert f"beacon '{name}' seems moved" in found.advice
    place = found.advice.split("[")[1].split("]")[0].split(",")
    assert list(map(float, place)) == pytest.approx(site.beacons[name].position, abs=0.1)


def test_a_moved_marker_and_a_swapped_pair_at_once(drive):
    site, messages = drive
    markers = swapped(moved(site.markers, "2", [0, 0.3, 0]), "5", "6")
    assert sorted(named(replace(site, markers=markers), messages), key=len) == [{"2"}, {"5", "6"}]


@pytest.fixture(scope="module")
def five_radios():
    places = np.array([[0, 0, 2.4], [8, 0, 2.0], [8, 5, 2.4], [0, 5, 0.6], [4, 5, 2.8]])
    beacons = {f"A{number}": Beacon(place) for number, place in enumerate(places, 1)}
    rng, messages = np.random.default_rng(0), []
    for time, name in zip(np.arange(0, 20, 0.04), cycle(beacons)):
        phase = 2 * np.pi * time / 30
        position = np.array([4 + 2.5 * np.sin(phase), 2.5 + 1.5 * np.sin(2 * phase), 0])
        distance = np.linalg.norm(position - beacons[name].position)
        messages += [
            Range(time, "tag", name, rng.normal(distance, 0.05)),
            Odometry(time, "rover", Pose(position)),
        ]
    robots = {"rover": Robot({"tag": RangeSensor()})}
    return Site(beacons, {}, robots, planar=True, bounds=np.array([[0, 0, 0], [8, 5, 2]])), messages


@pytest.mark.parametrize("pair", [("A1", "A2"), ("A1", "A3"), ("A2", "A4")])
def test_a_swap_is_found_although_a_wrong_track_fits_all_beacons_but_one(five_radios, pair):
    site, ranges = five_radios
    assert named(replace(site, beacons=swapped(site.beacons, *pair)), ranges) == [set(pair)]


@pytest.mark.parametrize(("long", "candidates"), [("B", {"B", "D"}), ("D", {"D"})])
def test_among_five_beacons_in_space_no_healthy_one_takes_the_blame_for_a_long_one(long, candidates):
    places = np.array([[0, 0, 2.4], [8, 0, 0.4], [8, 6, 2.6], [0, 6, 0.5], [4, 3, 3]])
    beacons = dict(zip("ABCDE", map(Beacon, places), strict=True))
    rng, ranges = np.random.default_rng(0), []
    for time, name in zip(np.arange(0, 20, 0.04), cycle(beacons)):
        position = [4, 2.5, 1] + [2.5, 1.5, 0.3] * np.sin(2 * np.pi * time / 30 * np.arange(1, 4))
        distance = np.linalg.norm(position - beacons[name].position) + 1.5 * (name == long)
        ranges.append(Range(time, "tag", name, rng.normal(distance, 0.05)))
    assert named(Site(beacons, {}, {"drone": Robot({"tag": RangeSensor()})}), ranges) == [candidates]


def test_a_mirrored_site_of_markers_alone_is_called_that():
    room = Room(surveyed_site())
    site = replace(room.site, beacons={})
    messages = [m for m in room.measurements(4) if not isinstance(m, Range)]
    (found,) = find_mismatches(mirror_image(site, Scene(site)), messages)
    assert "a mirror image of the room" in found.advice


def test_a_site_in_feet_is_not_vouched_for(five_radios):
    site, ranges = five_radios
    feet = {name: Beacon(beacon.position / 0.3048) for name, beacon in site.beacons.items()}
    found = find_mismatches(replace(site, beacons=feet), ranges)
    assert not any(mismatch.landmarks for mismatch in found)
    assert "are in metres" in " ".join(mismatch.advice for mismatch in found)


def test_nothing_is_vouched_for_without_a_pose(drive):
    assert find_mismatches(drive[0], []) is None
