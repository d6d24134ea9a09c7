"""One step of the filter, for the few hypotheses that are still in the running."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from hybridloc_ros.core.factors import FIXED, Link, Observation
from hybridloc_ros.core.processes import STEP, Body
from hybridloc_ros.core.tuning import SILENCES
from hybridloc_ros.localization.epochs import Epoch, terms_of, thinned, time_of
from hybridloc_ros.localization.filter import recall
from hybridloc_ros.localization.filter.clocks import let_drift
from hybridloc_ros.localization.filter.correction import correct
from hybridloc_ros.localization.filter.failures import charge_unheard, offset_key, recover
from hybridloc_ros.localization.filter.flips import flip_cost
from hybridloc_ros.localization.filter.forgetting import forget
from hybridloc_ros.localization.filter.heading import forget_imu, with_imus
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.mixture import rivalry, survivors
from hybridloc_ros.localization.filter.prediction import LEARN_EVERY, predict
from hybridloc_ros.localization.filter.proposals import Proposals
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.localization.filter.relocalization import Relocalizer, verify
from hybridloc_ros.localization.filter.sides import bounds_cost, lower_image, mirror_of, note_crossing, split
from hybridloc_ros.localization.filter.verdict import Verdict, name_failures, redundancy
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner, Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.screens import Screens
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.status import LOST, Evidence, discord_after

_SPLIT_EVERY, _SWEEP_EVERY = 3, 20  # knots
_NO_EPOCH = Epoch()


@dataclass
class Knot:
    """Everything that the filter carries from one knot to the next."""

    hypotheses: list[Hypothesis]  # best first
    screens: Screens
    count: int = 0  # of the knots before. Chores go by it, so that the clock's origin changes nothing.
    heard: Mapping[Link, Observation] = field(default_factory=dict)  # the last of each link
    searched: Mapping[int, float] = field(default_factory=dict)  # when each robot was last relocalized
    plane: Mirror | None = None  # that all the beacons heard lie in, if they do
    mirror: Mirror | None = None  # that; or else, for a lone robot, the plane of the beacons now in use
    recalled: recall.Recalled = field(default_factory=dict)
    discord: Mapping[int, float] = field(default_factory=dict)  # by robot, as in `Evidence`

    def verdict(self, robot: int, now: float) -> Verdict:
        """Sum it up for one robot."""
        verdict = Verdict.of(self.hypotheses, self.screens, self.mirror, robot, now)
        discord = self.discord.get(robot)
        return verdict._replace(evidence=verdict.evidence._replace(discord=discord)) if discord else verdict


class Bank:
    """Steps from knot to knot. A step changes nothing that it is given, so any can be run again.

    A `trusting` bank proposes no failures, and so shows how well a site fits as it stands.
    """

    def __init__(
        self, scene: Scene, epochs: Mapping[int, Epoch], reckoner: Reckoner, *, trusting: bool = False
    ) -> None:
        self._trusting = trusting
        self._scene, self._epochs, self._reckoner = scene, epochs, reckoner
        self._relocalizer = Relocalizer(scene, epochs, reckoner)
        self.trailing: dict[str, float] = {}  # as `Proposals` takes it

    def start(self) -> Knot:
        """Return the knot before any measurement."""
        scene = self._scene
        bodies = [Body.of(robot, planar=scene.site.planar) for robot in range(len(scene.robots))]
        timekeepers = {name for body in scene.bodies for name in [*body.range_sensors] or dict(body.devices)}
        return Knot([Hypothesis(bodies, timekeepers)], Screens(scene))

    def step(self, before: Knot, knot: int) -> Knot:
        """Screen the knot's epoch, predict, propose, correct, and keep the best."""
        epoch, time = self._epochs.get(knot, _NO_EPOCH), time_of(knot)
        state = replace(before, screens=before.screens.copy(), count=before.count + 1)
        reckonings = state.screens.motion(self._reckoner.at(knot))
        state.heard = heard = dict(before.heard) if epoch.observations else before.heard
        shared = [pair for pair in thinned(epoch.observations, heard) if state.screens.admits(pair[0])]  # type: ignore[arg-type]

        self._predict(state, reckonings, time)
        for change in epoch.changes:
            state.heard = heard = forget(state.hypotheses, heard, change)
            state.discord = {}
        for hint in epoch.hints:
            if isinstance(hint, recall.Recollection):
                state.recalled = {**state.recalled, **recall.begin(state.hypotheses, hint, self._scene)}
                continue
            state.hypotheses, robot = state.hypotheses[:1], self._scene.robots.index(hint.robot)
            state.hypotheses[0].place(robot, PoseWithCovariance.of_hint(hint, self._scene, robot), hint.time)
            state.hypotheses[0].tracks[robot] = (
                state.hypotheses[0].tracks[robot]._replace(sided=True, birth=-math.inf)
            )
        state.hypotheses, state.searched = self._relocalizer.search(
            state.hypotheses, state.screens, heard, state.searched, knot
        )
        for hypothesis in state.hypotheses if self._trusting else ():
            for source, failure in hypothesis.failures.items():  # that a new start was born with
                recover(hypothesis, source, -failure.price)
        if state.recalled:
            state.recalled = recall.follow(state.hypotheses, state.recalled, reckonings, time)
        if not state.count % _SPLIT_EVERY or not before.hypotheses[0].tracks:
            self._split(state, time)

        placed = {
            FIXED,
            *(robot for robot, track in state.hypotheses[0].tracks.items() if not track.provisional),
        }
        terms = terms_of(pair for pair in shared if pair[0].observer in placed and pair[0].target in placed)
        self._correct(
            state,
            Readings(terms, partial(self._reckoner.mean_twist, knot)) if terms else None,
            reckonings,
            time,
        )
        state.hypotheses = survivors(state.hypotheses, state.mirror, time)
        for hypothesis in state.hypotheses:
            verify(self._scene, hypothesis, time)
        name_failures(state.hypotheses, reckonings, self._scene, time)
        if not state.count % _SPLIT_EVERY:
            state.discord = _discord(state, time)
        if not state.count % _SWEEP_EVERY:
            _sweep(state, time)
        return state

    def _predict(self, state: Knot, reckonings: Sequence[Reckoning], time: float) -> None:
        def trusted(hypothesis: Hypothesis) -> Sequence[Reckoning]:
            if not hypothesis.failures:
                return reckonings
            return [
                step.without(hypothesis.failures, name)
                for step, name in zip(reckonings, self._scene.robots, strict=True)
            ]

        state.hypotheses = [hypothesis.copy() for hypothesis in state.hypotheses]
        for name in state.screens.newly_flawed():
            for hypothesis in state.hypotheses:
                forget_imu(hypothesis, name)
        if any(reckoning.imus for reckoning in reckonings):
            state.hypotheses = with_imus(state.hypotheses, trusted)
        for hypothesis in state.hypotheses:
            let_drift(hypothesis)
            predict(hypothesis, trusted(hypothesis), state.screens, time, learn=not state.count % LEARN_EVERY)

    def _split(self, state: Knot, time: float) -> None:
        """Find the plane that the beacons leave a mirror image in, and split on it the robot whose turn it is."""
        scene, leader = self._scene, state.hypotheses[0]
        plane = mirror_of(state.heard.values(), scene)
        state.plane = state.mirror = plane if plane and plane.thin else None
        if (robot := state.count // _SPLIT_EVERY % len(scene.robots)) not in leader.tracks:
            return
        if not state.plane and len(scene.robots) == 1:
            fits = [
                fit.reading
                for fit in leader.fits.values()
                if fit.reading.observation.time > time - 2 * WINDOW
            ]
            used = [reading for reading in fits if not leader.spoils(reading)]
            if all(reading.length is not None for reading in used):
                mirror = mirror_of((reading.observation for reading in used), scene)
                state.mirror = mirror if mirror and mirror.thin else None
        for hypothesis in state.hypotheses:
            if plane and not state.plane:
                track = hypothesis.tracks[robot]
                hypothesis.tracks[robot] = track._replace(
                    sided=True, crossed=track.crossed and bool(state.mirror)
                )
            if state.mirror:
                note_crossing(hypothesis, robot, state.mirror)
        if state.plane:
            state.hypotheses += lower_image(state.hypotheses, robot, state.plane)
        if mirror := state.mirror:
            state.hypotheses = survivors(
                [part for h in state.hypotheses for part in split(h, robot, mirror)], mirror, time
            )

    def _correct(
        self, state: Knot, readings: Readings | None, reckonings: Sequence[Reckoning], time: float
    ) -> None:
        """Correct each hypothesis, and the children that the leader's correction suggests."""
        leader, *rivals = state.hypotheses
        prior = leader.copy()
        judged = {h: correct(h, readings) for h in state.hypotheses} if readings else {}
        proposals = Proposals(prior, leader, rivals, self._scene.robots, self.trailing, state.recalled, time)
        if children := [] if self._trusting else proposals.all(readings, reckonings, state.count):
            claims = {child.trial.proposal for child in children if child.trial}
            rivals = [rival for rival in rivals if not (rival.trial and rival.trial.proposal in claims)]
            state.hypotheses = [leader, *rivals, *children]
        if readings and len(state.hypotheses) > 1:
            judged |= {child: correct(child, readings) for child in children}
            charge_unheard(list(judged), list(judged.values()), readings)
            for hypothesis in state.hypotheses:
                hypothesis.cost += bounds_cost(hypothesis, self._scene.site, state.plane)
                hypothesis.cost += flip_cost(hypothesis, readings)


def _discord(state: Knot, time: float) -> dict[int, float]:
    """Count the time for which each robot is in conflict. One that is merely lost has no quarrel with its site."""
    leader, found = state.hypotheses[0], {}
    for robot, track in leader.tracks.items():
        outvoted = Evidence(0.0, *redundancy(leader, robot, time)).outvoted
        conflict = track.misfit <= LOST and (outvoted or rivalry(state.hypotheses, robot).contested)
        found[robot] = discord_after(state.discord.get(robot, 0.0), _SPLIT_EVERY * STEP, conflict=conflict)
    return found


def _sweep(state: Knot, time: float) -> None:
    """Marginalise out the variables of links and landmarks that have not been heard for long."""
    if all(time - last.time < SILENCES.link_retention for last in state.heard.values()):
        return
    state.heard = heard = {
        link: o for link, o in state.heard.items() if time - o.time < SILENCES.landmark_retention
    }
    state.screens.repeats.forget_before(time - SILENCES.link_retention)
    needed = {
        variable.key
        for last in heard.values()
        for kind in last.factors
        for variable in kind.variables(last)
        if not variable.fades or time - last.time < SILENCES.link_retention
    }
    for hypothesis in state.hypotheses:
        hypothesis.forget_before(time - SILENCES.landmark_retention)
        recent = {
            offset_key(c)
            for c, fit in hypothesis.fits.items()
            if time - fit.reading.observation.time < SILENCES.link_retention
        }
        variables = hypothesis.gaussian.layout.variables
        hypothesis.gaussian.leave(
            {key for key, v in variables.items() if v.local} - needed - recent, remember=True
        )
