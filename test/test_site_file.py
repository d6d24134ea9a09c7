import shutil
from pathlib import Path

import numpy as np
import pytest

from hybridloc_ros.errors import InputError
from hybridloc_ros.site.editing import edit_site, range_model_changes
from hybridloc_ros.site.reading import load_site

V1 = Path(__file__).parent / "fixtures/v1/site.yaml"
IDS = ["0017", "1E10", "1:25:31", "01:0a:0b:0c:00:00:00:ff"]


def test_a_version_1_file_opens_whole():
    site = load_site(V1)
    rover = site.robots["rover"]
    radio, front = rover.range_sensors["007"], rover.cameras["front"]
    assert list(site.beacons) == IDS
    assert (site.planar, site.bounds.tolist()) == (True, [[0, 0, 0], [6, 4, 2]])
    assert (site.beacons["0017"].offset, site.beacons["0017"].scale) == (0.1, 1.02)
    assert site.markers["16"].rotation[:, 2] == pytest.approx([-1, 0, 0])
    assert (site.markers["17"].visual, site.marker_sizes) == (True, {"16": 0.2, "5": 0.1})
    assert (rover.height, rover.base_frame) == (0.05, "base_footprint")
    assert (radio.sigma, radio.topic, radio.beacon_topics) == (0.05, "uwb", {"0017": "/uwb/to_17"})
    assert (front.bearing_sigma, front.distance_sigma_ratio, front.orientation_sigma) == (0.004, 0.02, 0.03)
    assert (front.frame, front.topic, rover.cameras["rear"].mount) == ("front_optical", "tags", None)


def test_the_public_recordings_sites_load(data):
    sites = [load_site(path) for path in data.glob("*/site.yaml")]
    assert len(sites) >= 6
    assert all(site.beacons or site.markers for site in sites)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(tmp_path, encoding):
    text = V1.read_text().replace("position", "Position").replace("true", "TRUE").replace("\n", "\r\n")
    (tmp_path / "site.yaml").write_bytes(text.encode(encoding))
    assert load_site(tmp_path / "site.yaml").beacons["1:25:31"].position.tolist() == [6, 4, 2.5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("planar:", "planer:", r"site.yaml:3: planer is not a known key; did you mean 'planar'\?"),
        ("1E10:", "0017:", r"site.yaml:7: beacons.0017 appears twice"),
        ("1E10:", "01:0a:0b:0c:00:00:00:ff:", "appears twice"),
        ("      5:", "      16:", "has the same name as markers.16"),
        (
            "[6, 0, 2.5]",
            "[6, 0, 2,5]",
            r"site.yaml:8: beacons.1E10.position must be a list of 3 numbers, with decimal points",
        ),
        ("[6, 0, 2.5]", "[6, 0, .nan]", "must be a plain number"),
        ("sigma: 0.05", "sigma: 5 cm", "with no unit"),
        ("topic: uwb", "topic: uwb-1", "is not a ROS topic"),
        ("sigma: 0.05", "sigma: 0", "above zero"),
        ("[-0.5, 0.5, -0.5, 0.5]", "[0, 0, 0, 0]", "of length 1"),
        ("        orientation: [-0.5, 0.5, -0.5, 0.5]\n", "", "needs an 'orientation'"),
        ("frame: visual", "frame: odom", "must be 'map' or 'visual'"),
        ("max: [6, 4, 2]", "max: [6, -4, 2]", "swap them"),
        ("version: 1", "version: 2\nnovelty: 1", "upgrade hybridloc_ros"),
        ("  rover:", "  ../rover:", "no slash"),
        ("  rover:", "\trover:", "site.yaml:19: not valid YAML"),
        ("planar: true", "planar: " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, old, new, message):
    assert old in V1.read_text()
    (tmp_path / "site.yaml").write_text(V1.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_site(tmp_path / "site.yaml")


def test_editing_keeps_comments_and_layout(tmp_path):
    path = shutil.copy(V1, tmp_path / "site.yaml")
    for offset in (0.25, -0.5):
        edit_site(path, path, range_model_changes(dict.fromkeys(IDS, (offset, 1.07))))
        assert {(beacon.offset, beacon.scale) for beacon in load_site(path).beacons.values()} == {
            (offset, 1.07)
        }
    assert (
        "    position: [6, 0, 2.5]  # by the door\n    offset: -0.5000\n    scale: 1.07000\n"
        in path.read_text()
    )
    assert np.array_equal(load_site(path).beacons["1:25:31"].position, [6, 4, 2.5])


@pytest.mark.parametrize("comment", ["# a long file\n", "# une très longue histoire\n"])
def test_a_long_file_is_read_and_edited_as_a_short_one_is(tmp_path, comment):
    short, long, preface = tmp_path / "short.yaml", tmp_path / "long.yaml", comment * 2000
    text = V1.read_text().replace("beacons:\n", "beacons:\n  empty:\n  none: null\n", 1)
    changes = range_model_changes(dict.fromkeys(IDS, (0.25, 1.07))) | {("beacons", "empty"): {"offset": "1"}}
    for path, start in ((short, ""), (long, preface)):
        path.write_text(start + text, encoding="utf-8")
        edit_site(path, path, changes)
    assert long.read_text(encoding="utf-8") == preface + short.read_text()
    assert load_site(long).unplaced_beacons == ("empty", "none")
    for old, new, message in [
        ("planar:", "planer:", "2003: planer"),
        ("  rover:", "\trover:", "2021: not valid"),
    ]:
        long.write_text(preface + text.replace(old, new), encoding="utf-8")
        with pytest.raises(InputError, match=f"long.yaml:{message}"):
            load_site(long)


def test_an_edit_that_would_not_load_leaves_the_file(tmp_path):
    path = shutil.copy(V1, tmp_path / "site.yaml")
    with pytest.raises(InputError):
        edit_site(path, path, range_model_changes({"0017": (0.0, -1.0)}))
    assert path.read_text() == V1.read_text()
    assert list(tmp_path.iterdir()) == [path]


def test_a_frame_may_have_ros_1s_leading_slash(tmp_path):
    (tmp_path / "site.yaml").write_text(
        "robots: {rover: {base_frame: /base, cameras: {eye: {frame: /optical}}}}"
    )
    rover = load_site(tmp_path / "site.yaml").robots["rover"]
    assert (rover.base_frame, rover.cameras["eye"].frame) == ("base", "optical")


def test_imus_are_mounted_like_any_sensor(tmp_path):
    imus = "{a: {position: [1, 2, 3], gyroscope_noise_density: 2e-4}, b: {frame: imu_link, topic: imu/data}, c: }"
    (tmp_path / "site.yaml").write_text(f"robots: {{rover: {{imus: {imus}}}}}")
    a, b, c = load_site(tmp_path / "site.yaml").robots["rover"].imus.values()
    assert (*a.mount.position, a.gyroscope_noise_density, a.accelerometer_noise_density) == (
        1,
        2,
        3,
        2e-4,
        None,
    )
    assert (b.mount, b.frame, b.topic) == (None, "imu_link", "imu/data")
    assert not c.mount.position.any()
