"""One step of the filter, for the few hypotheses that are still in the running."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.processes import STEP, Body
from hybridloc_ros.core.terms import Term
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.epochs import Epoch, Link, terms_of, thinned, time_of
from hybridloc_ros.localization.filter.correction import correct
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.filter.imu_trial import try_imus
from hybridloc_ros.localization.filter.prediction import predict
from hybridloc_ros.localization.filter.relocalization import relocalize
from hybridloc_ros.localization.filter.sides import bounds_cost, mirror_of, note_crossing, sides, split
from hybridloc_ros.localization.integrity.health import Health, usable
from hybridloc_ros.localization.integrity.monitor import Monitor
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.models.inertial import INERTIAL

LOOK_BACK = round(2 * WINDOW / STEP)  # knots whose observations a fix may use
_SPLIT_EVERY, _SWEEP_EVERY = 3, 20  # knots
_NO_EPOCH = Epoch()


class Knot(NamedTuple):
    """Everything that the filter carries from one knot to the next."""

    hypotheses: list[Hypothesis]  # best first
    heard: dict[Link, Observation]  # the last of each link
    searched: dict[int, float]  # when each robot was last relocalized
    healths: list[Health]  # by robot
    mirror: Mirror | None  # the site's; or else, for a lone robot, that of the beacons in use


class Bank:
    """Steps from knot to knot. A step changes nothing that it is given, so any can be run again."""

    def __init__(
        self, scene: Scene, epochs: Mapping[int, Epoch], reckoner: Reckoner, *, monitored: bool = True
    ) -> None:
        self._scene, self._epochs, self._reckoner = scene, epochs, reckoner
        self._bodies = [Body.of(robot, planar=scene.site.planar) for robot in range(len(scene.robots))]
        self._monitor, self._monitored = Monitor(scene), monitored
        self.mirror = Mirror.of(scene.site)

    def start(self) -> Knot:
        """Return the knot before any measurement."""
        return Knot([Hypothesis(self._bodies)], {}, {}, [Health() for _ in self._bodies], self.mirror)

    def step(self, before: Knot, knot: int) -> Knot:
        """Predict, take in hints and rivals, correct by the knot's epoch, and check the sources."""
        epoch, healths = self._epochs.get(knot, _NO_EPOCH), [health.copy() for health in before.healths]
        if self._monitored:
            self._monitor.check_imus(healths, self._reckoner.at(knot), knot)
        reckonings = self._monitor.screened(healths, self._reckoner.at(knot))
        hypotheses = try_imus([h.copy() for h in before.hypotheses], reckonings, healths, time_of(knot))
        for hypothesis in hypotheses:
            predict(hypothesis, reckonings, knot)
        for hint in epoch.hints:
            hypotheses, robot = hypotheses[:1], self._scene.robots.index(hint.robot)
            hypotheses[0].place(robot, PoseWithCovariance.of_hint(hint, self._scene, robot), hint.time)
            hypotheses[0].tracks[robot] = hypotheses[0].tracks[robot]._replace(sided=True, birth=-math.inf)
        hypotheses, searched = self._relocalized(hypotheses, knot, before.searched, healths)

        (turn, due), mirror = divmod(knot, _SPLIT_EVERY), before.mirror
        if not due and (robot := turn % len(self._bodies)) in hypotheses[0].tracks:
            if not self.mirror and len(self._bodies) == 1:
                lately = (o for o in before.heard.values() if o.time > time_of(knot) - 2 * WINDOW)
                mirror = mirror_of([o for o in lately if usable(o, healths[0].outages)], self._scene)
            if mirror:
                for hypothesis in hypotheses if self.mirror else ():
                    note_crossing(hypothesis, robot, mirror)
                hypotheses = _survivors(
                    [part for h in hypotheses for part in split(h, robot, mirror)], mirror
                )

        heard = before.heard
        placed = {FIXED, *(robot for robot, track in hypotheses[0].tracks.items() if not track.provisional)}
        if observations := [o for o in epoch.observations if o.observer in placed and o.target in placed]:
            heard = dict(heard)
            if terms := terms_of(thinned(observations, heard)):
                self._correct(hypotheses, terms, healths)
        if not knot % _SWEEP_EVERY:
            heard = _swept(hypotheses, heard, time_of(knot))
        hypotheses = _survivors(hypotheses, mirror)
        if self._monitored:
            self._monitor.check(healths, hypotheses, self._reckoner.at(knot), knot)
        return Knot(hypotheses, heard, searched, healths, mirror)

    def _correct(self, hypotheses: list[Hypothesis], terms: Sequence[Term], healths: list[Health]) -> None:
        self._monitor.weigh(healths, terms)
        updates = [correct(hypothesis, terms) for hypothesis in hypotheses]
        leader = 0
        if len(hypotheses) > 1:
            for hypothesis, update in zip(hypotheses, updates, strict=True):
                hypothesis.cost += update.cost() + bounds_cost(hypothesis, self._scene.site, self.mirror)
            leader = min(range(len(hypotheses)), key=lambda index: hypotheses[index].cost)
        if self._monitored:
            self._monitor.note(healths, hypotheses[leader], terms, updates[leader])

    def _relocalized(
        self, hypotheses: list[Hypothesis], knot: int, searched: dict[int, float], healths: list[Health]
    ) -> tuple[list[Hypothesis], dict[int, float]]:
        """Make a snapshot of each robot that was measured and is due one."""
        time, observations = time_of(knot), self._epochs.get(knot, _NO_EPOCH).observations
        recent: list[Observation] = []
        for robot in sorted({end for o in observations for end in (o.observer, o.target)} - {FIXED}):
            track = hypotheses[0].tracks.get(robot)
            # A few faulty sources are the monitor's business: a new start might fit them better than the truth.
            limit = TUNING.lost if self._monitored and not healths[robot].unexplained else TUNING.suspicious
            grown = track and not track.provisional and time > track.birth + TUNING.youth / 2
            settled = track and grown and track.outlier_rate < limit
            period = TUNING.check_period if settled else TUNING.search_period
            if time - searched.get(robot, -math.inf) > period - STEP / 2:
                recent = recent or self._recent(knot, healths)
                odometry = self._reckoner.at(knot)[robot].odometry
                hypotheses = relocalize(self._scene, hypotheses, robot, recent, odometry)
                searched = searched | {robot: time}
        return hypotheses, searched

    def _recent(self, knot: int, healths: list[Health]) -> list[Observation]:
        """Return the observations that a fix may use."""
        epochs = (self._epochs.get(k, _NO_EPOCH) for k in range(knot - LOOK_BACK, knot + 1))
        recent = [observation for epoch in epochs for observation in epoch.observations]
        if not any(health.outages for health in healths):
            return recent
        return [kept for o in recent if (kept := usable(o, healths[o.observer].outages))]


def _survivors(hypotheses: list[Hypothesis], mirror: Mirror | None) -> list[Hypothesis]:
    """Sort hypotheses best first, merge those that have become alike, and drop the hopeless."""
    if len(hypotheses) == 1:
        return hypotheses
    kept: list[Hypothesis] = []
    for hypothesis in sorted(hypotheses, key=lambda hypothesis: hypothesis.cost):
        if twin := next((other for other in kept if _alike(hypothesis, other, mirror)), None):
            twin.absorb(hypothesis)
        elif not kept or hypothesis.cost < kept[0].cost + TUNING.hopeless:
            kept.append(hypothesis)
    inertial = bool(kept[0].controls) or any(track.process is INERTIAL for track in kept[0].tracks.values())
    return kept[: TUNING.most_hypotheses + inertial * TUNING.headings]


def _alike(a: Hypothesis, b: Hypothesis, mirror: Mirror | None) -> bool:
    if a.controls != b.controls or (mirror and sides(a, mirror) != sides(b, mirror)):
        return False
    return all(a.pose(robot).agrees_with(b.pose(robot)) for robot in a.tracks)


def _swept(
    hypotheses: list[Hypothesis], heard: dict[Link, Observation], time: float
) -> dict[Link, Observation]:
    """Marginalise out the variables of links and landmarks that have not been heard for long."""
    if all(time - last.time < TUNING.link_retention for last in heard.values()):
        return heard
    heard = {link: last for link, last in heard.items() if time - last.time < TUNING.landmark_retention}
    needed = {
        variable.key
        for last in heard.values()
        for kind in last.factors
        for variable in kind.variables(last)
        if not variable.fades or time - last.time < TUNING.link_retention
    }
    for hypothesis in hypotheses:
        variables = hypothesis.gaussian.layout.variables
        hypothesis.gaussian.leave({key for key, v in variables.items() if v.local} - needed, remember=True)
    return heard
