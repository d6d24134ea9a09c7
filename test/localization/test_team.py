import heapq
from dataclasses import replace

import numpy as np
import pytest
from scenes import errors, rmse, snapshots, track

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.localization.snapshot.central import place_team
from hybridloc_ros.localization.snapshot.chaining import chain
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.localization.team.peer import PeerLocalizer
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.convoy import convoy, team_site
from hybridloc_ros.simulation.crowd import Crowd
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.warehouse import Warehouse


def merged(rooms, duration):
    return list(heapq.merge(*(room.measurements(duration) for room in rooms), key=lambda m: m.time))


def views_at(scene, time, messages):
    observations = [
        observation for m in messages if not isinstance(m, Odometry) for observation in scene.observations(m)
    ]
    return [
        observation
        for robot in range(3)
        for observation in as_of(time, [v for v in observations if v.observer == robot])
    ]


@pytest.mark.parametrize("planar", [True, False])
def test_poses_chain_outward_with_growing_uncertainty(planar):
    rooms = convoy(replace(team_site(), planar=planar), speed=1e-9)
    scene = Scene(rooms[0].site)
    observations = views_at(scene, 3, merged(rooms, 3))
    links = chain(scene, observations)
    assert [links[robot][1] for robot in range(3)] == [0, 1, 2]
    assert (np.diff([links[robot][0].covariance[5, 5] for robot in range(3)]) > 0).all()
    for robot, (room, placement) in enumerate(zip(rooms, place_team(scene, observations), strict=True)):
        assert room.path(3).minus(placement.estimate(3, scene, robot).pose) == pytest.approx(
            np.zeros(6), abs=0.1
        )


def test_a_robot_cut_off_from_the_team_does_not_spoil_the_rest():
    rooms = convoy(speed=1e-9)
    rooms[2].audible, rooms[2].visible = {next(iter(rooms[2].audible))}, lambda _: {}
    scene = Scene(rooms[0].site)
    placements = place_team(scene, views_at(scene, 3, merged(rooms, 3)))
    assert [getattr(placement, "status", placement) for placement in placements] == ["ok", "ok", "too_few"]


def test_a_robot_that_is_only_seen_is_placed():
    rooms = convoy(speed=1e-9)
    rooms[1].audible = set(rooms[1].site.beacons)
    rooms[1].visible = lambda time, worn=rooms[1].visible: rooms[1].markers | worn(time)
    messages = merged(rooms[1:], 3)
    assert errors(rooms[0], snapshots(rooms[0].site, messages), 1.5).mean() < 0.1
    assert errors(rooms[0], track(rooms[0].site, messages), 1.5).max() < 0.05


def test_the_convoy_in_every_mode():
    rooms = convoy()
    site, messages = rooms[0].site, merged(rooms, 15)
    modes = {0.06: track(site, messages), 0.03: smooth(Scene(site), messages, 10).estimates}
    for limit, estimates in modes.items():
        assert max(rmse(room, estimates, 2) for room in rooms) < limit
    fixes = snapshots(site, merged(rooms, 10))
    assert (np.array([np.median(errors(room, fixes)) for room in rooms]) < [0.05, 0.05, 0.15]).all()


def test_robots_join_fall_silent_and_return():
    rooms = convoy()
    third = [m for m in rooms[2].measurements(22) if 4 < m.time < 9 or m.time > 16]
    estimates = track(rooms[0].site, sorted(merged(rooms[:2], 22) + third, key=lambda m: m.time))
    own = {round(e.time - 0.05, 1): e for e in estimates if e.robot == "third"}
    assert 4 < min(own) < 5
    assert (own[15.0].status, own[21.0].status) == ("coasting", "ok")
    assert own[15.0].covariance[0, 0] > 1
    assert errors(rooms[2], estimates, 19).max() < 0.15
    assert rmse(rooms[0], estimates, 2) < 0.03


def test_ranges_between_robots_place_those_that_hear_few_beacons():
    crowd = Crowd(8)
    last = track(crowd.site, [m for time in np.arange(0, 3, 0.2) for m in crowd.measurements(time)])[-8:]
    assert np.array([estimate.pose.position for estimate in last]) == pytest.approx(crowd.positions, abs=0.1)


def test_many_robots_that_each_fit_two_places_at_first_all_start(monkeypatch):
    house, copies, copy = Warehouse(4, 12), [], Hypothesis.copy
    monkeypatch.setattr(Hypothesis, "copy", lambda self: copies.append(0) or copy(self))
    rounds = [
        Uwb(house.site, path, UwbModel(rate=4.0, nearest=5), sensor=f"radio{name[1:]}").ranges()
        for name, path in house.paths.items()
    ]
    last = track(house.site, until(2, *rounds))[-12:]
    assert len(copies) < 2**10
    assert max(np.linalg.norm(e.pose.position - house.paths[e.robot](e.time).position) for e in last) < 0.6
    assert len({e.robot for e in last}) == 12


@pytest.mark.parametrize("form", [Tracker, PeerNetwork])
@pytest.mark.parametrize(("span", "ranges"), [(0.05, True), (0.35, True), (0.35, False)])
def test_a_robot_is_not_started_from_a_misread_id(form, span, ranges):
    rooms = convoy(seed=1)
    messages = [m for m in merged(rooms, 6) if ranges or not isinstance(m, Range)]
    messages = faults.misread(messages, "21", "1", span=(0, span))  # the leader's marker, as one on a wall
    estimates = list(replay(form(Scene(rooms[0].site)), [rooms[0].calibration, *messages]))
    assert errors(rooms[1], [e for e in estimates if e.status == "ok"]).max() < 0.5
    assert errors(rooms[1], estimates, 3).max() < 0.2
    assert errors(rooms[1], estimates, 5.5).max() < 0.1


def test_peers_reach_the_central_answer_through_a_lossy_radio():
    crowd, rng = Crowd(8), np.random.default_rng(0)
    central = snapshots(crowd.site, crowd.measurements(0.0))
    estimates = crowd.run_peers(80, lose=lambda: rng.random() < 0.2)
    assert np.array([e.pose.position for e in estimates]) == pytest.approx(
        np.array([e.pose.position for e in central]), abs=0.005
    )


def test_peers_keep_up_with_a_moving_convoy():
    rooms = convoy()
    peers = {room.robot: PeerLocalizer(Scene(room.site), room.robot) for room in rooms}
    streams, estimates = {room.robot: list(room.measurements(10)) for room in rooms}, []
    for now in np.arange(0.15, 10, 0.1):
        for name, peer in peers.items():
            while streams[name] and streams[name][0].time <= now:
                peer.add(streams[name].pop(0))
            estimates += peer.estimates(now)
        for to, report in (item for peer in peers.values() for item in peer.reports().items()):
            peers[to].hear(report, now)
    assert (np.array([np.median(errors(room, estimates, 2)) for room in rooms]) < [0.06, 0.12, 0.2]).all()


def test_a_report_round_trips_and_a_late_or_broken_one_is_dropped():
    rooms = convoy(speed=1e-9)
    leader, second = (PeerLocalizer(Scene(rooms[0].site), room.robot) for room in rooms[:2])
    for peer, room in zip((leader, second), rooms, strict=False):
        for m in room.measurements(2):
            peer.add(m)
    second.add(Range(2.0, "listener2", "listener1", 0.7))
    second.estimates(2.0)
    text = second.reports()["leader"].to_json()
    assert {type(m) for m, _ in Report.from_json(text).measurements} == {Range, MarkerFrame}
    assert Report.from_json(text).to_json() == text

    leader.hear(Report.from_json(text), 2.0)
    leader.estimates(2.0)
    report = leader.reports()["second"]
    second.hear(report, 2.0)
    second.hear(replace(report, time=1.0, chained=None, position=report.position + 5), 2.0)
    assert errors(rooms[1], [second.estimates(2.0)[0] for _ in range(30)])[-1] < 0.06
    for broken in (
        "",
        "[]",
        text[:-9],
        text.replace('"version":1', '"version":2'),
        text.replace("2.0", "NaN"),
    ):
        with pytest.raises(InputError, match="cannot be read"):
            Report.from_json(broken)
