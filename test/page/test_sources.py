from dataclasses import replace

import numpy as np
import pytest
from scenes import hall, positions, track

from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Bearing, Range
from hybridloc_ros.page.board import Board
from hybridloc_ros.page.view import RobotView, SourceView, View
from hybridloc_ros.page.viewer import Viewer
from hybridloc_ros.simulation.faults import blocked, unheard
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry

ROOM = hall(Room().path, planar=True)
RADIO = Uwb(ROOM.site, ROOM.path, UwbModel(rate=5, busy=0.0, offset_sigma=0.0))


def watched(messages):
    tracker = Tracker(Scene(ROOM.site))
    viewer, estimates = Viewer(tracker), []
    for estimate in replay(tracker, messages):
        viewer.note(estimate)
        view = viewer.view(estimate.time, {"robot": estimate.status})
        estimates.append(estimate)
    assert View.from_json(view.to_json()) == view
    return estimates, view, {row.name: row for row in view.sources}


def test_the_table_has_each_sources_rate_residual_and_offset_and_watching_changes_no_pose():
    distances = {
        name: np.linalg.norm(b.position - ROOM.path(10).position) for name, b in ROOM.site.beacons.items()
    }
    near, steady, detoured, *_, far = sorted(distances, key=distances.get)
    drive = until(10, RADIO.ranges(), wheel_odometry(ROOM.path, "robot"))
    drive = [
        replace(m, distance=m.distance + 0.15) if isinstance(m, Range) and m.beacon == steady else m
        for m in drive
    ]
    drive = unheard(blocked(drive, {detoured: 2.0}, (5, 11)), [near, far], (4, 11))
    estimates, view, rows = watched(drive)
    assert (positions(estimates) == positions(track(ROOM.site, drive))).all()
    assert [rows[f"beacon '{name}'"].health for name in (near, steady, far)] == ["missing", "ok", "silent"]
    assert rows[f"beacon '{steady}'"].rate == pytest.approx(5, abs=0.3)
    assert 0.02 < rows[f"beacon '{steady}'"].offset < 0.2
    assert rows[f"beacon '{detoured}'"].residual == pytest.approx(2, abs=0.6)
    assert rows["odometry of 'robot'"].rate == pytest.approx(20, abs=0.5)
    assert {fault.subject for fault in view.faults} == {f"beacon '{near}'", f"beacon '{detoured}'"}
    assert f"beacon '{near}'" not in view.robots[0].measuring


@pytest.mark.parametrize("beacon", ["A0", "A7"])
def test_a_detour_reads_long_at_either_end_of_a_range_difference(beacon):
    _, _, rows = watched(blocked(list(until(8, RADIO.range_differences())), {beacon: 2.0}, (4, 9)))
    assert rows[f"beacon '{beacon}'"].residual > 0.5


def test_an_angles_residual_is_in_degrees():
    def bearing(m):
        x, y, _ = ROOM.path(m.time).inverse().apply(ROOM.site.beacons[m.beacon].position)
        return Bearing(m.time, "radio", m.beacon, np.arctan2(y, x) + 0.3 * (m.beacon == "A0"), None)

    _, _, rows = watched(each for m in until(4, RADIO.ranges()) for each in (m, bearing(m)))
    row = rows["angle of beacon 'A0'"]
    assert (row.unit, row.residual) == ("deg", pytest.approx(17, abs=7))


def test_a_source_that_two_peers_hear_has_one_row_with_the_worse_health():
    board = Board()
    board.set_robots(["a", "b"])
    for robot, health, arrival in (("a", "at fault", 0.0), ("b", "ok", 2.0)):
        board.take(View(0.0, "", [RobotView(robot, "waiting")], [SourceView("A", health, 2.0)], []), arrival)
    board.refresh(2.0, [])
    assert b'"sources":[["A","at fault",4.0,' in board.present
    board.refresh(4.0, [])
    assert b'"sources":[["A","ok",2.0,' in board.present
    assert b'["a","stopped",' in board.present
