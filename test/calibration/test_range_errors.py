"""Maps of range errors: learning, storing and using them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

from hybridloc_ros.cli.main import main
from hybridloc_ros.core.factors import MAP, Frames
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.reloading import reload_site
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import Range
from hybridloc_ros.models.range import RangeFactor
from hybridloc_ros.site import error_map
from hybridloc_ros.site.changes import SiteChange
from hybridloc_ros.site.editing import copy_site
from hybridloc_ros.site.reading import load_site

BEACONS = {"A": [-5, -4, 2.5], "B": [5, -4, 2.5], "C": [5, 4, 2.5], "D": [-5, 4, 2.5], "E": [0, 5, 2.5]}
LAP = 16.0


def place(time):
    return np.array([2.5 * np.cos(2 * np.pi * time / LAP), 2 * np.sin(2 * np.pi * time / LAP), 0.0])


def ranges(seconds, seed, *, recurring=True):
    """Yield ranges whose error is a function of the place; or one of the time, which never recurs."""
    random = np.random.default_rng(seed)
    for time in np.arange(0, seconds, 0.2).tolist():
        for index, (name, beacon) in enumerate(BEACONS.items()):
            phase = 1.5 * place(time) @ [np.cos(index), np.sin(index), 0] if recurring else 0.98 * time
            error = 0.15 * np.sin(phase + 2 * index) + random.normal(0, 0.03)
            yield Range(time, "radio", name, float(np.linalg.norm(place(time) - beacon) + error))


def calibrate(folder, messages, *more):
    rows = "".join(f"{m.time},radio,{m.beacon},{m.distance}\n" for m in messages)
    (folder / "ranges.csv").write_text(f"time,sensor,beacon,range\n{rows}")
    np.savetxt(
        folder / "poses.tum", [[time, *place(time), 0, 0, 0, 1] for time in np.arange(0, 3 * LAP, 0.1)]
    )
    beacons = {name: {"position": position} for name, position in BEACONS.items()}
    site = {"planar": True, "beacons": beacons, "robots": {"robot": {"range_sensors": {"radio": {}}}}}
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    command = [
        "calibrate",
        str(folder),
        "--poses",
        str(folder / "poses.tum"),
        "--out",
        str(folder / "new.yaml"),
    ]
    assert not main([*command, *more])
    return folder / "new.yaml"


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    return calibrate(tmp_path_factory.mktemp("drive"), ranges(3 * LAP, 0))


def unmapped(site):
    return replace(site, beacons={name: replace(each, errors=None) for name, each in site.beacons.items()})


def rmse(estimates):
    return np.sqrt(np.mean([np.sum((e.position - place(e.time)) ** 2) for e in estimates if e.time > 2]))


@pytest.mark.parametrize(
    "run",
    [
        lambda scene, drive: replay(Tracker(scene), drive),
        lambda scene, drive: smooth(scene, drive, 10)[0],
        lambda scene, drive: replay(SnapshotLocalizer(scene), drive),
    ],
)
def test_a_map_halves_the_error_of_another_drive(taught, run):
    site = load_site(taught)
    assert taught.with_suffix(".range-errors.png").exists()
    mapped, plain = (rmse(run(Scene(each), ranges(LAP, 1))) for each in (site, unmapped(site)))
    assert mapped < plain / 2


def test_a_reload_brings_the_maps_in(taught):
    site, drive = load_site(taught), list(ranges(LAP, 1))
    tracker = Tracker(Scene(unmapped(site)))
    before = rmse(replay(tracker, drive[:150]))
    change = SiteChange.between(tracker.scene.site, site)
    assert len(change.changed) == len(BEACONS)
    reload_site(tracker, site, change)
    assert rmse(list(replay(tracker, drive[150:]))[20:]) < before / 1.5
    assert not SiteChange.between(site, load_site(taught)).changed


def test_errors_that_do_not_recur_make_no_map_and_the_old_one_goes(taught, tmp_path, capsys):
    written = calibrate(tmp_path, ranges(3 * LAP, 2, recurring=False), "--site", str(taught))
    assert "no map of range errors was kept" in capsys.readouterr().out
    assert not any(beacon.errors for beacon in load_site(written).beacons.values())


def test_a_map_fades_and_its_variance_grows_where_the_drive_did_not_go(taught):
    errors = load_site(taught).beacons["A"].errors
    on, beside, above, far = (
        errors.at(*(np.array(point) - BEACONS["A"]))
        for point in [(1, 1.83, 0), (6, 0, 0), (1, 1.83, 3), (40, 0, 0)]
    )
    assert on[0] == pytest.approx(0.15 * np.sin(1.5), abs=0.05)
    assert on[1] < errors.variance / 5
    assert far == (0, errors.variance)
    for faded in (beside, above):
        assert faded == pytest.approx(far, abs=0.002)


def test_a_range_counts_less_on_untaught_ground(taught):
    factor = RangeFactor(Scene(load_site(taught)).observations(Range(0.0, "radio", "A", 7.0)))
    on, off = (
        factor.linearize(Frames(point[None], np.eye(3)[None]), MAP, np.zeros((1, 5))).by_own[0, 0, 2]
        for point in (place(3.3), np.array([40.0, 0, 0]))
    )
    assert 1 <= on < 0.8 * off


def test_a_copy_has_maps_of_its_own_and_a_moved_beacon_loses_its_map(taught, tmp_path):
    copy_site(taught, path := tmp_path / "lab.yaml")
    described = yaml.safe_load(path.read_text())
    assert described["range_errors"] == "lab.range-errors.npz"
    described["beacons"]["B"]["position"][0] += 0.01
    path.write_text(yaml.safe_dump(described))
    scene = Scene(load_site(path))
    assert [name for name, beacon in scene.site.beacons.items() if not beacon.errors] == ["B"]
    assert any("'B' have been moved" in problem for problem in scene.problems.counts)


def test_a_missing_damaged_or_newer_file_is_named(taught, tmp_path, monkeypatch):
    site, maps = shutil.copy(taught, tmp_path / "new.yaml"), tmp_path / "new.range-errors.npz"
    with pytest.raises(
        InputError, match=r"new.yaml:\d+: range_errors .* is missing; .* delete `range_errors`"
    ):
        load_site(site)
    whole = error_map.error_maps_beside(taught).read_bytes()
    for damaged in (b"", b"text", whole[:-30], whole[:1500] + bytes(8) + whole[1508:]):
        maps.write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            load_site(site)
    with monkeypatch.context() as later:
        later.setattr(error_map, "VERSION", 2)
        error_map.write_error_maps(maps, {})
    with pytest.raises(InputError, match="has version 2, but this release reads up to 1"):
        load_site(site)
