from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import confidently_wrong, errors, rmse, snapshots, track, within_95

from hybridloc_ros import Localizer
from hybridloc_ros.cli.main import main
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp, heading
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.measurements import Bearing, Odometry, Range
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.metrics import compare, score
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site
from hybridloc_ros.site.reading import load_site

PLACES = {"A": (0, 3, 2.4), "B": (5, -1, 2.4), "C": (10, 4, 2.4), "D": (4, 8, 2.4)}
SIGMA = 0.04
MOUNT = Pose(np.array([0.1, 0.0, 0.3]), about_z(0.7))


def path(time):
    turn = 0.25 * time + 2
    return Pose(np.array([5 + 2 * np.cos(turn), 3.5 + 2 * np.sin(turn), 0.0]), about_z(turn + np.pi / 2))


def room(arrays, names="ABCD", *, planar=True):
    """Arrays on the walls face the middle, and those on the ceiling face down."""

    def facing(place):
        on_wall = about_z(np.arctan2(3.5 - place[1], 5 - place[0]))
        return {"wall": on_wall, "ceiling": on_wall @ exp(np.array([0, np.pi / 2, 0])), "robot": None}[arrays]

    beacons = {name: Beacon(np.array(PLACES[name], float), rotation=facing(PLACES[name])) for name in names}
    robot = Robot({"tag": RangeSensor(MOUNT, bearing_sigma=SIGMA)})
    return SimpleNamespace(site=Site(beacons, {}, {"robot": robot}, planar), robot="robot", path=path)


def readings(site, seconds=6, *, elevation=True, ranges=False, odometry=False, askew=0.0):
    rng = np.random.default_rng(0)
    for time in np.arange(0, seconds, 0.1).tolist():
        tag = path(time) @ MOUNT
        if odometry:
            yield Odometry(time, "robot", path(0).inverse() @ path(time))
        for name, beacon in site.beacons.items():
            ray = beacon.position - tag.position
            x, y, z = ray @ tag.rotation if beacon.rotation is None else -ray @ beacon.rotation
            angles = rng.normal([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], SIGMA).tolist()
            if ranges:
                yield Range(time, "tag", name, rng.normal(np.linalg.norm(ray), 0.05))
            yield Bearing(
                time, "tag", name, angles[0] + askew * (name == "A"), angles[1] if elevation else None
            )


def smoothed(site, messages):
    return smooth(Scene(site), list(messages), 10.0)[0]


LAYOUTS = {  # the room, and what its radios report
    "four walls": (room("wall"), {}),
    "two walls, azimuths": (room("wall", "AB"), {"elevation": False}),
    "one wall, azimuths and ranges": (room("wall", "A"), {"elevation": False, "ranges": True}),
    "the ceiling, in space": (room("ceiling", planar=False), {}),
    "the robot, azimuths and odometry": (room("robot"), {"elevation": False, "odometry": True}),
    "the robot, in space": (room("robot", planar=False), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("mode", "seconds", "most"), [(snapshots, 2, 0.4), (track, 6, 0.3), (smoothed, 6, 0.25)]
)
def test_every_mode_finds_the_robot_and_an_array_on_it_gives_the_heading(layout, mode, seconds, most):
    scene, reported = LAYOUTS[layout]
    estimates = mode(scene.site, readings(scene.site, seconds, **reported))
    assert [estimate.status for estimate in estimates].count("ok") > 9.5 * seconds
    assert rmse(scene, estimates) < most
    assert within_95(scene, estimates) > 0.9
    assert {estimate.oriented for estimate in estimates} == {"robot" in layout}
    if "robot" in layout:
        assert np.mean([abs(heading(e.pose.rotation.T @ path(e.time).rotation)) for e in estimates]) < SIGMA


@pytest.mark.parametrize(
    ("scene", "reported"),
    [
        (room("wall", "A"), {"elevation": False}),
        (room("wall", "A", planar=False), {}),
        (room("wall", planar=False), {"elevation": False}),
        (room("robot", "AB"), {"elevation": False}),
        (room("robot", "A"), {"ranges": True}),
    ],
    ids=["a line", "a ray in space", "no height", "an arc", "a circle"],
)
def test_angles_that_leave_the_position_open_give_no_pose(scene, reported):
    assert not track(scene.site, readings(scene.site, 1, **reported))


def test_azimuths_do_not_tell_above_level_beacons_from_below():
    site = room("wall", planar=False).site
    assert {e.status for e in track(site, readings(site, 3, elevation=False, ranges=True))} == {"mirror"}


def test_an_array_that_hangs_askew_is_learned():
    site = room("wall").site
    learned = smooth(Scene(site), list(readings(site, 25, askew=0.1)), 10.0)[1]
    assert learned.gaussian.value(("array turn", "A"))[2] == pytest.approx(-0.1, abs=0.04)


def test_a_site_with_the_arrays_at_the_wrong_end_is_not_confidently_wrong():
    real, listed = room("wall"), room("robot")
    estimates = track(listed.site, readings(real.site, elevation=False, ranges=True))
    assert confidently_wrong(real, estimates) == 0
    assert np.median(errors(real, estimates)) < 0.2


def test_peers_use_angles_to_beacons_and_one_filter_also_those_to_a_teammate():
    scene, post = room("wall"), np.array([1.0, 6.0, 0.0])
    scout = Robot({"array": RangeSensor(bearing_sigma=SIGMA)})
    site = replace(scene.site, robots=scene.site.robots | {"scout": scout})
    messages = []
    for m in readings(scene.site, 3):
        messages.append(m)
        if m.beacon in "AB":  # which alone give the scout's position, but not its heading of 1 rad
            array = site.beacons[m.beacon]
            x, y, _ = (post - array.position) @ array.rotation
            messages.append(Bearing(m.time, "array", m.beacon, np.arctan2(y, x)))
        elif m.beacon == "C":
            x, y, _ = (path(m.time) @ MOUNT).position - post
            messages.append(Bearing(m.time, "array", "tag", np.arctan2(y, x) - 1))

    central, network = track(site, messages)[-1], PeerNetwork(Scene(site))
    assert (central.robot, central.oriented) == ("scout", True)
    assert heading(central.pose.rotation) == pytest.approx(1, abs=0.15)
    peers = list(replay(network, messages))
    assert rmse(scene, peers) < 0.3
    assert peers[-1].position == pytest.approx(post, abs=0.3)
    (reason,) = network.scene.problems.counts
    assert "bearings between two robots are unused" in reason


@pytest.mark.parametrize("arrays", ["ceiling", "robot"])
@pytest.mark.parametrize("planar", [False, True])
def test_angles_that_make_no_sense_give_no_nan(arrays, planar):
    rng, site = np.random.default_rng(0), room(arrays, planar=planar).site
    angles = [0.0, np.pi / 2, -np.pi / 2, 1.0, -0.3]
    messages = [
        Bearing(
            time,
            "tag",
            rng.choice([*PLACES]),
            rng.choice([*angles, np.pi, np.nan]),
            rng.choice([*angles, None]),
        )
        for time in np.arange(0, 2, 0.03).tolist()
    ]
    estimates = track(site, messages) + snapshots(site, messages)
    assert estimates
    assert all(np.isfinite([*e.position, *e.covariance.ravel()]).all() for e in estimates)


SITE = """
planar: true
beacons:
  A: {position: [0, 0, 2], orientation: [0, 0, 0, 1]}
  7: {position: [4, -3, 2], orientation: [0, 0, 0.7071, 0.7071]}
robots: {robot: {range_sensors: {tag: {bearing_sigma: 0.02}}}}
"""
ROWS = "time,sensor,beacon,azimuth,elevation\n1,tag,A,0,-0.4636\n1,tag,7,0,\n"  # from (4, 0, 0)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "bearings.csv").write_text(ROWS)
    return tmp_path


def test_a_folder_becomes_a_bag_and_a_folder_again_with_no_warning(folder, capsys):
    for source, target in ((folder, folder / "bag"), (folder / "bag", folder / "again")):
        assert not main(["convert", str(source), "--site", str(folder / "site.yaml"), "--out", str(target)])
    expected = [Bearing(1.0, "tag", "A", 0.0, -0.4636), Bearing(1.0, "tag", "7", 0.0)]
    assert read_csv_folder(folder).messages == read_csv_folder(folder / "again").messages == expected
    assert "warning" not in capsys.readouterr().err


def test_degrees_in_a_file_are_named_with_their_line(folder):
    (folder / "bearings.csv").write_text("time,sensor,beacon,azimuth\n1,tag,A,3\n2,tag,A,35\n")
    with pytest.raises(InputError, match=r"bearings.csv:3: azimuth must be in radians"):
        read_csv_folder(folder)


def test_from_python(folder):
    localizer = Localizer(folder / "site.yaml")
    with pytest.raises(ValueError, match="elevation must be in radians"):
        localizer.add_bearing(0, "tag", "A", 0, -26.6)
    for tick in range(10):
        localizer.add_bearing(tick / 10, "tag", "A", 0, -0.4636)
        localizer.add_bearing(tick / 10, "tag", 7, 0)
    assert localizer.estimate(1).position == pytest.approx([4, 0, 0], abs=0.01)


@pytest.mark.parametrize(("name", "most"), [("cnr-1_1", 0.85), ("cnr-1_2", 0.82)])
def test_a_walk_among_real_bluetooth_arrays(data, name, most):
    recording = read_csv_folder(data / "labs" / name)
    estimates = track(load_site(data / "labs" / name / "site.yaml"), recording.messages)
    comparison = [compare(estimates, recording.truth["walker"], None)]
    scores = score(comparison, planar=True)
    assert scores["rmse"] < most
    assert scores["within_95"] >= 0.8
    assert np.mean([estimate.status == "ok" for estimate in estimates]) > 0.9
