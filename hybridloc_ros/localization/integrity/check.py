"""One look at one robot's sources, and what follows from it."""

import math
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.core.factors import FIXED
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.integrity import outages, plausibility
from hybridloc_ros.localization.integrity.evidence import Evidence, Explanation
from hybridloc_ros.localization.integrity.explanations import explanations
from hybridloc_ros.localization.integrity.health import Health, Outage, by_source, imu_name, odometry_name
from hybridloc_ros.localization.integrity.imu import suspect_imu
from hybridloc_ros.localization.integrity.links import Channel, LinkLog
from hybridloc_ros.localization.integrity.odometry import check_odometry, suspect_odometry, waypoint_of
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.reckoner import Reckoning
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import INERTIAL
from hybridloc_ros.models.odometry import WHEELS_AND_GYROSCOPE

_TURNING, _DRIVING = 0.6, 4.0  # seconds for which a bearing, and a range, still speak of the present pose
_MOMENT = 0.5  # seconds: past the next check
_NEW_PLACE = 2.0  # metres of travel after which a fit is fresh evidence
_THIN = 1.5  # spare numbers, below which a wrong explanation fits for a while by chance
_AMPLE = 3.5  # and above which it cannot
_SLIGHT = TUNING.fault_cost - TUNING.rival_explanation  # a misfit that no fault could rival
_NO_SHIFT = np.zeros(6)
_ANYWHERE = np.diag([TUNING.anywhere**2] * 3 + [TUNING.upright**2] * 2 + [TUNING.any_heading**2])


@dataclass
class Check:
    """It changes `health`, and the `hypotheses`, which are sorted best first."""

    scene: Scene
    health: Health
    hypotheses: list[Hypothesis]
    robot: int
    reckoning: Reckoning
    time: float

    def run(self) -> None:
        """Check the links against each other and the filter, and then the odometry against the path."""
        health, time, best = self.health, self.time, self.hypotheses[0]
        position, birth = best.gaussian.value(("pose", self.robot))[:3].copy(), best.tracks[self.robot].birth
        self._travel = 0.0 if health.position is None else math.dist(position, health.position)
        self._elapsed, health.checked, health.position = min(time - health.checked, _MOMENT), time, position
        if birth != health.birth:  # what was logged is of another pose
            health.found = min(health.found, time)
            if time - health.found > TUNING.youth and self.reckoning.odometry and not health.outages:
                suspect_odometry(health, odometry_name(self.scene.robots[self.robot]), time)
            health.birth, health.waypoints = birth, ()
            health.links = {c: log.restarted() for c, log in health.links.items()}
        rate = best.tracks[self.robot].outlier_rate
        health.sound = time if rate < TUNING.lost else health.sound
        health.shaken = rate > (TUNING.suspicious if health.shaken else TUNING.lost)
        self._present = {c: log for c, log in health.links.items() if self._is_present(c, log)}
        outages.catch_stuck(health, self._present, position, time)
        if health.outages:
            outages.review(health, self._present, time)
            outages.generalize(health, time)
        self._check_links()
        if health.outages:
            self._check_majority()
        plausibility.check_bounds(self.scene, health, best, self.robot)
        plausibility.check_unit(self.scene, health, time)
        if health.wrong_units and outages.shun_wrong_units(health, self._present, time):
            self._start_over()
        if not health.trusted and plausibility.contradicted(health, best.tracks[self.robot]):
            health.withhold(time + _MOMENT)
        if odometry := self.reckoning.odometry:
            waypoint = waypoint_of(self.hypotheses, self.robot, odometry.end.pose, time)
            measured = time - best.tracks[self.robot].last_fit < _MOMENT
            check_odometry(health, odometry_name(self.scene.robots[self.robot]), waypoint, measured=measured)

    def _is_present(self, channel: Channel, log: LinkLog) -> bool:
        """Tell whether a link has been heard lately, twice, and is not of a teammate that is itself lost."""
        if len(log.readings) < 2 or self.time - log.time > (_TURNING if channel[1].angular else _DRIVING):
            return False
        target = log.readings[-1].observation.target
        return target == FIXED or self.hypotheses[0].tracks[target].outlier_rate < TUNING.lost

    def _check_links(self) -> None:
        health, time = self.health, self.time
        kept = {c: log for c, log in self._present.items() if not health.excludes(log.sources)}
        excess = sum(log.typical.square - len(log.typical.misses) for log in kept.values())
        renewed = health.checkpoints[-1][0] if health.checkpoints else health.birth
        due, unproven = time - renewed > TUNING.checkpoint_period, not health.trusted or health.unexplained
        health.spread, health.alert = None, False
        strained = excess > TUNING.disagreement / (4 if self.reckoning.odometry else 2)
        if kept and (not (strained or due or unproven) or self._agree(kept)):
            health.unexplained = max(health.unexplained - self._elapsed / TUNING.conflict_memory, 0.0)
            if len(health.witnesses) < 2:
                health.witnesses |= {
                    link for (link, _), log in kept.items() if log.fits_since(health.disturbed)
                }
            if due:
                self._renew()
        health.tentative &= bool(health.outages) and not health.trusted
        health.unverified |= health.tentative
        if health.unverified and health.outages:
            until = max(health.wary_until, time) + TUNING.conflict_memory * self._elapsed
            health.wary_until = min(until, time + TUNING.conflict_memory * TUNING.longest_conflict)
        # One marker agrees with any wrong pose.
        if health.unverified or (len(health.witnesses) < 2 and time < health.conflict_until):
            health.withhold(time + _MOMENT)

    def _agree(self, kept: dict[Channel, LinkLog]) -> bool:
        """Tell whether the sources in use agree, with each other and with the filter. If not, act on why."""
        health, best = self.health, self.hypotheses[0]
        trusted = None if health.unexplained else health.trusted
        proven = {source for source, outage in health.outages.items() if outage.proven}
        links = {c: log for c, log in self._present.items() if proven.isdisjoint(log.sources)}
        evidence = Evidence(best, self.robot, links, trusted)
        excluded = frozenset(health.outages.keys() & evidence.channels.keys())
        nominal = evidence.explanation(excluded)
        if health.unverified and excluded:
            rest = evidence.explanation(excluded, moved=True)
            health.unverified = rest.spare < _THIN
            health.wary_until = -math.inf if rest.fits and rest.spare > _AMPLE else health.wary_until
        if nominal.fits and trusted:  # the pose may be drifting off, which is too soon to act on
            least = _SLIGHT / (3 if self.reckoning.odometry else 1)  # slipping wheels carry it off fast
            freed = evidence.explanation(excluded, moved=True) if nominal.misfit > least else nominal
            if nominal.misfit - freed.misfit > least:
                health.spread, health.alert = np.outer(freed.shift, freed.shift) / 4, True
            return True
        if nominal.misfit < _SLIGHT + nominal.spare:
            return True
        continuous = bool(trusted) and any(log.jumped for log in kept.values())
        if trusted and not continuous:  # it has crept up, and bent the biases
            evidence = Evidence(best, self.robot, links, None)
        found = explanations(evidence, excluded, continuous=continuous)
        leader, *others = self._with_suspicions(found)
        rivals = [each for each in others if each.cost < leader.cost + TUNING.rival_explanation]
        if nominal.fits and not health.tentative:  # but nothing has yet shown the site to be right
            self._admit([each for each in (leader, *rivals) if each.sources - excluded], nominal)
            return True
        # One marker fits some pose whatever its id, though a planar site leaves its elevation to spare.
        lone = sum(leader.sources.isdisjoint(log.sources) for log in self._present.values()) < 2
        unchecked = lone or leader.spare < 0.5
        doubtful = leader.moved and (unchecked or any(leader.differs(each.shift) for each in rivals))
        stale = health.tentative and leader.sources == excluded
        if doubtful or stale or not leader.fits or (leader.sources and self.time < health.truce):
            self._leave_unexplained(found)
        else:
            self._admit(rivals, leader)
            self._adopt(leader, excluded)
        return False

    def _admit(self, rivals: list[Explanation], chosen: Explanation) -> None:
        """Widen the covariance until the poses of explanations that are not ruled out lie at four sigma."""
        if shifts := [each.shift for each in rivals if chosen.differs(each.shift)]:
            self.health.spread = np.transpose(shifts) @ np.array(shifts) / 16

    def _with_suspicions(self, found: list[Explanation]) -> list[Explanation]:
        """Add what each has cost elsewhere: a wrong one fits in one place, and the right one everywhere."""
        known = self.health.suspicions if self.health.unexplained else {}
        other = known.get(None, 0.0)
        charged = (each._replace(price=each.price + known.get(each.sources, other)) for each in found)
        return sorted(charged, key=lambda each: each.cost)

    def _leave_unexplained(self, found: list[Explanation]) -> None:
        """Withhold `ok`, for the longer the longer this has lasted: a wrong site fits well in some places."""
        health, most = self.health, TUNING.fault_cost
        known, weight = (health.suspicions if health.unexplained else {}, min(self._travel, 0.3) / _NEW_PLACE)
        costs = {each.sources: min(max(each.cost - found[0].cost - 1, 0), most) for each in reversed(found)}
        health.suspicions = {
            sources: known.get(sources, known.get(None, 0.0)) + weight * costs.get(sources, most)  # type: ignore[arg-type]
            for sources in (None, *costs, *list(known)[:30])
        }
        health.unexplained = min(health.unexplained + self._elapsed, TUNING.longest_conflict)
        health.witnesses, health.disturbed = frozenset(), self.time
        health.checkpoints = () if health.tentative else health.checkpoints
        health.withhold(self.time + _MOMENT + TUNING.conflict_memory * max(health.unexplained - _MOMENT, 0))

    def _adopt(self, explanation: Explanation, excluded: frozenset[str]) -> None:
        """Leave out what an explanation blames, and undo what that has done to the filter."""
        health, time, robot, best = self.health, self.time, self.robot, self.hypotheses[0]
        accused, track = explanation.sources - excluded, best.tracks[robot]
        for source in excluded - explanation.sources:
            health.release(source, time)
        for source in accused:
            if not health.trusted:
                health.innate |= {source}
            elif not health.has_failed_lately(source, time):
                health.innate -= {source}
            health.accuse(source, Outage(time))
        if accused:
            self._doubt_the_rest(accused)
        if not explanation.moved:  # new starts were made of the faulty readings
            self.hypotheses[:] = [h for h in self.hypotheses if h.tracks[robot].birth <= track.birth]
        if not explanation.moved or not (
            explanation.differs(_NO_SHIFT) or health.unexplained > TUNING.naming_delay
        ):
            self._forget_links(accused)
            return
        if not accused and track.process in (INERTIAL, WHEELS_AND_GYROSCOPE) and self.reckoning.imu:
            suspect_imu(health, imu_name(self.reckoning.imu.name), time)
        if not accused:
            self._suspect_odometry()
        trusted = health.trusted
        led_off = not accused and track.process is not CONSTANT_VELOCITY  # by its odometry or IMU
        if not led_off and (health.unexplained or not any(log.jumped for log in self._present.values())):
            trusted, health.checkpoints = None, ()  # the fault may be as old as the run
        health.tentative = bool(accused) and not trusted and (health.tentative or explanation.spare < _THIN)
        for hypothesis in self.hypotheses:
            hypothesis.fall_back(trusted, robot, 2 * np.outer(explanation.shift, explanation.shift), time)
        health.conflict_until = time + _MOMENT + health.unexplained

    def _start_over(self) -> None:
        """Forget the pose and all that was learned, so that the sources that are left find the robot afresh."""
        health = self.health
        for hypothesis in self.hypotheses:
            hypothesis.fall_back(None, self.robot, _ANYWHERE, self.time)
        health.checkpoints, health.witnesses, health.disturbed = (), frozenset(), self.time
        health.unexplained, health.conflict_until = 0.0, self.time + _MOMENT

    def _doubt_the_rest(self, accused: frozenset[str]) -> None:
        """Be wary where much has just been left out, or too little is left of sources that have never agreed."""
        health, logs = self.health, self._present.values()
        whole_sensor = any(log.sources[-1] in accused for log in logs if len(log.sources) > 1)
        if whole_sensor or 2 * sum(not accused.isdisjoint(log.sources) for log in logs) > len(logs):
            # The wheels may as well have slipped, or the robot been carried, and slower sensors not have told yet.
            health.witnesses, health.disturbed = frozenset(), self.time
            health.withhold(self.time + _MOMENT)
            if health.trusted:
                self._suspect_odometry()
        numbers = sum(len(log.typical.misses) for log in logs if not health.excludes(log.sources))
        if numbers - 3 + self.scene.site.planar < _THIN:
            health.tentative |= not health.trusted
            # A miss that grows as the robot moves is the site's, and so few others cannot tell whose it is.
            health.unverified |= not any(log.jumped for log in logs if not accused.isdisjoint(log.sources))

    def _suspect_odometry(self) -> None:
        if self.hypotheses[0].tracks[self.robot].process not in (INERTIAL, CONSTANT_VELOCITY):
            suspect_odometry(self.health, odometry_name(self.scene.robots[self.robot]), self.time)

    def _forget_links(self, sources: frozenset[str]) -> None:
        """Reset the fading errors of some sources' links, which have taken in a part of the fault."""
        for (_, kind), log in self._present.items():
            if not sources.isdisjoint(log.sources):
                for variable in kind.variables(log.typical.observation):
                    for hypothesis in self.hypotheses:
                        if variable.fades and variable.key in hypothesis.gaussian.layout:
                            hypothesis.gaussian.reset(variable.key)

    def _renew(self) -> None:
        """Make a checkpoint, and do the chores that are due no more often."""
        health, time, checkpoint = self.health, self.time, self.hypotheses[0].copy()
        gaussian, checkpoint.trail = checkpoint.gaussian, None
        health.checkpoints = (*health.checkpoints[-1:], (time, checkpoint))
        health.links = {
            c: log for c, log in health.links.items() if time - log.time < TUNING.landmark_retention
        }
        health.unverified &= bool(health.outages)
        health.doubts = outages.straying(health, time)
        in_use = Gaussian(gaussian.layout, gaussian.mean, gaussian.covariance)
        health.site_wrong = bool(Learned(self.scene, in_use).warnings())
        for source, outage in list(health.outages.items()):
            if outage.reading and not outage.cause and time - outage.reading.observation.time > _DRIVING:
                health.release(source, time)

    def _check_majority(self) -> None:
        """Withhold `ok` from a minority. Judge afresh if the rest do not fit either, so that no mistake lasts."""
        health, time = self.health, self.time
        outvoted = outages.outvoted(health, time)
        idle = bool(self._present) and all(health.excludes(log.sources) for log in self._present.values())
        # The last readings that were used may have been faulty already. Soon the status is "coasting".
        sudden = idle and time - self.hypotheses[0].tracks[self.robot].last_fit < TUNING.coasting
        # One wrong thing that misleads about both is likelier than a landmark and the wheels failing together.
        named = {source for source, outage in health.outages.items() if outage.cause and not outage.proven}
        both = odometry_name(self.scene.robots[self.robot]) in named and bool(health.innate & named)
        if outvoted or sudden or both or plausibility.may_be_swapped(health):
            health.withhold(time + _MOMENT)
        if not (outvoted and plausibility.agree_elsewhere(self.scene, health, time)):
            health.divided = time
        landmarks = [
            s for s in by_source(health.links) if s in health.outages and not health.outages[s].proven
        ]
        if not landmarks:
            return
        times = [health.outages[source].since for source in landmarks]
        # With nothing left in use the pose drifts, and no source could ever fit again.
        lost = idle or time - max(health.sound, min(times)) > _MOMENT
        lost |= time - max(health.divided, *times) > TUNING.naming_delay
        agreed = not health.unexplained or health.disturbed <= max(times)
        if lost or (time < health.conflict_until and time - max(times) > TUNING.amnesty[agreed]):
            for source in landmarks:
                health.release(source, time)
            health.checkpoints, health.truce = (), time + lost * TUNING.truce
