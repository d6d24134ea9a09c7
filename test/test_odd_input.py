"""Seeded fuzzing of our parsers, and the solvers' symmetries."""

import shutil
import signal
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import errors, snapshots, track

from hybridloc_ros import cloris, floris, self_calibrate
from hybridloc_ros.calibration.calibration_file import load_calibration
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import write_text
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, exps
from hybridloc_ros.localization.estimator import MOST_OBSERVATIONS
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range, Sighting
from hybridloc_ros.problems import MOST_REASONS, Problems
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.recordings.occupancy import load_map
from hybridloc_ros.sensors.cricket import Cricket
from hybridloc_ros.sensors.dwm1001 import Dwm1001
from hybridloc_ros.sensors.dwm3001 import Dwm3001
from hybridloc_ros.sensors.linktrack import LinkTrack
from hybridloc_ros.sensors.makerfabs import Makerfabs
from hybridloc_ros.simulation.convoy import team_site
from hybridloc_ros.simulation.paper import source_problem, team_problem
from hybridloc_ros.simulation.room import Room, surveyed_site
from hybridloc_ros.site.description import Beacon
from hybridloc_ros.site.reading import load_site
from hybridloc_ros.site.yaml_entry import SIZE_LIMIT

V1 = Path(__file__).parent / "fixtures/v1"
NEWER = {
    "imu.csv": "time,imu,ax,ay,az,wx,wy,wz\n1.0,chip,0.1,0,9.8,0,0,0.5\n1.01,chip,0.1,0,9.8,0,0,0.5\n",
    "range_differences.csv": "time,sensor,beacon,reference,difference\n1.0,radio,A,B,-1.5\n1.1,radio,B,C,2\n",
    "map.yaml": "image: map.pgm\nmode: trinary\nresolution: 0.05\norigin: [-1, -2, 0]\nnegate: 0\n",
    "drivers.yaml": """robots:
  r:
    range_sensors: {s: {topic: /uwb, fields: {id: "a[].id", range: "a[].d", unit: cm, valid: ok == 1}}}
    cameras: {c: {frame: optical, fields: {axes: apriltag}}}
    imus: {i: {position: [0, 0, 1], gyroscope_noise_density: 2e-4}}
""",
}
TOKENS = [
    b"",
    b"-",
    b"nan",
    b"1e999",
    b"[",
    b"}",
    b":",
    b",",
    b'"',
    b"\n",
    b"\0",
    b"\xff",
    b"&a ",
    b"*a",
    b"!!set ",
    b"null",
    b"0",
    b"\t",
    b"? ",
]
TURN, UTM = exp(np.array([0.4, -1.1, 2.0])), np.array([5e5, 4.2e6, 300])


def mutated(data, rng):
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(data) + 1)
        data = data[:at] + TOKENS[rng.integers(len(TOKENS))] + data[at + rng.integers(0, 9) :]
    return data


@pytest.mark.parametrize(
    "name",
    [
        "site.yaml",
        "site.calibration.yaml",
        "ranges.csv",
        "markers.csv",
        "odometry.csv",
        "truth/rover.tum",
        *NEWER,
    ],
)
def test_a_damaged_file_is_read_or_named(tmp_path, name):
    rng, folder, outcomes = np.random.default_rng(0), shutil.copytree(V1, tmp_path / "copy"), Counter()
    readers = {"site.calibration.yaml": load_calibration, "map.yaml": load_map}
    read = readers.get(name, load_site if name.endswith(".yaml") else lambda _: read_csv_folder(folder))
    whole = NEWER[name].encode() if name in NEWER else (V1 / name).read_bytes()
    (folder / "map.pgm").write_bytes(b"P5 2 1 255 \0\xfe")
    for _ in range(300):
        (folder / name).write_bytes(mutated(whole, rng))
        try:
            outcomes[bool(read(folder / name))] += 1
        except InputError as error:
            outcomes["named" if name in str(error) else str(error)] += 1
    assert set(outcomes) == {True, "named"}


@pytest.mark.parametrize(
    ("protocol", "report"),
    [
        (Cricket, b"VR=2.0,ID=1:2:3:4:5:6:7:8,SP=a,DB=100,DR=3000,TM=3500,TS=64\r\n"),
        (Dwm1001, b"DIST,2,AN0,1A2B,0.00,0.00,2.00,3.10,AN1,3C4D,4.00,0.00,2.00,2.55\r\n"),
        (Dwm3001, b' [mac_address=0x0001, status="SUCCESS", distance[cm]=245]}\r\n'),
        (Makerfabs, b"AT+RANGE=tid:1,mask:03,seq:65,range:(107,230,0,0),ancid:(0,1,-1,-1)\r\n"),
        (
            LinkTrack,
            (body := bytes.fromhex("55051d00020100000000000000000000000000000101036e0c00b0a0"))
            + bytes([sum(body) % 256]),
        ),
    ],
)
def test_a_damaged_stream_gives_only_plausible_ranges(protocol, report):
    rng, parser = np.random.default_rng(0), protocol()
    readings = [reading for _ in range(2000) for reading in parser.feed(mutated(report, rng) + report)]
    assert len(readings) > 1000
    assert all(0 < reading.distance <= parser.max_range for reading in readings)


@pytest.mark.parametrize("site", [surveyed_site(), team_site()], ids=["one", "team"])
@pytest.mark.parametrize("seed", range(2))
def test_measurements_that_make_no_sense_give_no_nan(site, seed):
    rng, messages = np.random.default_rng(seed), []
    for time in np.sort(rng.uniform(0, 4, 120)):
        name, robot = list(site.robots.items())[rng.integers(len(site.robots))]
        pose = Pose(rng.normal(size=3) * 10.0 ** rng.integers(-2, 2), exp(rng.normal(0, 2, 3)))
        marker = rng.choice([*site.markers, "21", "22"])
        choices = [
            Range(
                time,
                next(iter(robot.range_sensors)),
                rng.choice(list(site.beacons)),
                10 ** rng.uniform(-3, 2),
            ),
            MarkerFrame(
                time,
                next(iter(robot.cameras)),
                (Sighting(marker, pose.position, pose.rotation),) * rng.integers(1, 3),
            ),
            Odometry(time, name, pose),
        ]
        messages.append(choices[rng.integers(3)])
    estimates = track(site, messages) + snapshots(site, messages[:50])
    assert estimates
    assert all(
        np.isfinite([*e.pose.position, *e.pose.quaternion, *e.covariance.ravel()]).all() for e in estimates
    )


def test_a_flood_is_cut_off_and_counted():
    tracker = Tracker(Scene(site := surveyed_site()))
    for _ in range(1100):
        tracker.add(Range(0.0, "listener", next(iter(site.beacons)), 3.0))
    assert list(tracker.scene.problems.counts.values()) == [100]


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("site.yaml", "[" * 5000, "nested too deeply"),
        ("site.yaml", "- " * 500_000, "nested too deeply"),
        ("site.yaml", "#" * (SIZE_LIMIT + 1), "larger than the limit of 4 MiB"),
        ("ranges.csv", "time,sensor,beacon,range\n" + "1" * 200_000, "ranges.csv:2: field larger"),
    ],
    ids=["nesting", "nesting in a long file", "size", "line"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, name, text, reason):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=reason):
        load_site(tmp_path / name) if name == "site.yaml" else read_csv_folder(tmp_path)


@pytest.mark.parametrize("localize", [track, snapshots])
def test_beacons_that_are_never_heard_cost_no_accuracy(localize):
    room = Room(surveyed_site())
    unheard = {f"far {number}": Beacon(np.array([10.0 + number, 0, 2.5])) for number in range(10_000)}
    site = replace(room.site, beacons=room.site.beacons | unheard)
    assert errors(room, localize(site, room.measurements(2)))[-1] < 0.1


def test_stamps_that_stand_still_do_not_pile_up():
    localizer = SnapshotLocalizer(Scene(site := surveyed_site()))
    for _ in range(MOST_OBSERVATIONS + 10):
        localizer.add(Range(5.0, "listener", next(iter(site.beacons)), 3.0))
    assert len(localizer.observations) == MOST_OBSERVATIONS


def test_endless_distinct_reasons_are_all_counted_in_a_bounded_table():
    problems = Problems()
    for number in range(5 * MOST_REASONS):
        problems.add(f"unknown beacon {number}")
        problems.add("a long one " * 100)
    assert len(problems.counts) <= MOST_REASONS + 1
    assert sum(problems.counts.values()) == 10 * MOST_REASONS
    assert problems.counts.most_common(1)[0][1] == 5 * MOST_REASONS


def test_a_rewritten_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "site.yaml").touch(0o640)
    write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize("seed", range(10))
def test_solvers_follow_a_turn_a_shift_to_utm_and_a_reordering(seed):
    rng = np.random.default_rng(seed)
    p, order = source_problem(rng, 3, 0.05), rng.permutation(8)
    moved = floris(
        (p.beacons @ TURN.T + UTM)[order], p.ranges[order], p.markers @ TURN.T + UTM, p.bearings @ TURN.T
    )
    assert moved.position - UTM == pytest.approx(TURN @ floris(*p.measurements).position, abs=1e-5)

    team = team_problem(rng, 6, 0.5)
    order = rng.permutation(len(team.ranges))
    moved = cloris(
        6,
        team.anchors @ TURN.T + UTM,
        team.range_edges[order],
        team.ranges[order],
        team.bearing_edges,
        team.bearings @ TURN.T,
    )
    assert moved.positions - UTM == pytest.approx(cloris(*team.measurements).positions @ TURN.T, abs=1e-3)

    rotations, translations = exps(rng.normal(size=(20, 3))), rng.normal(size=(20, 3))
    positions = rotations @ [0.1, 0.2, 0] + translations + rng.normal(0, 0.01, (20, 3))
    moved = self_calibrate((positions @ TURN.T + UTM)[::-1], rotations[::-1], translations[::-1])
    assert moved.rotation == pytest.approx(
        TURN @ self_calibrate(positions, rotations, translations).rotation, abs=1e-3
    )


def test_a_save_that_is_killed_half_way_leaves_the_last_good_file(tmp_path):
    path = shutil.copy(V1 / "site.calibration.yaml", tmp_path / "calibration.yaml")
    code = f"""
import os, pathlib
from hybridloc_ros.calibration.calibration_file import load_calibration, save_calibration
def die_half_way(path, text, **_):
    path.write_bytes(text[: len(text) // 2].encode())
    os.kill(os.getpid(), 9)
calibration = load_calibration(path := pathlib.Path({str(path)!r}))
pathlib.Path.write_text = die_half_way
save_calibration(path, calibration)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -signal.SIGKILL
    assert path.read_text() == (V1 / "site.calibration.yaml").read_text()
