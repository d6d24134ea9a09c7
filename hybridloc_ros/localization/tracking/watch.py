"""The part of FLORIS and CLORIS in tracking: they start each robot, and challenge a belief that has gone wrong."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.residuals import rows_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.window import as_of
from hybridloc_ros.localization.team.central import place_team
from hybridloc_ros.localization.team.chaining import place_among
from hybridloc_ros.localization.tracking.belief import Belief
from hybridloc_ros.localization.tracking.epochs import Batch, Wheels
from hybridloc_ros.models.range import RangeObservation

SUSPICIOUS, LOST = 0.3, 0.6  # values of `Belief.doubts`
HEAD_START = 24.0  # in cost, of the belief in place over a challenger: a misread id must not move a robot
_FEWEST_VIEWS = 4  # behind a challenger
_LONGEST_STREAK = 10
YOUTH = 4.0  # seconds in which a new belief earns that head start
# A fix is only where to start: the measurements behind it were not simultaneous, and some count again.
_START_MARGIN = 0.1**2 * np.eye(6)


def challenge(
    scene: Scene,
    beliefs: list[Belief],
    robot: int,
    observations: Sequence[Observation],
    wheels: Wheels,
    free: Array,
) -> list[Belief]:
    """Place a robot from recent observations alone, and return the beliefs with those that follow from that."""
    best, time = beliefs[0], max(observation.time for observation in observations)
    if (
        best.placed[robot]
        and sum(robot in (observation.observer, observation.target) for observation in observations)
        < _FEWEST_VIEWS
    ):
        return beliefs
    fixes = [
        _tilted(fix, wheels.pose(robot, time), free) for fix in _fixes(scene, best, robot, time, observations)
    ]
    if not best.placed[robot]:
        started = [(belief.copy(), fix) for belief in beliefs for fix in fixes]
        for child, fix in started:
            child.place(robot, fix, time, free)
        return [child for child, _ in started] or beliefs

    challengers = []
    for fix in fixes:
        if not any(_covers(belief.placement(robot), fix) for belief in beliefs):
            child = best.copy()
            child.place(robot, fix, time, free)
            child.cost += HEAD_START * min((time - best.births[robot]) / YOUTH, 1) ** 2
            child.loosen_biases(scene.biases)
            challengers.append(child)
    return beliefs + challengers


def note_fit(belief: Belief, batch: Batch, fitted: Array) -> None:
    """Keep track of which robots and beacons the measurements contradict."""
    rows, to_map = batch.rows, batch.bodies[1] == FIXED
    for robot in set(batch.bodies.ravel().tolist()) - {FIXED}:
        own = (batch.bodies == robot).any(axis=0)
        belief.doubts[robot] += 0.25 * (1 - fitted[own].mean() - belief.doubts[robot])
        belief.sided[robot] |= (own & fitted & to_map & rows["angular"]).any()
        belief.last_fits[robot] = rows["time"][own & fitted].max(initial=belief.last_fits[robot])

    # A beacon that never fits while the others do has an offset far beyond its prior. Let that be learned.
    ranges, slots = to_map & (rows["gains"][:, 1] == 1), rows["slots"][:, 1]
    belief.streaks[slots[ranges & fitted]] = 0
    for row in (ranges & ~fitted).nonzero()[0]:
        belief.streaks[slots[row]] += batch.shares[row] * (belief.doubts[batch.bodies[0, row]] < LOST)
        if belief.streaks[slots[row]] >= _LONGEST_STREAK:
            belief.streaks[slots[row]] = 0
            belief.reset(belief.first_bias + slots[row], np.eye(1))


def _fixes(
    scene: Scene, belief: Belief, robot: int, time: float, observations: Sequence[Observation]
) -> list[PoseWithCovariance]:
    """Return no placement, one, or one and its mirror image."""
    robots = range(len(scene.robots))
    recent = [
        _unbiased(v, scene, belief)
        for r in robots
        for v in as_of(time, (v for v in observations if v.observer == r))
    ]
    known = {other: belief.placement(other) for other in belief.robots if belief.doubts[other] < SUSPICIOUS}
    found: PoseWithCovariance | str | None = place_among(scene, robot, recent, known)
    unknown = {end for v in recent if robot in (v.observer, v.target) for end in (v.observer, v.target)}
    if found is None and unknown - {robot, FIXED, *known}:  # perhaps they fix each other
        found = place_team(scene, recent)[robot]
    if not isinstance(found, PoseWithCovariance):
        return []
    return [PoseWithCovariance(p.pose, 2 * p.covariance + _START_MARGIN) for p in (found, found.rival) if p]


def _tilted(fix: PoseWithCovariance, odometry: Pose | None, free: Array) -> PoseWithCovariance:
    """Give a fix of unknown attitude the odometry's tilt: an odometry frame is level (REP-105)."""
    if fix.oriented or odometry is None or not free[3]:
        return fix
    covariance = fix.covariance.copy()
    covariance[3:5, 3:5] = 0.02**2 * np.eye(2)
    tilt = about_z(-heading(odometry.rotation)) @ odometry.rotation
    return PoseWithCovariance(Pose(fix.pose.position, tilt), covariance)


def _unbiased(observation: Observation, scene: Scene, belief: Belief) -> Observation:
    """Take what is known of a range's biases out of it, and count what is not as slack."""
    if not isinstance(observation, RangeObservation):
        return observation
    row = rows_of(observation, scene.biases)[0]
    slots, gains = np.array(row.slots), np.add(row.gains, np.multiply(row.rates, observation.distance))
    doubt = gains @ belief.covariance[np.ix_(belief.first_bias + slots, belief.first_bias + slots)] @ gains
    distance = max(observation.distance - gains @ belief.biases[slots], 0.0)
    return replace(observation, distance=distance, slack=math.sqrt(observation.slack**2 + max(doubt, 0)))


def _covers(held: PoseWithCovariance, fix: PoseWithCovariance) -> bool:
    """Tell whether a fix says nothing new: it is where the robot is held to be, and not much surer."""
    surer = np.trace(held.covariance[:3, :3]) >= 4 * np.trace(fix.covariance[:3, :3])
    return held.agrees_with(fix) and not surer
