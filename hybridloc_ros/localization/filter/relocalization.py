"""The part of FLORIS and CLORIS in tracking: they start each robot, and propose a rival to a pose that seems wrong."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Link, Observation
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.sources import AXES
from hybridloc_ros.core.tuning import BANK, DRIVES, FAILURES, LOSSES, SEARCH, SILENCES
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.epochs import Epoch, time_of
from hybridloc_ros.localization.filter.failures import fail, recover
from hybridloc_ros.localization.filter.fits import LEAST_FAILURE
from hybridloc_ros.localization.filter.gathering import gathered_fixes
from hybridloc_ros.localization.filter.hypothesis import Hypothesis, Trial
from hybridloc_ros.localization.filter.prediction import pose_columns
from hybridloc_ros.localization.filter.verdict import PRESENT, numbers_in, present_fits, redundancy
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import OdometryStep, Reckoner
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.screens import Screens
from hybridloc_ros.localization.snapshot.behind_walls import fix_behind_walls
from hybridloc_ros.localization.snapshot.central import place_team
from hybridloc_ros.localization.snapshot.chaining import confirmed, place_among
from hybridloc_ros.localization.snapshot.position_fix import Spheres
from hybridloc_ros.localization.snapshot.window import WINDOW, as_of
from hybridloc_ros.localization.status import LOST
from hybridloc_ros.models.neighbour import NeighbourObservation
from hybridloc_ros.models.range import RangeFactor, RangeObservation

LOOK_BACK = round(2 * WINDOW / STEP)  # knots whose observations a fix may use
_VAGUE = 15.0  # sigmas of a range


class Relocalizer:
    """Makes a snapshot of each robot that was measured and is due one."""

    def __init__(self, scene: Scene, epochs: Mapping[int, Epoch], reckoner: Reckoner) -> None:
        self._scene, self._epochs, self._reckoner = scene, epochs, reckoner

    def search(
        self,
        hypotheses: list[Hypothesis],
        screens: Screens,
        heard: Mapping[Link, Observation],
        searched: Mapping[int, float],
        knot: int,
    ) -> tuple[list[Hypothesis], Mapping[int, float]]:
        """Return the hypotheses with those that the snapshots add, and when each robot has had its last."""
        time, epochs, recent = time_of(knot), self._epochs, list[Observation]()
        measured = (
            {end for o in epochs[knot].observations for end in (o.observer, o.target)}
            if knot in epochs
            else set()
        )
        for robot in sorted(measured - {FIXED}):
            if (
                time - searched.get(robot, -math.inf)
                < _period(hypotheses[0], screens, robot, time) - STEP / 2
            ):
                continue
            searched = {**searched, robot: time}
            recent = recent or [
                o for k in range(knot - LOOK_BACK, knot + 1) if k in epochs for o in epochs[k].observations
            ]
            if screens.check_units(as_of(time, (o for o in recent if o.observer == robot))):
                hypotheses = [
                    Hypothesis(hypotheses[0].bodies, hypotheses[0].timekeepers, trail=hypotheses[0].trail)
                ]
            usable = [o for o in recent if screens.passes(o)]
            older = [o for o in heard.values() if o.observer == robot and screens.passes(o)]
            hypotheses = self._relocalized(hypotheses, robot, usable, older, knot)
        return hypotheses, searched

    def _relocalized(
        self,
        hypotheses: list[Hypothesis],
        robot: int,
        recent: Sequence[Observation],
        older: Sequence[Observation],
        knot: int,
    ) -> list[Hypothesis]:
        scene, best, time = self._scene, hypotheses[0], time_of(knot)
        heard = [o for o in recent if robot in (o.observer, o.target)]
        odometry = self._reckoner.at(knot)[robot].odometry
        own, track = confirmed(scene, heard), best.tracks.get(robot)
        if not track or track.provisional:
            started = _started(scene, hypotheses, robot, own, recent, odometry)
            if not started and len(own) < len(heard) and any(not o.factors[0].angular for o in own):
                # Its ranges show that it is here, so give a guess until the marker has been seen for longer.
                started = _started(scene, hypotheses, robot, heard, (), odometry, provisional=True)
            if not (started or track):
                started = [
                    _placed(h, robot, _tilted(fix, odometry, scene), time)
                    for fix in gathered_fixes(scene, self._reckoner, robot, older, time)
                    for h in hypotheses
                ]
            return started or hypotheses

        links, youth = len({o.link for o in own}), max(track.birth, track.doubted or -math.inf) + SEARCH.youth
        # A pose that fits is challenged only from afar, and by spare measurements: a new start forgets its motion.
        settled = track.misfit < SEARCH.suspicious and time > youth and track.doubted is None
        if len(own) >= SEARCH.fewest_to_relocalize - (track.misfit > LOST) and not (
            settled and links <= 3 - scene.site.planar
        ):
            time = max(observation.time for observation in own)
            fixes = _fixes(scene, best, robot, time, own, recent)
        else:
            fixes = [] if settled or links > 2 else gathered_fixes(scene, self._reckoner, robot, older, time)
        latest, starts = as_of(time, (o for o in own if o.observer == robot)), [(fix, own) for fix in fixes]
        radio = [o for o in own if not o.factors[0].angular]
        # The markers may be what is wrong.
        if radio and len(radio) < len(own) and redundancy(best, robot, time)[0] > 1:
            starts += [(fix, radio) for fix in _fixes(scene, best, robot, time, radio, ())]
        spheres = Spheres.of([o for o in as_of(time, older, 3 * WINDOW) if o.target == FIXED])
        walled = (
            fix_behind_walls(spheres, scene.height(robot)) if _has_short_range(best, robot, time) else None
        )
        starts += [(walled, radio)] if walled else []
        likely = [h for h in hypotheses if h.trial or h.cost < best.cost + FAILURES.failing]
        rivals = list[Hypothesis]()
        for fix, used in starts:
            if not any(
                _covers(h.pose(robot), fix, LOSSES.gross if settled else 2.0)
                for h in likely + rivals[: used is radio]
            ):
                child = _placed(best, robot, _tilted(fix, odometry, scene), time)
                child.trial = Trial(("is elsewhere", robot, len(rivals), time), time)
                price = FAILURES.relapsing if fix is walled else SEARCH.kidnapping
                child.cost += 0 if track.doubted else price * min((time - track.birth) / SEARCH.youth, 1) ** 2
                child.loosen_biases()
                _judge_afresh(
                    child, fix, used, older if fix is walled else latest, time, detours=fix is walled
                )
                rivals.append(child)
        return hypotheses + rivals


def verify(scene: Scene, hypothesis: Hypothesis, time: float) -> None:
    """Doubt each robot that is so uncertain that ranges curve within it, until more agree than a position needs."""
    variances, positions = hypothesis.gaussian.covariance.diagonal(), pose_columns(hypothesis)[:, 0]
    widths = variances[hypothesis.gaussian.layout.unknowns[positions]].sum(axis=1).tolist()
    for robot, track in hypothesis.tracks.items():
        if widths[robot] > max(1.0, _VAGUE * scene.range_sigma(robot)) ** 2:
            hypothesis.tracks[robot] = track._replace(doubted=track.doubted or time)
        elif track.doubted is not None:
            fits = present_fits(
                hypothesis, robot, max(track.doubted - WINDOW, time - SILENCES.link_retention)
            )
            numbers = numbers_in([f for f in fits if not (f.run or hypothesis.spoils(f.reading))])
            site = scene.site
            if numbers >= min(4 - site.planar, max(len(site.beacons) + 3 * len(site.markers), 2)):
                hypothesis.tracks[robot] = track._replace(doubted=None)


def _period(leader: Hypothesis, screens: Screens, robot: int, time: float) -> float:
    """Return the seconds between a robot's snapshots."""
    track = leader.tracks.get(robot)
    if (
        not track
        or track.provisional
        or track.doubted
        or time < track.birth + SEARCH.youth / 2
        or track.misfit > LOST
    ):
        return SEARCH.search_period
    left_out, spare = redundancy(leader, robot, time)
    troubled = (
        screens.units
        or track.misfit > SEARCH.suspicious
        or spare <= left_out
        or _has_short_range(leader, robot, time)
    )
    return 3 * SEARCH.search_period if troubled else SEARCH.check_period


def _has_short_range(hypothesis: Hypothesis, robot: int, time: float) -> bool:
    """Tell whether a range reads far too short. No wall does that, so the pose may have followed the detours."""
    fits = present_fits(hypothesis, robot, time - PRESENT)
    return any(fit.square > LEAST_FAILURE and fit.miss < 0 and fit.reading.length is not None for fit in fits)


def _placed(hypothesis: Hypothesis, robot: int, fix: PoseWithCovariance, time: float) -> Hypothesis:
    child = hypothesis.copy()
    child.place(robot, fix, time)
    return child


def _judge_afresh(
    child: Hypothesis,
    fix: PoseWithCovariance,
    used: Sequence[Observation],
    latest: Sequence[Observation],
    time: float,
    *,
    detours: bool,
) -> None:
    """Let a new start be born with the failures that its own fix shows, in place of those that the old pose did.

    With `detours`, a range that is too long is only blocked.
    """
    # A fix leaves orientations out where they overturn it, so it says nothing of a camera's axes.
    sources = {s for o in used for kind in o.factors for s in kind.sources(o) if s.kind != AXES}
    for source in child.failures.keys() & sources:
        recover(child, source, -child.failures[source].price)
    for o in latest:
        own = o.factors[0].sources(o)
        if o.target == FIXED and child.failures.keys().isdisjoint(own) and (sphere := kind_of(o).sphere(o)):
            spheres = Spheres.of([sphere], fix.pose.rotation if fix.oriented else None)
            spheres = replace(
                spheres, sigmas=np.sqrt(spheres.sigmas**2 + fix.covariance[:3, :3].trace() / 12)
            )
            short = spheres.misses(fix.pose.position)[0]
            if detours and short < 0:
                child.detours.links[o.link] = time, float(short < -LOSSES.gross / 2)
            elif abs(short) > LOSSES.gross:
                fail(child, own[0], time)


def _started(
    scene: Scene,
    hypotheses: list[Hypothesis],
    robot: int,
    own: Sequence[Observation],
    everyone: Sequence[Observation],
    odometry: OdometryStep | None,
    *,
    provisional: bool = False,
) -> list[Hypothesis]:
    """Return each hypothesis with the robot at each of its fixes; none if it must wait."""
    if not own:
        return []
    first, time = min(o.time for o in own), max(o.time for o in own)
    fixes = _fixes(scene, hypotheses[0], robot, time, own, everyone)[: 1 if provisional else None]
    # Each robot with two fixes doubles a team's hypotheses, of which few can be kept. More readings may choose.
    early = len(scene.site.robots) > 1 and time - first < SEARCH.glimpse
    if len(fixes) > 1 and (early or len(hypotheses) > BANK.most):
        return []
    started = [(hypothesis.copy(), fix) for hypothesis in hypotheses for fix in fixes]
    for child, fix in started:
        child.place(robot, _tilted(fix, odometry, scene), time)
        child.tracks[robot] = child.tracks[robot]._replace(provisional=provisional)
    return [child for child, _ in started]


def _fixes(
    scene: Scene,
    hypothesis: Hypothesis,
    robot: int,
    time: float,
    own: Sequence[Observation],
    everyone: Sequence[Observation],
) -> list[PoseWithCovariance]:
    """Return no pose, one, or one and its mirror image."""

    def recent(observations: Sequence[Observation]) -> list[Observation]:
        by_observer: dict[tuple[int, str], list[Observation]] = {}
        for o in observations:
            neighbour = o.neighbour.name if isinstance(o, NeighbourObservation) and o.seen else ""
            by_observer.setdefault((o.observer, neighbour), []).append(o)
        return [
            _unbiased(o, hypothesis) for _, some in sorted(by_observer.items()) for o in as_of(time, some)
        ]

    neighbours = {end for o in own for end in (o.observer, o.target)} - {robot, FIXED}
    known = {
        other: hypothesis.pose(other)
        for other, track in hypothesis.tracks.items()
        if other in neighbours and track.misfit < SEARCH.suspicious and not track.provisional
    }
    found: PoseWithCovariance | str | None = place_among(scene, robot, recent(own), known)
    if isinstance(found, PoseWithCovariance) and found.overturned:  # likelier, the markers are turned
        found = place_among(scene, robot, recent([o.first_factor_only() for o in own]), known) or found
    if found is None and everyone and neighbours - known.keys():  # perhaps they fix each other
        found = place_team(scene, recent(confirmed(scene, everyone)))[robot]
    if not isinstance(found, PoseWithCovariance):
        return []
    margin = SEARCH.start_margin**2 * np.eye(6)
    return [PoseWithCovariance(fix.pose, 2 * fix.covariance + margin) for fix in (found, found.rival) if fix]


def _tilted(fix: PoseWithCovariance, odometry: OdometryStep | None, scene: Scene) -> PoseWithCovariance:
    """Give a fix of unknown attitude the odometry's tilt."""
    if fix.oriented or odometry is None or scene.site.planar:
        return fix
    covariance, rotation = fix.covariance.copy(), odometry.end.pose.rotation
    covariance[3:5, 3:5] = DRIVES.odometry_tilt**2 * np.eye(2)
    return PoseWithCovariance(Pose(fix.pose.position, about_z(-heading(rotation)) @ rotation), covariance)


def _unbiased(observation: Observation, hypothesis: Hypothesis) -> Observation:
    """Take what is known of a range's constant biases out of it, and count what is not as slack."""
    if not isinstance(observation, RangeObservation):
        return observation
    variables = RangeFactor.variables(observation)
    gains = np.array([1, 1, 0, observation.distance, 0])
    mean, covariance = hypothesis.gaussian.marginal(variables)
    unheard = np.array([v.sigmas[0] * (v.key not in hypothesis.gaussian.layout) for v in variables]) * gains
    doubt = max(gains @ covariance @ gains, 0.0) + unheard @ unheard
    distance = max(observation.distance - gains @ mean, 0.0)
    return replace(observation, distance=distance, slack=math.sqrt(observation.slack**2 + doubt))


def _covers(held: PoseWithCovariance, fix: PoseWithCovariance, sigmas: float) -> bool:
    """Tell whether a fix says nothing new: it is where the robot is held to be, and not much surer."""
    surer = np.trace(held.covariance[:3, :3]) >= 4 * np.trace(fix.covariance[:3, :3])
    return held.agrees_with(fix, sigmas=sigmas) and not surer
