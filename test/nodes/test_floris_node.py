import math
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scenes import positions, snapshots, standing

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Bearing, Odometry, Range
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.recordings.csv_folder import read_csv_folder
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

SITE = share_folder() / "config/site.yaml"
BEACON = "01:25:61:61:0b:00:00:01"
BLOCKED = "01:25:61:61:0b:00:00:04"
NOW = 1.8e9  # a present date, for the node's clock


def test_a_real_recording_over_dds_gives_the_fixes_of_a_replay(ros, data):
    folder = data / "starloc-loop-2d_s5"
    messages = list(read_csv_folder(folder).messages)
    messages = [message for message in messages if message.time < messages[0].time + 20]
    expected = snapshots(load_site(folder / "site.yaml"), messages)
    player = ros.player(site=folder / "site.yaml", mode="snapshot")
    player.play(messages)
    for _ in range(5):
        player.node.advance(ros.stage.time + 0.1)
    assert [e.time for e in player.estimates] == pytest.approx([e.time for e in expected], abs=1e-6)
    assert positions(player.estimates) == pytest.approx(positions(expected), abs=1e-3)


def test_a_looped_bag_gives_the_track_twice(ros):
    room, player = Room(), ros.player(site=SITE)
    player.send(room.calibration)
    for _ in range(2):
        player.poses.clear()
        player.play(room.measurements(6, odometry=False))
        settled = [estimate for estimate in player.estimates if 1.01 < estimate.time < 5.51]
        assert len(settled) == 45
        assert positions(settled) == pytest.approx(
            np.array([room.path(e.time).position for e in settled]), abs=0.15
        )
    assert player.links[-1].child_frame_id == "base_link"


def test_initialpose_is_honoured_and_the_range_model_is_saved(ros, tmp_path):
    site, room = shutil.copy(SITE, tmp_path / "site.yaml"), Room()
    player = ros.player(site=site)
    assert not ros.call("/floris_node/save_range_model").success
    long = [
        replace(m, distance=1.02 * m.distance) if isinstance(m, Range) else m
        for m in room.measurements(20, markers=False)
    ]
    player.play(long[:5])
    # Nav2's commander sends a blank one, unasked.
    player.publish("initialpose", encode.stamped(topics.POSE, 0.0, "map"))
    player.play(long[5:10])
    assert not any(estimate.oriented for estimate in player.estimates)
    hint = encode.stamped(topics.POSE, 0.0, "map")
    hint.pose.pose = encode.pose(0.0, "map", room.path(0)).pose
    hint.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.07]).ravel()
    player.publish("initialpose", hint)
    player.play(long[10:20])
    assert player.estimates[-1].oriented  # which ranges could not have told so soon
    assert player.links
    player.play(long[20:])
    assert ros.call("/floris_node/save_range_model").success
    beacon = next(iter(load_site(site).beacons.values()))
    assert 3 * beacon.scale + beacon.offset == pytest.approx(3.06, abs=0.05)
    assert "# Where a robot can be." in site.read_text()


def test_diagnostics_name_silent_topics_unknown_ids_and_bad_numbers_but_not_an_empty_reading(ros):
    player = ros.player(site=SITE)
    player.node.advance(NOW)
    ros.says("floris_node", "nothing heard on /ranges", lambda: player.node.advance(ros.stage.time + 1))
    player.send(Range(ros.stage.time, "", BEACON, math.inf))  # REP-117: nothing within reach
    player.node.advance(ros.stage.time + 0.1)
    ros.wait(
        lambda: ("messages on /ranges", "1") in [(v.key, v.value) for v in ros.status("floris_node").values]
    )
    assert "range to" not in ros.status("floris_node").message

    for beacon, distance in (("kitchen", 2.0), (BEACON, math.nan), ("", 2.0)):
        player.send(Range(ros.stage.time, "", beacon, distance))
    player.node.advance(ros.stage.time + 0.1)
    assert BEACON in ros.counted("floris_node", "unknown beacon 'kitchen'")
    ros.counted("floris_node", "is outside the limits")
    ros.counted("floris_node", "has no frame_id")


def test_a_detector_with_nothing_in_view_draws_no_warning_until_it_is_gone(ros):
    room, player = Room(), ros.player(site=SITE)
    player.send(room.calibration)
    measurements = list(room.measurements(7))
    for second in range(7):  # with a report between, as in real time
        player.play(m for m in measurements if int(m.time) == second and (m.time < 1 or m.source != "camera"))
        ros.says("floris_node", "")
    assert not ros.warnings()
    ros.node.destroy_publisher(player.publishers["markers"])
    ros.says("floris_node", "nothing heard on /markers", lambda: player.node.advance(ros.stage.time + 0.1))


def test_a_snapshot_is_not_ok_for_ever_while_only_the_odometry_goes_on(ros):
    player = ros.player(site=SITE, mode="snapshot", frequency=2)
    measurements = list(Room(path=standing(3, 2)).measurements(8, markers=False))
    player.play((m for m in measurements if m.time < 3), rate=2)
    ros.says("floris_node", "robot: localized")
    player.play((m for m in measurements if m.time >= 3 and isinstance(m, Odometry)), rate=2)
    ros.says("floris_node", "robot: no usable range or marker")


def test_a_late_measurement_costs_its_period_no_pose(ros):
    player, ticks = ros.player(site=SITE), np.arange(30, 40) / 10
    chirps = list(Room(path=standing(3, 2)).measurements(3, markers=False, odometry=False))
    player.play(chirps)
    for time in ticks:  # first a period whose pose goes out at its end, and then a range from before that
        player.node.advance(time + 0.1)
        player.send(replace(chirps[-1], time=time))
        ros.stage.settle(player.node.name)
    assert [e.time for e in player.estimates[-9:]] == pytest.approx(ticks[1:] + 0.1)


def test_a_faulty_beacon_is_named_with_its_time_span_and_cause_and_then_taken_back(ros):
    room, player = Room(), ros.player(site=SITE)
    player.send(room.calibration)
    blocked = [
        replace(m, distance=m.distance + 1.5)
        if getattr(m, "beacon", "") == BLOCKED and 8 < m.time < 16
        else m
        for m in room.measurements(24)
    ]
    player.play(m for m in blocked if m.time < 8)
    assert not ros.warnings()
    player.play(m for m in blocked if 8 <= m.time < 16)
    status = ros.says("floris_node", f"beacon '{BLOCKED}': at fault since")
    assert status.level == status.WARN
    assert "its ranges read too long" in status.message

    player.play(m for m in blocked if m.time >= 16)
    ros.reports.clear()
    status = ros.wait(lambda: [s for s in ros.statuses("floris_node") if s.level == s.OK])[0]
    (span,) = (pair.value for pair in status.values if "at fault" in pair.value)
    first, length = map(float, re.match(r"was at fault from (\S+) s, for (\S+) s: its ranges", span).groups())
    assert 8 < first < 13
    assert 16 < first + length < 22
    assert len(ros.warnings()) == 1


@pytest.mark.parametrize(("offset", "reason"), [(30, "ahead of"), (-1e9, "behind")], ids=["ahead", "behind"])
def test_a_sensor_on_another_clock_is_named_and_does_not_silence_the_rest(ros, offset, reason):
    player = ros.player(site=SITE)

    def send(chirp):  # the odd one first, and more often
        for _ in range(3):
            player.send(Odometry(chirp.time + offset, "robot", Pose()))
        player.send(chirp)

    player.play(
        Room(path=standing(3, 2)).measurements(6, markers=False, odometry=False), start=NOW, send=send
    )
    assert reason in ros.counted("floris_node", "the stamps of 'robot' are")
    assert player.estimates[-1].time == pytest.approx(ros.stage.time, abs=0.1)
    assert player.estimates[-1].position[:2] == pytest.approx([3, 2], abs=0.1)


def test_a_burst_of_stray_stamps_reaches_no_output_and_restarts_nothing(ros):
    room, player = Room(), ros.player(site=SITE)
    player.send(room.calibration)
    strays = {2.0: 300.0, 3.0: -300.0, 4.0: 1e6}  # by the time from which each is sent

    def send(m):
        player.send(m)
        if strays and m.time - NOW > min(strays):
            offset = strays.pop(min(strays))
            for index in range(8):
                player.send(Range(m.time + offset + index, "", BEACON, 2.0))

    player.play(room.measurements(6), start=NOW, send=send)
    ros.counted("floris_node", "s ahead of this node")
    ros.counted("floris_node", "s behind this node")
    times = np.array([estimate.time - NOW for estimate in player.estimates if estimate.time > NOW + 1.5])
    assert times.max() < 6.2
    assert 0 < np.diff(times).min() <= np.diff(times).max() < 0.25
    assert max(link.header.stamp.sec for link in player.links) < NOW + 7
    assert "started afresh" not in ros.log.read_text()


def test_a_message_without_a_stamp_takes_its_arrival_time(ros):
    player, room = ros.player(site=SITE), Room()
    measurements = room.measurements(8, markers=False)
    player.play(measurements, start=NOW, send=lambda m: player.send(replace(m, time=0.0)))
    last = player.estimates[-1]
    assert last.position == pytest.approx(room.path(last.time - NOW).position, abs=0.2)
    assert last.covariance[5, 5] < 0.2**2  # so the odometry was used too


def test_odometry_alone_does_not_outvote_ranges_on_another_clock(ros):
    player = ros.player(site=SITE)
    chirps = (chirp for chirp in Room(path=standing(3, 2)).chirps() if np.isfinite(chirp.distance))

    def send(odometry):
        player.send(odometry)
        for _ in range(3):
            player.send(replace(next(chirps), time=odometry.time + 30))

    player.play((Odometry(tick / 10, "robot", Pose()) for tick in range(40)), start=NOW, send=send)
    assert len(player.poses) > 10
    assert player.estimates[-1].position[:2] == pytest.approx([3, 2], abs=0.1)


def test_bearings_alone_give_a_pose_and_no_warning_of_silent_ranges(ros, tmp_path):
    (tmp_path / "site.yaml").write_text(
        "planar: true\nrobots: {robot: {range_sensors: {tag: {}}}}\nbeacons:\n"
        "  A: {position: [0, 2, 0], orientation: [0, 0, 0, 1]}\n"
        "  B: {position: [3, 0, 0], orientation: [0, 0, 0.7071, 0.7071]}\n"
    )
    player = ros.player(site=tmp_path / "site.yaml")
    for second in range(0, 12, 3):  # past the time that a topic is given to start, with a report between
        readings = (Bearing(second + tick / 2, "tag", beacon, 0.0) for tick in range(6) for beacon in "AB")
        player.play(readings, rate=2, start=NOW, send=lambda m: player.publish("bearings", encode.bearing(m)))
        ros.says("floris_node", "")
    assert player.estimates[-1].position[:2] == pytest.approx([3, 2], abs=0.1)
    assert not ros.warnings()


def test_a_range_from_humble_which_has_no_variance_is_read(ros):
    from rclpy.serialization import serialize_message

    player, room = ros.player(site=SITE), Room(path=standing(3, 2))
    older = lambda m: player.publish("ranges", serialize_message(encode.range(m))[:-4], topics.RANGE)  # noqa: E731
    player.play(room.measurements(6, markers=False, odometry=False), send=older)
    assert player.estimates[-1].position[:2] == pytest.approx([3, 2], abs=0.1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "parameter 'site' is not set"),
        ({"site": "/no/such.yaml"}, "/no/such.yaml: cannot be read"),
        ({"site": SITE, "mode": "traking"}, "did you mean 'tracking'"),
        ({"site": SITE, "frequency": "fast"}, "parameter 'frequency' is 'fast'"),
        ({"site": SITE.with_name("team.yaml")}, "expected one of: leader, second, third"),
    ],
)
def test_bad_parameters_end_in_one_line(ros, parameters, message):
    assert message in ros.refusal("floris_node", **parameters)


def test_a_misspelt_parameter_is_named_but_another_nodes_is_not(ros):
    ros.start("floris_node", site=SITE, frequncy=5.0, port="/dev/ttyUSB0")
    ros.wait(lambda: "'frequncy' is unknown, and ignored; did you mean 'frequency'?" in ros.log.read_text())
    assert "'port'" not in ros.log.read_text()


def test_a_malformed_command_line_gets_the_usage(ros):
    assert "-p NAME:=VALUE" in ros.refusal("floris_node", "no remap")


def test_ctrl_c_during_the_imports_is_clean():
    code = """
import sys
from hybridloc_ros.nodes.__main__ import main
def wait_at_numpy(event, details):
    if event == "import" and details[0] == "numpy":
        print("importing", flush=True)
        sys.stdin.read()
sys.addaudithook(wait_at_numpy)
sys.argv = ["floris_node"]
main()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as node:
        assert node.stdout.readline() == "importing\n"
        node.send_signal(signal.SIGINT)
        assert (node.stderr.read(), node.wait()) == ("", 0)
