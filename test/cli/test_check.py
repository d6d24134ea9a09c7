import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from PIL import Image

from hybridloc_ros.checking import coverage
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Odometry, Range, RangeDifference
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording

SITE = """
planar: true
beacons:
  A1B2: {position: [0, 0, 0]}
  C3D4: {position: [6, 0, 0]}
  E5F6: {position: [0, 8, 0]}
  far: {position: [6, 8, 0]}
  later: {}
robots:
  rover:
    range_sensors: {tag: {}}
    cameras: {eye: {orientation: [-0.5, 0.5, -0.5, 0.5]}}
"""


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(coverage, "CELLS", 25)
    monkeypatch.chdir(tmp_path)

    def run(*words, site=SITE, status=0):
        (tmp_path / "site.yaml").write_text(site)
        assert main(["check", "site.yaml", *map(str, words)]) == status
        return "".join(capsys.readouterr())

    return run


def test_a_site_alone(check):
    report = check("--reach", 7)
    assert "until `hybridloc calibrate` finds them: 'later'" in report
    assert re.search(r"ranges alone: median error 0\.1\d\d m, \d+% blind, [1-9]\d*% mirror", report)
    assert imread("coverage.png").std() > 0.1


def test_a_site_with_nothing_placed(check):
    assert "no single fix, 100% blind" in check(site="robots: {rover: {}}")


def test_a_site_in_millimetres_is_still_mapped(check):
    report = check(site=SITE.replace("6,", "6000,").replace("8,", "8000,"))
    assert "warning: beacons over 150 m" in report
    assert "written to coverage.png" in report


def test_bad_input_is_refused(check):
    assert "site.yaml:3: becons is not a known key" in check(site=SITE.replace("beacons", "becons"), status=1)
    assert "absent: no such recording" in check("absent", status=1)
    assert "site.yaml: is not a bag" in check("site.yaml", status=1)


@pytest.mark.parametrize(("step", "warned"), [(3, False), (3000, True)])
def test_odometry_tells_a_slow_recording_from_one_in_milliseconds(check, tmp_path, step, warned):
    drive = [Odometry(n * step, "rover", Pose(np.array([0.9 * n, 0, 0]))) for n in range(25)]
    write_csv_folder(tmp_path / "run", Recording(drive))
    assert ("if they are milliseconds" in check("run")) == warned


def test_ids_are_sorted_into_heard_silent_and_unknown(check, tmp_path):
    ranges = [Range(0, "tag", name, 5.0) for name in ("A1B2", "C3D4", "far", "e5f6", "stray")]
    write_csv_folder(
        tmp_path / "run", Recording([replace(r, time=t / 10) for t in range(21) for r in ranges])
    )
    report = check("run")
    assert re.search(r"tag +ranges +105 +52.5 Hz", report)
    assert "beacons heard: 'far' (21x), 'A1B2' (21x), 'C3D4' (21x)" in report
    assert "beacons never heard: 'E5F6', 'later'" in report
    assert "unknown beacon 'e5f6' (21x); is it the site's 'E5F6'?" in report
    assert "unknown beacon 'stray' (21x); add it" in report
    assert "none seems out of place" in report


@pytest.mark.parametrize("bag", ["test1", "over_parallel.bag"])
def test_topics_are_listed_though_none_is_the_sites(check, data, bag):
    report = check(data / "bags/tiers" / bag)
    assert re.search(r"/uwb/\S+ +sensor_msgs/msg/Range +\d+ +\d+\.\d Hz", report)
    assert "set `topic` in the site file" in report


def test_a_topic_per_beacon(check, data):
    site = SITE.replace("tag: {}", "tag: {beacon_topics: {far: /uwb/tof/n_1/n_2/distance}}")
    assert "beacons heard: 'far' (251x)" in check(data / "bags/tiers/test1", site=site)


def test_markers_are_found_in_a_bag_of_images(check, data):
    report = check(data / "bags/fiducials/aruco_images.bag", "--dictionary", "5X5_1000")
    assert "sensor_msgs/msg/CompressedImage" in report
    assert report.count("unknown marker") == 7
    assert "no robot can be localized" in report
    assert "check the dictionary" in check(data / "bags/fiducials/aruco_images.bag", "--dictionary", "7X7_50")


def test_range_differences_are_mapped_when_asked_for_or_recorded(check, tmp_path):
    assert "range differences alone: median error" in check("--tdoa")
    pairs = [("A1B2", "C3D4"), ("C3D4", "far"), ("far", "E5F6")]
    rows = [RangeDifference(t / 10, "tag", *pair, 0.0) for t in range(21) for pair in pairs]
    write_csv_folder(tmp_path / "run", Recording(rows))
    report = check("run")
    assert "range differences alone" in report
    assert "none seems out of place" in report


def test_an_occupancy_map_shows_through(check):
    check()
    bare = imread("coverage.png")
    Image.new("L", (80, 100), 0).save("map.pgm")
    Path("map.yaml").write_text("{image: map.pgm, resolution: 0.1, origin: [-1, -1, 0]}")
    check("--map", "map.yaml")
    assert np.mean(abs(imread("coverage.png") - bare).max(axis=2) > 0.05) > 0.2
