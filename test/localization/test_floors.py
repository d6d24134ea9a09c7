"""Sites with several floors."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
import yaml

from hybridloc_ros.cli.main import main
from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation.building import Building
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.site.changes import SiteChange
from hybridloc_ros.site.description import Floor, Robot
from hybridloc_ros.site.editing import copy_site
from hybridloc_ros.site.reading import load_site

SHORT = Building(stops=(2, 1), seed=21, lap=8.0)
MODES = {
    "tracking": lambda scene, messages: replay(Tracker(scene), messages),
    "smoothing": lambda scene, messages: smooth(scene, messages, 10).estimates,
    "snapshot": lambda scene, messages: replay(SnapshotLocalizer(scene), messages),
}
FLOORS = (
    "planar: true\nrobots: {robot: {}}\nfloors:\n  ground: {height: 0}\n  top: {height: 3.5, map: top.yaml}\n"
)


@pytest.mark.parametrize(
    ("mode", "building"),
    [
        ("tracking", Building(seed=20, lap=8.0)),
        ("tracking", replace(SHORT, shielded=True, stops=(0, 2))),
        ("smoothing", SHORT),
        ("snapshot", SHORT),
    ],
)
def test_the_floor_is_right_soon_after_each_ride_and_never_wrong_while_ok(mode, building):
    estimates = list(MODES[mode](Scene(building.site), building.messages()))
    for estimate in (estimate for estimate in estimates if estimate.status == "ok"):
        floor = building.site.floors[estimate.floor].height
        assert abs(building.pose(estimate.time).position[2] - 0.3 - floor) < building.storey
    for stop, (start, end) in zip(building.stops, building.visits, strict=True):
        stay = [estimate for estimate in estimates if start + 5 <= estimate.time <= end]
        assert {estimate.floor for estimate in stay} == {str(stop)}
        assert np.mean([estimate.status == "ok" for estimate in stay]) > 0.8
        errors = np.array([estimate.position - building.pose(estimate.time).position for estimate in stay])
        assert abs(errors[:, 2]).max() < 1e-6
        assert np.median(np.linalg.norm(errors, axis=1)) < 0.25
    assert any(estimate.status == "between_floors" and estimate.floor is None for estimate in estimates)


def test_a_clock_that_starts_again_forgets_the_floor():
    tracker = Tracker(Scene(SHORT.site))
    late = [replace(m, time=m.time + 5000) for m in until(4, SHORT.messages())]
    assert list(replay(tracker, late))[-1].floor == "2"
    estimates = list(replay(tracker, until(6, replace(SHORT, stops=(0, 1)).messages())))
    assert tracker.restarts == 1
    assert estimates[-1].floor == "0"


def test_markers_tell_the_floor():
    room = Room(surveyed_site())
    level = replace(room.site, planar=True, bounds=None)
    upstairs = replace(level.lowered(-4.0), floors={"down": Floor(0.0), "up": Floor(4.0)})
    seen = [m for m in room.measurements(3) if not isinstance(m, Range)]
    plain, lifted = (list(replay(Tracker(Scene(site)), seen))[-1] for site in (level, upstairs))
    assert (plain.floor, lifted.floor) == (None, "up")
    assert lifted.position == pytest.approx(plain.position + np.array([0, 0, 4]), abs=0.01)


def test_a_range_between_robots_on_different_floors_is_left_out():
    (robot,) = SHORT.site.robots.values()
    mate = replace(robot, range_sensors={"other": robot.range_sensors["radio"]})
    for stop, count in ((2, 1), (0, 0)):
        scene = Scene(replace(SHORT.site, robots={"robot": robot, "mate": mate}))
        for sensor, building in (("radio", SHORT), ("other", replace(SHORT, stops=(stop, 1)))):
            for message in (m for m in until(2, building.messages()) if isinstance(m, Range)):
                scene.observations(replace(message, sensor=sensor))
        assert len(scene.observations(Range(2.0, "radio", "other", 7.0))) == count
    with pytest.raises(InputError, match="distributed team cannot use the site's `floors`"):
        PeerNetwork(scene, 0.0, 0.0, 0.5)


def write_recording(folder, building, seconds):
    beacons = {name: {"position": beacon.position.tolist()} for name, beacon in building.site.beacons.items()}
    floors = {name: {"height": floor.height} for name, floor in building.site.floors.items()}
    robots = {"robot": {"height": 0.3, "range_sensors": {"radio": {}}}}
    site = {"planar": True, "floors": floors, "beacons": beacons, "robots": robots}
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    ranges = (m for m in until(seconds, building.messages()) if isinstance(m, Range))
    rows = "".join(f"{m.time},radio,{m.beacon},{m.distance}\n" for m in ranges)
    (folder / "ranges.csv").write_text(f"time,sensor,beacon,range\n{rows}")


def test_replay_writes_the_floors(tmp_path):
    write_recording(tmp_path, SHORT, 20)
    main(["replay", str(tmp_path), "--out", str(tmp_path / "out")])
    rows = (tmp_path / "out/robot.floors.csv").read_text().split()[1:]
    assert [floor for floor, _ in groupby(filter(None, (row.split(",")[1] for row in rows)))] == ["2", "1"]
    assert np.loadtxt(tmp_path / "out/robot.tum")[-1, 3] == pytest.approx(3.8)


def test_a_survey_takes_one_floor_and_leaves_the_others_beacons_alone(tmp_path, capsys):
    building = Building(stops=(1,), seed=22)
    write_recording(tmp_path, building, 20)
    poses = [(time, building.pose(time)) for time in np.arange(0, 20, 0.1)]
    np.savetxt(tmp_path / "poses.tum", [[t, *p.position, *p.quaternion] for t, p in poses])
    command = [
        "calibrate",
        str(tmp_path),
        "--poses",
        str(tmp_path / "poses.tum"),
        "--out",
        str(tmp_path / "new.yaml"),
    ]
    assert main(command)
    assert "--floor NAME" in capsys.readouterr().err
    assert not main([*command, "--floor", "1"])
    written = yaml.safe_load((tmp_path / "new.yaml").read_text())["beacons"]
    assert [name for name, beacon in written.items() if "offset" in beacon] == ["1a", "1b", "1c", "1d"]


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("true", "false", ":4: floors needs `planar: true`"),
        ("3.5", "0.0", ":5: floors.top.height is within 1 m of that of floor 'ground'"),
        (
            "robots:",
            "markers: {7: {position: [0, 0, 1], frame: visual}}\nrobots:",
            "needs every marker in the map",
        ),
        ("height: 0", "map: a.yaml", ":4: floors.ground needs a 'height'"),
    ],
)
def test_a_mistake_in_the_floors_is_named(tmp_path, old, new, complaint):
    (tmp_path / "site.yaml").write_text(FLOORS.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_site(tmp_path / "site.yaml")


def test_a_copy_finds_the_floors_maps_and_a_reload_refuses_other_floors(tmp_path):
    (tmp_path / "site.yaml").write_text(FLOORS)
    copy_site(tmp_path / "site.yaml", tmp_path / "bag/site.yaml")
    site = load_site(tmp_path / "bag/site.yaml")
    assert site.floors == {"ground": Floor(0.0), "top": Floor(3.5, tmp_path / "top.yaml")}
    assert site.one_floor("top").robots == {"robot": Robot(height=3.5)}
    with pytest.raises(InputError, match="`floors` has changed"):
        SiteChange.between(site, replace(site, floors={"ground": Floor(0.0)}))
