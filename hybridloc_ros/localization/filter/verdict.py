"""What the bank's state means for one robot's estimate: the evidence for its status, and the faults to name."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.sources import IMU, ODOMETRY, Source
from hybridloc_ros.core.tuning import FAILURES, SEARCH, SIDES, SILENCES
from hybridloc_ros.core.variables import Key
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization import causes
from hybridloc_ros.localization.filter.hypothesis import Fit, Hypothesis, clock
from hybridloc_ros.localization.filter.mixture import rivalry
from hybridloc_ros.localization.learned import is_implausible
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.screens.screens import Screens
from hybridloc_ros.localization.status import Evidence, judged
from hybridloc_ros.measurements import Fault
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import AMOUNTS, Odometry, wheel_travel, wheel_turn

PRESENT = 4.0  # seconds for which a channel's last reading speaks of its source
_EVIDENT = 25.0  # the square of a miss, or of a bias over its standard deviation, that is worth telling
_GROSS = 100.0  # and that of a miss which needs no second reading
_STRAY_SHARE = 0.12
_ODD_SCALE, _ODD_TURN = 0.2, 0.6  # skid steering loses up to half of each turn


class Verdict(NamedTuple):
    """On one robot at one time."""

    evidence: Evidence
    spread: Array | None  # (6, 6) what the rivals add to the covariance
    mirror: Mirror | None  # if no rival stands for the pose's image in it, and nothing has ruled that out
    faults: tuple[Fault, ...]
    shift: Array | None = None  # as in `Rivalry`

    @classmethod
    def of(
        cls, hypotheses: Sequence[Hypothesis], screens: Screens, mirror: Mirror | None, robot: int, now: float
    ) -> "Verdict":
        """Sum a knot up."""
        scene, leader, rivals = screens.scene, hypotheses[0], rivalry(hypotheses, robot)
        track, astray = leader.tracks[robot], _is_out_of_bounds(scene, leader, robot)
        screened = screens.causes(robot)
        wrong_units = {s: c for s, c in screened.items() if s in screens.units and s not in screens.shunned}
        named = wrong_units or dict(named_sources(scene, leader, robot, now)) | screened
        # A wrong site can be made to fit for a while by a late radio and by wheels of the wrong size together.
        excuses = {source for source, _ in _miscalibrated(scene, leader, robot, now)}
        evidence = Evidence(
            track.misfit,
            *redundancy(leader, robot, now),
            implausible=astray
            or bool(wrong_units)
            or len(excuses) > 1
            or is_implausible(leader.gaussian, scene, robot),
            mirrored=rivals.mirrored,
            contested=rivals.contested or (causes.MIRRORED in named.values() and _may_be_mirrored(leader)),
            unverified=track.doubted is not None or _is_coasting(scene, leader, robot, now),
        )
        faults = tuple(Fault(str(source), cause) for source, cause in named.items())
        faults += (causes.OUT_OF_BOUNDS,) * (astray and not wrong_units)
        position = leader.gaussian.value(("pose", robot))[:3]
        crossed = mirror and track.crossed and abs(mirror.height(position)) > SIDES.nearby
        return cls(
            evidence, rivals.spread, mirror if crossed or not track.sided else None, faults, rivals.shift
        )

    def applied(self, fix: PoseWithCovariance, *, planar: bool) -> PoseWithCovariance:
        """Give a pose the status and the covariance that follow."""
        evidence, covariance = self.evidence, fix.covariance + (0 if self.spread is None else self.spread)
        if self.mirror and (gap := self.mirror.open_gap(replace(fix, covariance=covariance))) is not None:
            covariance[:3, :3] += np.outer(gap, gap) / 4  # the image lies within two standard deviations
            evidence = evidence._replace(mirrored=True)
        pose = fix.pose if self.shift is None else Pose(fix.pose.position + self.shift, fix.pose.rotation)
        return judged(PoseWithCovariance(pose, covariance, twist=fix.twist), evidence, planar=planar)


def present_fits(hypothesis: Hypothesis, robot: int, since: float) -> list[Fit]:
    """Return the fits of the channels that have tied a robot to anything since some time."""
    each = ((fit, fit.reading.observation) for fit in hypothesis.fits.values())
    return [fit for fit, o in each if o.time > since and robot in (o.observer, o.target)]


def numbers_in(fits: Sequence[Fit]) -> int:
    """Count the numbers that some channels give. Two radios side by side add nothing of one beacon."""
    return sum(
        {(f.reading.sources[0], f.reading.channel[1]): len(f.reading.channel[1].rows) for f in fits}.values()
    )


def redundancy(hypothesis: Hypothesis, robot: int, now: float) -> tuple[int, float]:
    """Return `Evidence.left_out` and `Evidence.spare`.

    Detours are common, so they count only where a source has failed by one, and then all together as one; or
    as two, where they are the majority.
    """
    fits = present_fits(hypothesis, robot, now - PRESENT)
    if not any(fit.run for fit in fits):
        return 0, math.inf
    # A new pose has no record to set against a single miss.
    new = now - hypothesis.tracks[robot].birth < SEARCH.youth / 2
    used = [f for f in fits if not (f.run > (not new) or f.square > _GROSS or hypothesis.spoils(f.reading))]
    links = {fit.reading.channel[0] for fit in used}
    out = [fit for fit in fits if fit.run and fit.reading.channel[0] not in links]
    wrong = {_blamed(hypothesis, fit) for fit in out if not fit.detour}
    blocked = {_blamed(hypothesis, fit) for fit in out if fit.detour}
    failed = any(fit.detour and hypothesis.spoils(fit.reading) for fit in out)
    left_out = len(wrong) + (len(blocked) if new else 2 if len(blocked) > len(links) else failed)
    # One mistake spoils all the numbers of a marker, and at first perhaps all of a sensor that another contradicts.
    sensors, against = Counter(link[0] for link in links), Counter(fit.reading.channel[0][0] for fit in out)
    opposed = new and len(sensors | against) > 1 and any(n >= sensors[name] for name, n in against.items())
    witnesses = sensors - against if opposed else links
    return left_out, min(numbers_in(used) - 3 + hypothesis.bodies[robot].planar, len(witnesses) - 0.5)


def _blamed(hypothesis: Hypothesis, fit: Fit) -> Hashable:
    """Return the camera or neighbour that has failed whole, which is one fault; or else the landmark that is missed."""
    *_, sensor = sources = fit.reading.sources
    return sensor if sensor in hypothesis.failures and fit.reading.length is None else sources[0].name


def name_failures(
    hypotheses: Sequence[Hypothesis], reckonings: Sequence[Reckoning], scene: Scene, time: float
) -> None:
    """Give a cause to each of the leader's failures that has lasted, is large, and has no close rival against it."""
    hypothesis, robots = hypotheses[0], scene.robots
    for source, failure in hypothesis.failures.items():
        rivals = (
            h
            for h in hypotheses
            if h.cost < hypothesis.cost + FAILURES.relapsing and source not in h.failures
        )
        if failure.cause or time - failure.since < FAILURES.naming_delay - STEP / 2 or any(rivals):
            continue
        cause = ""
        if source.kind == ODOMETRY:
            cause = _odometry_cause(hypothesis, robot := robots.index(source.name), reckonings[robot])
        elif source.kind == IMU:
            cause = causes.cause_of(source) + causes.SLOPE * scene.site.planar
        elif fits := [
            f for f in hypothesis.fits.values() if source in f.reading.sources and f.square > _EVIDENT
        ]:
            worst = max(fits, key=lambda fit: fit.square)
            left_out, spare = redundancy(hypothesis, worst.reading.observation.observer, time)
            if spare >= left_out or worst.reading.length is None:  # or other beacons may be the wrong ones
                cause = _cause(source, worst)
        if cause:
            hypothesis.failures = {**hypothesis.failures, source: failure._replace(cause=cause)}
            hypothesis.remember(source, time)


def named_sources(
    scene: Scene, hypothesis: Hypothesis, robot: int, now: float
) -> Iterator[tuple[Source, str]]:
    """Yield what the user is told of a robot's sources, each with its cause."""
    wheels = Source(ODOMETRY, scene.robots[robot])
    fits = present_fits(hypothesis, robot, now - SILENCES.link_retention)
    for fit in fits:
        if (
            fit.strays > _STRAY_SHARE
            and fit.reading.length is None
            and fit.reading.channel[1] is fit.reading.observation.factors[0]
        ):
            yield fit.reading.sources[0], causes.STRAYS
    lasting = [
        f
        for f in fits
        if f.run > 3 and f.square > _EVIDENT and f.reading.observation.time - f.since > FAILURES.naming_delay
    ]
    if lasting and operator.le(*redundancy(hypothesis, robot, now)):
        for fit in lasting:  # unless a larger source has failed, which then takes the blame
            if hypothesis.failures.keys().isdisjoint(fit.reading.sources[1:]):
                yield fit.reading.sources[0], _cause(fit.reading.sources[0], fit)
    if not hypothesis.relapsed:
        return
    yield from _miscalibrated(scene, hypothesis, robot, now)
    own = {
        wheels,
        *(Source(IMU, name) for name in scene.bodies[robot].imus),
        *(s for f in fits for s in f.reading.sources),
    }
    yield from (
        (s, failure.cause) for s, failure in hypothesis.failures.items() if failure.cause and s in own
    )


def _miscalibrated(
    scene: Scene, hypothesis: Hypothesis, robot: int, now: float
) -> Iterator[tuple[Source, str]]:
    """Yield the sources that are in use with a clock or a scale that has been found far off."""
    if not hypothesis.relapsed:
        return
    gaussian, track, body = hypothesis.gaussian, hypothesis.tracks[robot], hypothesis.bodies[robot]
    sensors = {
        fit.reading.sources[-1] for fit in present_fits(hypothesis, robot, now - SILENCES.link_retention)
    }
    wheels = Source(ODOMETRY, scene.robots[robot])

    def evident(key: Key, index: int, least: float) -> float:
        if now - hypothesis.relapsed.get(key, now) < FAILURES.naming_delay or key not in gaussian.layout:
            return 0.0
        value, own = float(gaussian.value(key)[index]), gaussian.unknowns(key)[index]
        return value * (value * value > max(least * least, _EVIDENT * gaussian.covariance[own, own]))

    driver = Source(IMU, track.imu) if track.process is INERTIAL else wheels
    for source, variable in ((driver, body.delay), *((sensor, clock(sensor)) for sensor in sorted(sensors))):
        if lateness := evident(variable.key, 0, STEP):
            yield source, causes.clock_cause(lateness)
    if isinstance(track.process, Odometry):
        if scale := evident(wheel_travel(body).key, 0, _ODD_SCALE):
            yield wheels, causes.travel_cause(1 + scale)
        if scale := evident(wheel_turn(body).key, 1, _ODD_TURN):
            yield wheels, causes.turn_cause(1 + scale)
    elif track.process is INERTIAL and evident(("gyroscope scale", robot), 0, _ODD_SCALE):
        yield driver, causes.cause_of(driver)


def _cause(source: Source, fit: Fit) -> str:
    return causes.cause_of(source, 0.0 if fit.reading.length is None else fit.miss)


def _odometry_cause(hypothesis: Hypothesis, robot: int, reckoning: Reckoning) -> str:
    if not reckoning.odometry or ("velocity", robot) not in hypothesis.gaussian.layout:
        return ""
    velocity, covariance = hypothesis.gaussian.marginal([hypothesis.bodies[robot].velocity])
    speed, reported = math.hypot(*velocity.tolist()), reckoning.odometry.inputs[AMOUNTS][0] / STEP
    if (speed - reported) ** 2 < 2 * covariance.trace():
        return ""
    return causes.FROZEN if reported < speed / 20 else causes.travel_cause(speed / reported)


def _may_be_mirrored(hypothesis: Hypothesis) -> bool:
    """Tell whether two swapped ids could mirror the site, as opposite corners of a square do, unseen by any marker."""
    readings = [fit.reading for fit in hypothesis.fits.values() if not hypothesis.spoils(fit.reading)]
    if any(reading.channel[1].angular for reading in readings):
        return False
    places = {
        name: at for r in readings for name, at in kind_of(r.observation).landmarks(r.observation).items()
    }
    points = np.reshape(list(places.values()), (-1, 3))
    apart = np.linalg.norm(points[:, None] - points, axis=2)
    pairs = itertools.combinations(range(len(points)), 2)
    return len(points) > 2 and any(
        abs(np.delete(apart[a] - apart[b], [a, b])).max() < SIDES.nearby for a, b in pairs
    )


def _is_coasting(scene: Scene, hypothesis: Hypothesis, robot: int, now: float) -> bool:
    """Tell whether the map has not been measured for longer than is usual for a robot's sensors."""
    track = hypothesis.tracks[robot]
    if now - track.anchored > SILENCES.adrift:
        return True
    if track.process in (CONSTANT_VELOCITY, INERTIAL):
        return now - track.last_fit > SILENCES.coasting
    # A radio is heard all the time, while a camera drives from one marker to the next.
    return bool(scene.bodies[robot].range_sensors) and now - track.last_fit > SILENCES.wheeled_coasting


def _is_out_of_bounds(scene: Scene, hypothesis: Hypothesis, robot: int) -> bool:
    site, position = scene.site, hypothesis.gaussian.value(("pose", robot))[:3]
    if site.bounds is None:
        return False
    beyond = (
        math.hypot(*(position - position.clip(*site.bounds)).tolist()[: 3 - site.planar]) - SIDES.far_outside
    )
    return beyond > 0 and beyond**2 > 9 * float(hypothesis.pose(robot).covariance[:3, :3].trace())
