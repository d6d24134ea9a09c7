import copy
import json
from dataclasses import replace
from functools import cache
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest
from scenes import rmse, track

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.epochs import knot_of, time_of
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.groups import GroupTracker
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.localization.team.peer import PeerLocalizer
from hybridloc_ros.localization.team.report import Report
from hybridloc_ros.localization.team.tracking_peer import TrackingPeer
from hybridloc_ros.measurements import Odometry
from hybridloc_ros.recordings.metrics import compare, score, trust
from hybridloc_ros.simulation.convoy import convoy
from hybridloc_ros.simulation.crowd import Crowd
from hybridloc_ros.simulation.paths import until
from hybridloc_ros.simulation.warehouse import Warehouse

HOUSE, SECONDS = Warehouse(4, 4), 12
TRUTH = HOUSE.truth(SECONDS)


@cache
def drive():
    """The robot r0 hears no beacon, and has only its wheels and the other three to go by."""
    every = HOUSE.measurements(SECONDS)
    return [m for m in every if not (m.source == "radio0" and m.beacon in HOUSE.site.beacons)]


def scores(estimates, robots=TRUTH, span=(6, SECONDS)):
    each = [compare([e for e in estimates if e.robot == robot], TRUTH[robot], span) for robot in robots]
    return SimpleNamespace(**score(each, planar=True), **trust(each, planar=True))


def owner(m):
    return m.robot if isinstance(m, Odometry) else m.sensor.replace("radio", "r")


def run(peers, messages, wire=lambda text: text, clocks=None, meanwhile=lambda _: None, refused=None):
    """Step peers as their nodes would, each on a clock of its own. A report passes through `wire`."""
    estimates, clocks = [], dict.fromkeys(peers, 0.0) | (clocks or {})
    for knot, due in groupby(messages, lambda m: knot_of(m.time)):
        meanwhile(now := time_of(knot))
        for m in due:
            peers[owner(m)].add(replace(m, time=m.time + clocks[owner(m)]))
        for name, peer in peers.items():
            estimates += [replace(e, time=now) for e in peer.estimates(now + clocks[name])]
        for to, report in [item for peer in peers.values() for item in peer.reports().items()]:
            try:
                peers[to].hear(Report.from_json(wire(report.to_json())), now + clocks[to])
            except InputError as error:
                if refused is None:
                    raise
                refused.append(error)
    return estimates


def tracking_peers():
    return {name: TrackingPeer(Scene(HOUSE.site), name) for name in HOUSE.site.robots}


@cache
def central():
    return scores(track(HOUSE.site, drive()))


@pytest.mark.parametrize(
    ("form", "limit"),
    [
        (PeerNetwork, 0.1),
        (lambda scene: PeerNetwork(scene, loss=0.2, delay=0.1), 0.14),
        (lambda scene: GroupTracker(scene, 2), 0.1),
    ],
    ids=["peers", "lossy and late", "groups"],
)
def test_a_divided_team_is_nearly_as_good_as_one_filter_and_no_surer(form, limit):
    scene = Scene(HOUSE.site)
    found = scores(list(replay(form(scene), drive())))
    assert found.coverage > 0.99
    assert found.rmse < limit  # the ranges' noise is 0.1; one filter has 0.06
    assert found.within_95 > 0.9
    assert found.sigma > 0.95 * central().sigma
    assert not scene.problems.counts


def test_clocks_apart_and_a_restart():
    peers = tracking_peers()

    def restart(now):
        if 5 < now < 5.1:
            peers["r1"] = TrackingPeer(Scene(HOUSE.site), "r1")

    found = scores(run(peers, drive(), clocks={"r0": 0.03, "r2": -0.03}, meanwhile=restart))
    assert found.coverage > 0.99
    assert found.rmse < 0.1
    assert found.within_95 > 0.9


@pytest.mark.parametrize("form", [Tracker, PeerNetwork])
def test_robots_that_have_only_each_other_are_coasting(form):
    house = Warehouse(3, 2)
    messages = [m for m in house.measurements(14) if m.time < 3 or getattr(m, "beacon", "r")[0] == "r"]
    estimates = list(replay(form(Scene(house.site)), messages))
    assert {e.status for e in estimates if 3 < e.time < 12} == {"ok"}
    assert {e.status for e in estimates if e.time > 13.5} == {"coasting"}


def released(text):
    return json.dumps(
        {k: v for k, v in json.loads(text).items() if k not in ("ages", "track", "biases", "anchors")}
    )


def test_snapshot_peers_and_their_plain_reports_serve_in_the_same_team():
    peers = tracking_peers() | {name: PeerLocalizer(Scene(HOUSE.site), name) for name in ("r1", "r2")}
    estimates = run(peers, drive(), released)
    assert scores(estimates).coverage > 0.99
    assert scores(estimates, ["r0", "r3"]).rmse < 0.3
    assert scores(estimates, ["r0", "r3"]).confidently_wrong == 0
    assert scores(estimates, ["r1", "r2"]).rmse < 0.4


def test_a_report_as_the_first_release_wrote_it():
    report = Report.from_json(
        '{"version":1,"sender":"r2","time":105.3,"ranges":[["radio2","radio0",0.05,4.2]],"markers":[],'
        '"position":[16.607,16.26525],"chain":{"hops":0,"status":"ok","pose":[16.36696,16.08954,0.3,0.0,0.0,0.0,1.0],'
        '"sigmas":[0.17334,0.20818,0.0,0.0,0.0,1000.0]}}'
    )
    (seen,) = report.observations(Scene(HOUSE.site), 0)
    assert (seen.time, seen.distance, seen.slack) == (105.3, 4.2, 0.05)
    assert report.position.tolist() == [16.607, 16.26525]
    assert report.chained[0].covariance[1, 1] == 0.20818**2


def test_a_neighbour_that_reports_a_wrong_pose_is_left_out_named_and_taken_back():
    def wire(text):
        report = json.loads(text)
        if report["sender"] == "r1" and 4 < report["time"] < 8:
            report["chain"]["pose"][0] += 3
            report["chain"]["pose"][1] += 3
        return json.dumps(report)

    estimates = run(tracking_peers(), list(HOUSE.measurements(SECONDS + 2)), wire)
    faults = [(e.time, fault) for e in estimates for fault in e.faults]
    assert {fault.source for _, fault in faults} == {"neighbour 'r1'"}
    assert "what it reports" in faults[0][1].cause
    assert faults[0][0] < 7
    assert faults[-1][0] < SECONDS + 1
    assert scores(estimates, span=(4, SECONDS)).rmse < 0.15


def test_followers_with_two_beacons_track_by_the_marker_ahead():
    rooms = convoy()
    messages = until(10, *(room.measurements(11) for room in rooms))
    estimates = list(replay(PeerNetwork(Scene(rooms[0].site)), messages))
    assert max(rmse(room, estimates, 3) for room in rooms) < 0.08


def test_cloris_starts_peers_that_cannot_start_alone():
    """Each robot hears one beacon, so none has a fix before the others do."""
    crowd, heard = Crowd(8), dict(enumerate("00234567"))
    messages = [
        m
        for time in np.arange(0, 9, 0.2)
        for m in crowd.measurements(time)
        if m.beacon[0] == "r" or m.beacon[1:] == heard[int(m.sensor[-1])]
    ]
    last = list(replay(PeerNetwork(Scene(crowd.site)), messages))[-8:]
    assert np.array([e.pose.position for e in last]) == pytest.approx(crowd.positions, abs=0.15)


@pytest.fixture(scope="module")
def talk():
    """Peers in mid-drive, the last report with biases that r1 sent, and its recipient."""
    peers, texts = tracking_peers(), []
    run(peers, HOUSE.measurements(2.2), lambda text: texts.append(text) or text)
    report = next(
        r for r in map(json.loads, reversed(texts)) if r["sender"] == "r1" and "biases" in r and r["ranges"]
    )
    return peers[report["ranges"][0][1].replace("radio", "r")], report | {"time": 2.2}


def changed(report, path, value):
    report = parent = copy.deepcopy(report)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return json.dumps(report)


@pytest.mark.parametrize(
    ("path", "value", "reason"),
    [
        (["sender"], "stranger", "unknown robot 'stranger'"),
        (["time"], 1e9, "synchronize"),
        (["position"], [1, 2, 3], "cannot be read"),
        (["chain", "pose", 0], 1e6, "far outside the site"),
        (["chain", "pose"], [0] * 7, "cannot be read"),
        (["track", "twist", 0], 300, "impossible speed"),
        (["track", "roots", 0], float("nan"), "cannot be read"),
        (["biases", "mean", 0], 1e5, "impossible speed, bias"),
        (["ranges", 0, 2], -1, "impossible"),
        (["padding"], "x" * 70_000, "cannot be read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_absurd_report_is_refused_with_its_reason(talk, path, value, reason):
    peer, report = talk
    with pytest.raises(InputError, match=reason):
        peer.hear(Report.from_json(changed(report, path, value)), 2.2)


def test_a_robot_that_is_only_seen_starts_afresh_after_a_night_unseen(talk):
    recipient, report = talk
    peer = TrackingPeer(Scene(HOUSE.site), *recipient.scene.robots)
    for now in (2.2, *range(30_000, 30_007)):
        peer.hear(Report.from_json(changed(report, ["time"], now)), now)
    assert (peer.restarts, peer.timeline.newest) == (1, 30_005)


def places_in(value, path=()):
    items = (
        value.items() if isinstance(value, dict) else enumerate(value[:7]) if isinstance(value, list) else ()
    )
    for key, inner in items:
        yield (*path, key)
        yield from places_in(inner, (*path, key))


def test_no_damage_to_reports_crashes_a_peer_or_leaves_it_sure_and_wrong():
    rng, peers = np.random.default_rng(0), tracking_peers()
    values = [None, "", [], {}, True, 0, -1, 1e-300, 7, 90, 900, -1e11, 1e300, [0], "r0"]

    def wire(text):
        report = json.loads(text)
        if report["sender"] != "r1":
            return text
        places = list(places_in(report))
        return changed(report, places[rng.integers(len(places))], values[rng.integers(len(values))])

    refused = []
    estimates = run(peers, list(HOUSE.measurements(SECONDS)), wire, refused=refused)
    assert len(refused) > 50
    assert all(np.isfinite(e.covariance).all() for e in estimates)
    assert scores(estimates, span=(1, SECONDS)).worst < 0.5
