"""The part of FLORIS and CLORIS in tracking: they start each robot, and propose a rival to a pose that seems wrong."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import OdometryStep
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.central import place_team
from hybridloc_ros.localization.snapshot.chaining import confirmed, place_among
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.models.neighbour import NeighbourObservation
from hybridloc_ros.models.range import RangeFactor, RangeObservation


def relocalize(
    scene: Scene,
    hypotheses: list[Hypothesis],
    robot: int,
    observations: Sequence[Observation],
    odometry: OdometryStep | None,
) -> list[Hypothesis]:
    """Place a robot from recent observations alone, and return the hypotheses with those that follow from that."""
    best, heard = hypotheses[0], [o for o in observations if robot in (o.observer, o.target)]
    own, track = confirmed(scene, heard), best.tracks.get(robot)
    if not track or track.provisional:
        started = _started(scene, hypotheses, robot, own, observations, odometry)
        if not started and len(own) < len(heard) and any(not o.factors[0].angular for o in own):
            # Its ranges show that it is here, so say where it seems to be until the marker has been seen for longer.
            started = _started(scene, hypotheses, robot, heard, (), odometry, provisional=True)
        return started or hypotheses
    if len(own) < TUNING.fewest_to_relocalize - (track.outlier_rate > TUNING.lost):
        return hypotheses
    time = max(observation.time for observation in own)
    # A pose that fits is challenged only from afar, and by spare measurements: a new start forgets its motion.
    settled = track.outlier_rate < TUNING.suspicious and time > track.birth + TUNING.youth
    if settled and len({observation.link for observation in own}) <= 3 - scene.site.planar:
        return hypotheses
    fixes = [_tilted(fix, odometry, scene) for fix in _fixes(scene, best, robot, time, own, observations)]
    rivals = []
    for fix in fixes:
        if not any(
            _covers(hypothesis.pose(robot), fix, TUNING.off if settled else 2.0) for hypothesis in hypotheses
        ):
            child = best.copy()
            child.place(robot, fix, time)
            child.cost += TUNING.kidnapping * min((time - track.birth) / TUNING.youth, 1) ** 2
            child.loosen_biases()
            rivals.append(child)
    return hypotheses + rivals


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
    early = len(scene.site.robots) > 1 and time - first < TUNING.glimpse
    if len(fixes) > 1 and (early or len(hypotheses) > TUNING.most_hypotheses + TUNING.headings):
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
        if other in neighbours and track.outlier_rate < TUNING.suspicious and not track.provisional
    }
    found: PoseWithCovariance | str | None = place_among(scene, robot, recent(own), known)
    if isinstance(found, PoseWithCovariance) and found.overturned:  # likelier, the markers are turned
        found = place_among(scene, robot, recent([o.first_factor_only() for o in own]), known) or found
    if found is None and everyone and neighbours - known.keys():  # perhaps they fix each other
        found = place_team(scene, recent(confirmed(scene, everyone)))[robot]
    if not isinstance(found, PoseWithCovariance):
        return []
    margin = TUNING.start_margin**2 * np.eye(6)
    return [PoseWithCovariance(fix.pose, 2 * fix.covariance + margin) for fix in (found, found.rival) if fix]


def _tilted(fix: PoseWithCovariance, odometry: OdometryStep | None, scene: Scene) -> PoseWithCovariance:
    """Give a fix of unknown attitude the odometry's tilt."""
    if fix.oriented or odometry is None or scene.site.planar:
        return fix
    covariance, rotation = fix.covariance.copy(), odometry.end.pose.rotation
    covariance[3:5, 3:5] = TUNING.odometry_tilt**2 * np.eye(2)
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
