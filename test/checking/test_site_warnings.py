from pathlib import Path

import pytest

from hybridloc_ros.checking.site_warnings import site_warnings
from hybridloc_ros.site.reading import load_site

CONFIG = Path(__file__).parents[2] / "config"
BOUNDS = "bounds: {min: [0, 0, 0], max: [6, 4, 2.4]}\n"
SITE = f"""{BOUNDS}
beacons:
  a: {{position: [0, 0, 2.5]}}
  b: {{position: [6, 0, 2.5]}}
  c: {{position: [3, 4, 2.5]}}
markers:
  "1": {{position: [0, 1, 1], size: 0.15}}
  "2": {{position: [0, 2, 1]}}
robots:
  rover:
    range_sensors: {{tag: {{position: [0, 0, 0.3], sigma: 0.1}}}}
    cameras: {{eye: {{frame: optical, bearing_sigma: 0.01}}}}
"""


def slips(tmp_path, text):
    (tmp_path / "site.yaml").write_text(text)
    return site_warnings(load_site(tmp_path / "site.yaml"))


def test_sound_sites_draw_no_warning(tmp_path):
    for text in (SITE, (CONFIG / "site.yaml").read_text(), (CONFIG / "team.yaml").read_text()):
        assert slips(tmp_path, text) == []


@pytest.mark.parametrize(
    ("right", "wrong", "warning"),
    [
        ("[6, 0, 2.5]", "[6000, 0, 2500]", "from the middle of the site: 'b'; positions are in metres"),
        ("[6, 0, 2.5]", "[0, 0, 2.5]", "beacons 'a' and 'b' are at the same place"),
        ("[0, 2, 1]", "[0, 1, 1]", "markers '1' and '2' are at the same place"),
        ("[3, 4, 2.5]", "[3, 0, 2.5]", "on one line"),
        ("  c: {position: [3, 4, 2.5]}", "", "need 3 placed beacons, and there are 2"),
        (BOUNDS, "", "add `bounds`"),
        ("2.4]", "5]", "`bounds` reach both sides"),
        ("size: 0.15", "size: 150", "the size of marker '1' is 150 m"),
        ("[0, 0, 0.3]", "[0, 0, 30]", "the position of 'tag' is 30 m"),
        (
            "    cameras",
            "    imus: {chip: {position: [0, 0, 12]}}\n    cameras",
            "position of 'chip' is 12 m",
        ),
        ("sigma: 0.1}", "sigma: 10}", "the sigma of 'tag' is 10 m"),
        ("bearing_sigma: 0.01", "bearing_sigma: 1", "not degrees"),
        ("    cameras", "#", "no robot has `cameras`"),
        ("    range_sensors", "#", "no robot has `range_sensors`"),
        ("robots:", "robots:\n  idle: {}", "robot 'idle' has no sensor"),
        ("robots:\n  rover:", "planar: true\nrobots:\n  rover:\n    height: 3", "outside `bounds`"),
    ],
)
def test_a_slip_is_named(tmp_path, right, wrong, warning):
    assert warning in "\n".join(slips(tmp_path, SITE.replace(right, wrong)))


def test_a_large_site_is_not_taken_for_a_wrong_unit(tmp_path):
    hall = "".join(f"  b{x}-{y}: {{position: [{x}, {y}, 3]}}\n" for x in range(0, 500, 20) for y in (0, 200))
    assert (
        slips(tmp_path, f"planar: true\nbeacons:\n{hall}robots: {{r: {{range_sensors: {{s: {{}}}}}}}}") == []
    )


def test_real_beacons_on_a_pole_are_called_a_line(data):
    (warning,) = site_warnings(load_site(data / "labs/inha-5/site.yaml"))
    assert "on one line" in warning
