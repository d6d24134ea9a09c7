"""Proposes children of the leader: a source fails or recovers, a calibration jumps, or a clock is off.

The leader's update says which are worth trying. Each child is made of the leader's prior and pays the price of its
transition, so it has not used the reading that gave it away, and the likelihood alone decides.
"""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from hybridloc_ros.core.factors import Link
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.sources import IMU, ODOMETRY, Source
from hybridloc_ros.core.tuning import BANK, FAILURES, SILENCES
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.localization.filter.clocks import CLOCKS, wrong_clocks
from hybridloc_ros.localization.filter.failures import fail, price_of, recover
from hybridloc_ros.localization.filter.fits import LEAST_FAILURE
from hybridloc_ros.localization.filter.hypothesis import CLOCK, Hypothesis, clock
from hybridloc_ros.localization.filter.manoeuvres import jolt, jolted_robots
from hybridloc_ros.localization.filter.readings import Readings
from hybridloc_ros.localization.filter.verdict import PRESENT, numbers_in, present_fits
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import WHEELS_AND_GYROSCOPE, Odometry, wheel_travel, wheel_turn

_SUSPECTS = 2  # that are tried at one knot
_ASTRAY = 0.3  # rad by which early stamps may have turned a robot
_PERIOD = 5  # knots between two looks for what has crept up
_BROKEN = math.log(20.0)  # of the learned factor on an IMU's noise, at which its failure is as likely as not


@dataclass
class Proposals:
    """For one knot."""

    prior: Hypothesis  # the leader before its update
    leader: Hypothesis  # and after it
    rivals: Sequence[Hypothesis]
    robots: Sequence[str]
    trailing: Mapping[str, float]  # by sensor: the seconds by which its stamps trail the newest
    recalled: Collection[int]  # the robots whose heading is only remembered
    time: float

    def all(self, readings: Readings | None, reckonings: Sequence[Reckoning], count: int) -> list[Hypothesis]:
        """Return the children, given the epoch's readings, the robots' steps, and how many knots have gone by."""
        children = [*self._of_readings(readings)] if readings else []
        for robot in jolted_robots(self.leader, readings) if readings else ():
            children.append(self.prior.child(("manoeuvres", robot), self.time))
            jolt(children[-1], robot)
        if not count % _PERIOD:
            children += self._of_biases()
        for robot in self.leader.tracks:
            children += self._of_motion(robot, reckonings[robot], count)
        return children

    def _child(self, proposal: Hashable, price: float) -> Iterator[Hypothesis]:
        """Yield a child, unless an earlier one with the same claim is doing better."""
        limit = self.leader.cost + price
        if not any(
            h.trial and h.trial.proposal == proposal and h.cost < limit + FAILURES.failing
            for h in self.rivals
        ):
            yield self.prior.child(proposal, self.time)

    def _of_readings(self, readings: Readings) -> Iterator[Hypothesis]:
        """Fail the sources that keep missing, and take back those that fit again."""
        leader, suspects, returning = self.leader, dict[Source, float](), dict[Source, None]()
        for reading in readings.items:
            fit = leader.fits[reading.channel]
            if leader.spoils(reading):
                returning |= {
                    source: None for source in reading.sources if source in leader.failures and not fit.run
                }
            elif fit.run > 1 and fit.square > LEAST_FAILURE:
                suspects[reading.sources[0]] = max(fit.square, suspects.get(reading.sources[0], 0.0))
            if fit.run > 1 and fit.square > LEAST_FAILURE:
                suspects |= {
                    s: math.inf for s in reading.sources[1:] if self._has_failed_whole(s, reading.sources)
                }
        tried = 0
        for source in sorted(suspects, key=suspects.__getitem__, reverse=True):
            price = price_of(leader, source) * (1 + math.isinf(suspects[source]))
            for child in (
                self._child(("fails", source), price) if tried < _SUSPECTS and self._may_fail(source) else ()
            ):
                fail(child, source, self.time, price)
                tried += 1
                yield child
        for source in returning:
            for child in self._child(("recovers", source), FAILURES.recovering):
                recover(child, source, FAILURES.recovering)
                yield child

    def _may_fail(self, source: Source) -> bool:
        """Tell whether enough other signals fit to hold a position: a failed radio's offsets could follow any drift."""
        leader, since = self.leader, self.time - SILENCES.link_retention
        fits = [fit for fit in leader.fits.values() if fit.reading.observation.time > since]
        own = [fit.reading for fit in fits if source in fit.reading.sources]
        if len(own) == len(fits) and all(
            track.process is CONSTANT_VELOCITY for track in leader.tracks.values()
        ):
            return False  # nothing else could show that it is wrong, or carry the pose
        if source in leader.failures or all(reading.length is None for reading in own):
            return source not in leader.failures
        others = [
            f for f in fits if source not in f.reading.sources and not (f.run > 1 or leader.spoils(f.reading))
        ]
        if source != own[0].sources[0]:  # a whole radio is likelier right than the markers that contradict it
            others = [fit for fit in others if fit.reading.length is not None]
        return numbers_in(others) >= 3 - leader.bodies[0].planar

    def _has_failed_whole(self, source: Source, sources: Sequence[Source]) -> bool:
        """Tell whether nearly all of several landmarks miss, as one sensor measures them."""
        if not self.leader.failures.keys().isdisjoint(sources[sources.index(source) :]):
            return False
        missing: dict[Link, bool] = {}
        for (link, _), fit in self.leader.fits.items():  # a link's first channel speaks for it
            if source in fit.reading.sources and self.time - fit.reading.observation.time < PRESENT:
                missing.setdefault(link, bool(fit.run))
        return sum(missing.values()) > max(0.75 * len(missing), 1)

    def _of_biases(self) -> Iterator[Hypothesis]:
        """Find the bias that has soaked up a fault a little at a time, and let it have its `faulty` prior.

        The evidence for that prior, and the posterior that would have followed from it, both come in closed form.
        """
        prior, found = self.prior, []
        means, variances = prior.gaussian.mean.tolist(), prior.gaussian.covariance.diagonal().tolist()
        wheels = {declare(body).key for body in prior.bodies for declare in (wheel_travel, wheel_turn)}
        for variable, index, value, unknown in prior.gaussian.layout.fallible:
            mean, variance, wide = means[value], variances[unknown], variable.faulty[index] ** 2
            narrow = variable.sigmas[index] ** 2 * prior.measurement_noise.lasting.get(variable.level, 1.0)
            if variance >= narrow * (0.9 if variable.source else 1) or variable.key in prior.relapsed:
                continue
            if variable.kind in CLOCKS and len(prior.tracks) == 1 and wrong_clocks(prior):
                continue  # a second clock would take up what the first has yet to learn
            if variable.key in wheels and variable.name in self.recalled:
                continue
            known = 1 / variance - 1 / narrow  # the information that the measurements hold
            gain = (mean / variance) ** 2 * (1 / (known + 1 / wide) - variance)
            gain /= BANK.temper if variable.key not in wheels else 1  # each metre tests the wheels afresh
            if not variable.source:  # a failure's offset pays for its own width
                gain -= math.log((1 + known * wide) * variance / narrow)
            elif (mean / variance / known) ** 2 < 3 * LEAST_FAILURE * variable.sigmas[0] ** 2:
                continue
            # Learned noise hides part of the gain, so a child is tried early; but not by a team, whose filter is large.
            limit = FAILURES.failing / 2 if variable.source or len(prior.tracks) == 1 else 0.0
            if gain > 0 and (price := self._price_of(variable, mean) - gain) < limit:
                found.append((price, unknown, variable, narrow, wide))
        for price, unknown, variable, narrow, wide in sorted(found)[:_SUSPECTS]:
            if variable.source and not self._may_fail(variable.source):
                continue
            for child in self._child(("creeps", variable.source or variable.key), price):
                child.gaussian.replace_prior(unknown, narrow, wide)
                if variable.source:
                    child.gaussian.reset(variable.key)
                    fail(child, variable.source, self.time)
                else:
                    child.remember(variable.key, self.time)
                child.cost = prior.cost + price
                yield child

    def _price_of(self, variable: Variable, mean: float) -> float:
        """Return the price of a `faulty` prior. Early stamps trail as they arrive, which tells two clocks apart."""
        if variable.source:
            return price_of(self.prior, variable.source)
        trailing = next(
            (t for robot in self.prior.tracks for v, t in self._clocks(robot) if v == variable), None
        )
        return FAILURES.failing * (1.0 if mean > 0 or trailing is None else 0.5 if trailing > STEP else 1.5)

    def _clocks(self, robot: int) -> list[tuple[Variable, float]]:
        """Return a robot's clocks, each with the seconds by which its stamps trail."""
        prior, track = self.prior, self.prior.tracks[robot]
        sensors = dict.fromkeys(
            fit.reading.sources[-1] for fit in present_fits(prior, robot, self.time - PRESENT)
        )
        driver = track.imu if track.process is INERTIAL else self.robots[robot]
        clocks = [(prior.bodies[robot].delay, driver), *((clock(sensor), sensor.name) for sensor in sensors)]
        return [(v, self.trailing.get(name, 0.0)) for v, name in clocks if v.key in prior.gaussian.layout]

    def _of_clocks(self, robot: int) -> Iterator[Hypothesis]:
        """Put each clock off by as much as its stamps trail; or else a sensor's by a driver's usual latency."""
        clocks, prior = self._clocks(robot), self.prior
        for variable, trailing in clocks:
            early, (unknown,) = trailing > 2 * STEP, prior.gaussian.unknowns(variable.key)
            mean, sigma = (-trailing, STEP) if early else (FAILURES.clock[1], FAILURES.clock[1] / 2)
            if (
                not (early or variable.kind == CLOCK)
                or abs(prior.gaussian.value(variable.key)[0] - mean) < 1.5 * sigma
            ):
                continue
            price = self._price_of(variable, mean)
            for child in self._child(("fails", variable.key), price):
                others = {other.key for other, _ in clocks} - {variable.key}
                for key in others:  # only their differences were seen, so they would follow this one
                    child.gaussian.reset(key)
                child.relapsed = {key: time for key, time in child.relapsed.items() if key not in others}
                child.gaussian.assume(unknown, mean, sigma * sigma)
                child.remember(variable.key, self.time)
                child.cost += price
                _loosen(child, robot, _ASTRAY * early)
                yield child

    def _of_motion(self, robot: int, reckoning: Reckoning, count: int) -> Iterator[Hypothesis]:
        """Try the odometry and IMUs that have failed, and doubt those of a robot whose measurements surprise."""
        leader, track = self.leader, self.leader.tracks[robot]
        for source in self._drivers(robot, reckoning) if leader.failures else ():
            if source in leader.failures and _is_due(self.time - leader.failures[source].since):
                for child in self._child(("recovers", source), FAILURES.recovering):
                    recover(child, source, FAILURES.recovering)
                    yield child
        noise, strain = leader.process_noise.get(INERTIAL), 0.0
        if noise and track.process is INERTIAL and robot in noise.robots:
            strain = max(float(noise.logs[noise.robots.index(robot)].max()), 0.0) / _BROKEN
        if track.surprise > FAILURES.surprise or (strain > 0.5 and not count % (4 * _PERIOD)):
            leader.tracks[robot] = track._replace(surprise=0.0)
            if not (track.doubted or robot in self.recalled):  # then it is the pose that is wrong
                yield from self._of_drivers(robot, 1 - strain * strain)
        elif leader.relapsed and isinstance(track.process, Odometry) and not count % (10 * _PERIOD):
            # What was found at fault may only have stood in for a clock whose stamps trail.
            trails = any(trailing > 2 * STEP for _, trailing in self._clocks(robot))
            yield from self._of_clocks(robot) if trails else ()

    def _drivers(self, robot: int, reckoning: Reckoning) -> list[Source]:
        return [Source(ODOMETRY, self.robots[robot]), *(Source(IMU, step.name) for step in reckoning.imus)]

    def _of_drivers(self, robot: int, discount: float) -> Iterator[Hypothesis]:
        """Let each thing that moves a robot fail, or its scale jump, at this share of the usual price."""
        track, body = self.leader.tracks[robot], self.leader.bodies[robot]
        doubts: dict[Source | Variable, float] = {}  # each with the radians by which the heading may be off
        if isinstance(track.process, Odometry):
            yield from self._of_clocks(robot)
            turned = 0.0 if track.process is WHEELS_AND_GYROSCOPE else track.turned
            doubts = {
                wheel_travel(body): 0.0,
                wheel_turn(body): turned,
                Source(ODOMETRY, self.robots[robot]): turned,
            }
        if track.process in (INERTIAL, WHEELS_AND_GYROSCOPE):
            doubts[Source(IMU, track.imu)] = track.turned
        for doubt, turned in doubts.items():
            claim = doubt.key if isinstance(doubt, Variable) else doubt
            price = price_of(self.leader, claim) * discount
            for child in self._child(("fails", claim), price):
                if isinstance(doubt, Variable):
                    child.gaussian.widen(doubt.key, [sigma * sigma for sigma in doubt.faulty])
                    child.remember(claim, self.time)
                    child.cost += price
                else:
                    fail(child, doubt, self.time, price)
                _loosen(child, robot, 1.5 * turned)
                yield child


def _loosen(child: Hypothesis, robot: int, turn: float) -> None:
    """Allow for how far a fault has pulled a robot off, and turned it, before it showed."""
    child.gaussian.widen(("pose", robot), [FAILURES.jump**2] * 3 + [0, 0, turn * turn])
    child.tracks[robot] = child.tracks[robot]._replace(surprise=0.0)


def _is_due(seconds: float) -> bool:
    """Tell whether to try a failed source again: every second at first, and less often the longer it has been out."""
    return math.floor(2 * math.sqrt(seconds + 1e-3)) > math.floor(
        2 * math.sqrt(max(seconds + 1e-3 - STEP, 0.25))
    )
