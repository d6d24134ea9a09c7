from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros import cloris
from hybridloc_ros.simulation.paper import TEAM_SIGMAS, team_problem
from hybridloc_ros.solvers.cloris_peer import Peer

ROOM = np.array([[0, 0, 0], [8, 6, 2.4]])


class Team:
    """Peers that skip a tenth of their turns, on a radio that loses, delays and reorders messages."""

    def __init__(self, problem, bounds=None, loss=0.2, delay=3):
        self.problem, self.bounds, self.loss, self.delay = problem, bounds, loss, delay
        self.peers = {node: Peer(problem.anchors, bounds) for node in range(len(problem.truth))}
        self.rng, self.round, self.in_flight = np.random.default_rng(0), 0, defaultdict(list)

        self.heard = defaultdict(dict)

    def own(self, node, edges):
        """Return which edges touch the node and have a known far end, and where those ends are."""
        anchors = dict(enumerate(self.problem.anchors, len(self.problem.truth)))
        known = anchors | {k: position for k, position in self.heard[node].items() if k in self.peers}
        mine = (edges == node).any(axis=1) & np.isin(edges.sum(axis=1) - node, list(known))
        return mine, [known[other] for other in edges[mine].sum(axis=1) - node]

    def run(self, rounds):
        for _ in range(rounds):
            self.round += 1
            for receiver, sender, position in self.in_flight.pop(self.round, []):
                self.heard[receiver][sender] = position
            for node in self.peers:
                if self.rng.random() > 0.1:
                    self.take_turn(node)
        return np.vstack([self.peers[node].fix.positions for node in sorted(self.peers)])

    def take_turn(self, node):
        p = self.problem
        (ranged, range_ends), (seen, bearing_ends) = (
            self.own(node, p.range_edges),
            self.own(node, p.bearing_edges),
        )
        bearings = p.bearings[seen] * np.where(p.bearing_edges[seen, :1] == node, 1, -1)
        if not range_ends and not bearing_ends:
            return
        position = self.peers[node].update(
            range_ends, p.ranges[ranged], bearing_ends, bearings, **TEAM_SIGMAS
        )
        edges = np.vstack([p.range_edges, p.bearing_edges])
        for other in np.unique(edges[(edges == node).any(axis=1)]):
            if self.rng.random() > self.loss:
                self.in_flight[self.round + self.rng.integers(1, self.delay + 1)].append(
                    (other, node, position)
                )


def gap(positions, problem, bounds=None, nodes=slice(None)):
    central = cloris(*problem.measurements, bounds=bounds, **TEAM_SIGMAS).positions
    return np.linalg.norm(positions - central[nodes], axis=1).max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("bounds", "bearing_share"), [(None, 0.15), (ROOM, 0.0)])
def test_a_team_of_eight_reaches_the_central_answer_despite_loss(seed, bounds, bearing_share):
    problem = team_problem(np.random.default_rng(seed), 8, bearing_share)
    assert gap(Team(problem, bounds).run(200), problem, bounds) < 0.02


def test_long_delays_and_heavy_loss_only_slow_it():
    problem = team_problem(np.random.default_rng(3), 8)
    assert gap(Team(problem, loss=0.5, delay=12).run(400), problem) < 0.02


def test_the_others_go_on_without_a_dead_peer_and_it_rejoins():
    problem = team_problem(np.random.default_rng(4), 8)
    team = Team(problem, ROOM)
    team.run(100)
    del team.peers[7]
    ranged, seen = (problem.range_edges != 7).all(axis=1), (problem.bearing_edges != 7).all(axis=1)
    rest = replace(
        problem,
        range_edges=problem.range_edges[ranged],
        ranges=problem.ranges[ranged],
        bearing_edges=problem.bearing_edges[seen],
        bearings=problem.bearings[seen],
    )
    assert gap(team.run(150), rest, ROOM, slice(7)) < 0.005
    team.peers[7] = Peer(problem.anchors, ROOM)
    assert gap(team.run(150), problem, ROOM) < 0.005


def test_it_follows_when_the_robots_move_and_the_edges_change():
    team = Team(team_problem(np.random.default_rng(5), 8), ROOM)
    team.run(120)
    team.problem = team_problem(np.random.default_rng(6), 8)
    assert gap(team.run(200), team.problem, ROOM) < 0.02
