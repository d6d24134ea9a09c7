"""What one snapshot cannot know: that a reading is stuck, or that the sensors have been disagreeing.

A fix's place never depends on earlier fixes. Its status does, since a wrong site fits by chance here and there.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.core.factors import FIXED, MAP, Frames, Observation
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.tuning import FAILURES, LOSSES, SIDES, SILENCES, WATCH
from hybridloc_ros.localization.causes import STUCK, cause_of
from hybridloc_ros.localization.epochs import terms_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.repeats import Repeats
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.status import Evidence, discord_after, judged, status_of
from hybridloc_ros.measurements import Fault
from hybridloc_ros.models.marker import MarkerFactor, MarkerObservation

_LONGEST_STEP = 0.5  # seconds that one fix stands for
_ONE_MARKER = 3  # numbers to spare, in the sighting of one marker by a level robot
_FIX_A_POSE = 3  # markers, by their positions alone
_OVERTURNED = (
    "a marker puts the robot on its side or back; check its `orientation`, and the detector's `axes`"
)
_CONTRADICTION = "the markers contradict the ranges; check their ids, sizes and places, or recalibrate"


class _Record(NamedTuple):
    rate: float  # the recent share of a source's readings that have missed
    since: float  # when that was last low
    heard: float


class _Residual(NamedTuple):
    observation: Observation
    sources: Sequence[Source]
    numbers: int
    missed: bool


class Watch:
    """Follows one robot's snapshots."""

    def __init__(self, scene: Scene, robot: int) -> None:
        self._scene, self._robot = scene, robot
        self._repeats = Repeats()
        self._records: dict[Source, _Record] = {}
        self._last: tuple[float, PoseWithCovariance] | None = None  # the last fix that was ok
        self._time = -math.inf
        self._discord = 0.0  # seconds of conflict that agreement has not yet outweighed

    def unstuck(self, observations: Sequence[Observation]) -> list[Observation]:
        """Leave out the links that repeat one reading."""
        sigmas = self._scene.sensor_sigmas
        return [
            o for o in observations if o.link[0] not in sigmas or self._repeats.admits(o, sigmas[o.link[0]])
        ]

    def judged(
        self, time: float, fix: PoseWithCovariance, observations: Sequence[Observation]
    ) -> tuple[PoseWithCovariance, tuple[Fault, ...]]:
        """Return a fix with the status that the recent past allows, and the sources that seem at fault."""
        residuals = list(_residuals(fix, observations))
        self._note(time, residuals)
        planar, missed = self._scene.site.planar, [each for each in residuals if each.missed]
        unknowns = (3 if planar else 6) if fix.oriented else (2 if planar else 3)
        spare = sum(each.numbers for each in residuals if not each.missed) - unknowns
        spare += len({o.link for o in observations if o.target != FIXED})
        # One echo is usual. A source that misses again is not, and the rest must then outnumber it.
        again = [each for each in missed if self._records[each.sources[0]].rate > WATCH.doubt]
        evidence = Evidence(
            left_out=(len(missed) + 1) * bool(again),
            spare=spare,
            implausible=self._leapt(time, fix, spare) or self._overturned(fix, observations),
            mirrored=fix.status == "mirror",
            contested=self._contradicted(time, residuals) or fix.status == "conflict",
        )
        elapsed, conflict = min(abs(time - self._time), _LONGEST_STEP), status_of(evidence) == "conflict"
        self._time, self._discord = time, discord_after(self._discord, elapsed, conflict=conflict)
        if fix.status in ("ok", "mirror", "conflict"):
            evidence = evidence._replace(discord=self._discord)
            fix = judged(fix, evidence, planar=planar)
        self._last = (time, fix) if fix.status == "ok" else self._last
        self._repeats.forget_before(time - SILENCES.link_retention)
        suspects = [] if fix.status == "conflict" else [each.sources[0] for each in again]
        causes = {source: cause_of(source) for source in suspects if self._lasts(source, time)}
        causes |= dict.fromkeys(self._repeats.sources(self._robot), STUCK)
        return fix, tuple(Fault(str(source), cause) for source, cause in sorted(causes.items()))

    def _note(self, time: float, residuals: Sequence[_Residual]) -> None:
        fresh = defaultdict(list)
        for each in residuals:
            for source in each.sources:
                if source not in self._records or each.observation.time > self._records[source].heard:
                    fresh[source].append(each.missed)
        for source, misses in fresh.items():
            rate, since, _ = self._records.get(source, (0.0, time, time))
            rate += WATCH.miss_memory * (sum(misses) / len(misses) - rate)
            self._records[source] = _Record(rate, since if rate > WATCH.doubt else time, time)
        self._records = {s: r for s, r in self._records.items() if time - r.heard < SILENCES.link_retention}

    def _lasts(self, source: Source, time: float) -> bool:
        return time - self._records[source].since > FAILURES.naming_delay

    def _contradicted(self, time: float, residuals: Sequence[_Residual]) -> bool:
        """Tell whether most of what a camera sees has been missing for a while, and warn if there are ranges."""
        cameras = {r.sources[-1] for r in residuals if isinstance(r.observation, MarkerObservation)}
        found = any(self._lasts(camera, time) for camera in cameras)
        if found and any(not (r.missed or isinstance(r.observation, MarkerObservation)) for r in residuals):
            self._scene.problems.add(_CONTRADICTION)
        return found

    def _overturned(self, fix: PoseWithCovariance, observations: Sequence[Observation]) -> bool:
        """Tell whether only markers' orientations say that the robot is on its side or back, and warn if so."""
        seen = {o.sighting.marker for o in observations if isinstance(o, MarkerObservation)}
        if not fix.overturned or len(seen) >= _FIX_A_POSE:
            return False
        self._scene.problems.add(_OVERTURNED)
        return True

    def _leapt(self, time: float, fix: PoseWithCovariance, spare: int) -> bool:
        """Tell whether a fix that little can check is farther from the last than a robot travels."""
        if not self._last or spare > _ONE_MARKER or fix.status != "ok":
            return False
        then, last = self._last
        sigma = math.sqrt(np.trace((fix.covariance + last.covariance)[:3, :3]))
        reach = WATCH.fastest * (time - then) + LOSSES.gross * sigma + SIDES.nearby
        return math.dist(fix.pose.position, last.pose.position) > reach


def _residuals(fix: PoseWithCovariance, observations: Sequence[Observation]) -> Iterator[_Residual]:
    """Compare observations of fixed things with a fix. Without an attitude, only distances can be."""
    fixed = [o for o in observations if o.target == FIXED]
    # Markers that give an attitude are missing from a fix that has none only if they were rejected.
    rejected = not fix.oriented and any(isinstance(o, MarkerObservation) and o.oriented for o in fixed)
    for term in terms_of((o, 1.0) for o in fixed):
        kind, factor = term.kind, term.factor
        if factor.angular and not fix.oriented and kind is not MarkerFactor:
            continue
        width = sum(len(variable.sigmas) for variable in kind.variables(term.observations[0]))
        frames = Frames(fix.pose.position, fix.pose.rotation)
        errors = factor.linearize(frames, MAP, np.zeros((len(term.observations), width))).residuals
        sigmas = factor.sigmas if fix.oriented else np.hypot(factor.sigmas, factor.swings()[0])
        misses = (abs(errors) > LOSSES.gross * sigmas)[:, : None if fix.oriented else 1]
        for o, own in zip(term.observations, misses, strict=True):
            missed = bool(own.any()) or (rejected and factor.angular)
            yield _Residual(o, kind.sources(o), len(own), missed)
