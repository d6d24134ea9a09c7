"""What the monitor knows of one robot's sources."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.epochs import Link
from hybridloc_ros.localization.filter.hypothesis import Hypothesis
from hybridloc_ros.localization.imu_log import ImuStep
from hybridloc_ros.localization.integrity.links import Channel, LinkLog, Reading
from hybridloc_ros.measurements import Fault

_ASTRAY = Fault("bounds", "the robot seems to be far outside them; check them, and the unit of the ranges")


class Outage(NamedTuple):
    """A source that is left out. It is named only once it has `cause`, since most faults pass in a moment."""

    since: float
    cause: str = ""
    fitting_since: float = math.inf
    reading: Reading | None = None  # of its worst link, at the last check
    proven: bool = False  # by its own readings, which repeat or are in another unit, whatever the pose


class Waypoint(NamedTuple):
    """Where a robot was at one time, seen from above."""

    time: float
    estimated: complex
    variance: float  # of that
    reckoned: complex  # in its odometry's frame
    turn: (
        complex  # of length one, from the odometry's heading to the estimated one; zero while that is unknown
    )


@dataclass(eq=False)
class Health:
    """Each knot has its own. What the fields hold is replaced and never changed, so a copy can be shallow."""

    outages: dict[str, Outage] = field(default_factory=dict)
    links: dict[Channel, LinkLog] = field(default_factory=dict)
    relapses: dict[str, tuple[int, float]] = field(default_factory=dict)  # how many, and the last's time
    innate: frozenset[str] = frozenset()  # the sources that have kept failing since before any agreement
    found: float = math.inf  # when the robot first had a track
    birth: float = math.nan  # of the track that `links` and `waypoints` speak of
    waypoints: tuple[Waypoint, ...] = ()
    imu_steps: tuple[ImuStep, ...] = ()
    # Fading sums over the steps: of how far the wheels have turned, and the gyroscope the same way
    turns: tuple[float, float] = (0.0, 0.0)
    imu_heard: float = math.nan
    # The filter at times when all sources in use agreed. The older one is what it can fall back on.
    checkpoints: tuple[tuple[float, Hypothesis], ...] = ()
    unexplained: float = 0.0  # seconds of recent disagreement that no explanation has settled
    # What each set of sources has cost over the best meanwhile, as the robot moved; None is for any other set.
    suspicions: Mapping[frozenset[str] | None, float] = field(default_factory=dict)
    checked: float = -math.inf  # when it was last checked,
    position: Array | None = None  # and where it was then
    alert: bool = False  # the pose seems to be drifting off, so it is checked at every knot
    tentative: bool = False  # what is left out was chosen on thin evidence, which time has yet to bear out
    unverified: bool = False  # and the rest have been too few since to rule out two swapped ids instead
    conflict_until: float = -math.inf
    wary_until: float = (
        -math.inf
    )  # after a time that was `unverified`, since a wrong site fits well in places
    witnesses: frozenset[Link] = frozenset()  # that have agreed since the last conflict,
    disturbed: float = -math.inf  # which was then
    sound: float = -math.inf  # when the sources in use last fitted the filter, for the most part
    shaken: bool = False  # the robot has been lost, and many measurements still miss
    divided: float = -math.inf  # when the ranges last failed to fit any one place
    truce: float = -math.inf  # until when no source is blamed, so that a new start gets its chance
    spread: Array | None = None  # (6, 6) what other explanations of a fault add to the covariance
    doubts: tuple[Fault, ...] = ()  # sources that are in use, but weighed down
    site_wrong: bool = False
    # By range sensor: why its ranges cannot be in metres, and when that last showed
    wrong_units: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    unit_checked: float = -math.inf
    astray: bool = False  # the pose is far outside the site's bounds

    def copy(self) -> "Health":
        """Return one that can be changed without changing this one."""
        twin = Health.__new__(Health)
        twin.__dict__ = self.__dict__ | {"outages": dict(self.outages), "links": dict(self.links)}
        return twin

    @property
    def faults(self) -> tuple[Fault, ...]:
        """What the user is told."""
        if self.uses_wrong_unit:  # it makes all else look faulty
            return tuple(Fault(source, cause) for source, (cause, _) in self.wrong_units.items())
        named = [Fault(source, outage.cause) for source, outage in self.outages.items() if outage.cause]
        named += [_ASTRAY] * self.astray
        return *named, *(doubt for doubt in self.doubts if doubt.source not in self.outages)

    @property
    def uses_wrong_unit(self) -> bool:
        """Whether a range sensor that does not give metres is in use, for want of any other."""
        return not self.wrong_units.keys() <= self.outages.keys()

    @property
    def trusted(self) -> Hypothesis | None:
        """The filter as it was before any present trouble began; None if its sources have never agreed for long."""
        return self.checkpoints[0][1] if len(self.checkpoints) > 1 else None

    def in_conflict(self, time: float) -> bool:
        """Tell whether the sources disagree in a way that no one fault explains."""
        implausible = self.site_wrong or self.astray or self.uses_wrong_unit
        return time < max(self.conflict_until, self.wary_until) or self.shaken or implausible

    def excludes(self, sources: Collection[str]) -> bool:
        """Tell whether any of these is left out."""
        return not self.outages.keys().isdisjoint(sources)

    def has_failed_lately(self, source: str, time: float) -> bool:
        """Tell whether a source was left out a short while ago."""
        return time - self.relapses.get(source, (0, -math.inf))[1] < TUNING.relapse_memory

    def accuse(self, source: str, outage: Outage) -> None:
        """Leave a source out, unless it is already."""
        if source not in self.outages:
            count = self.relapses[source][0] + 1 if self.has_failed_lately(source, outage.since) else 0
            recent = {
                other: relapse
                for other, relapse in self.relapses.items()
                if other in self.outages or self.has_failed_lately(other, outage.since)
            }
            self.relapses = recent | {source: (count, outage.since)}
            self.outages[source] = outage

    def review(self, source: str, time: float, *, fits: bool) -> None:
        """Take a source back once it has fitted for long enough: the longer, the more often it has failed."""
        outage, (count, _) = self.outages[source], self.relapses.get(source, (0, 0.0))
        since = min(outage.fitting_since, time) if fits else math.inf
        probation = TUNING.probation * (2 * 2 ** min(count, 4) if outage.cause else 1)
        self.outages[source] = outage._replace(fitting_since=since)
        if time - since >= probation:
            self.release(source, time)

    def release(self, source: str, time: float) -> None:
        """Take a source back."""
        del self.outages[source]
        self.relapses = self.relapses | {source: (self.relapses.get(source, (0, 0.0))[0], time)}

    def name(self, source: str, cause: str) -> None:
        """Tell the user of a source that is left out."""
        self.outages[source] = self.outages[source]._replace(cause=cause)

    def withhold(self, until: float) -> None:
        """Keep the status at conflict until some time, at least."""
        self.conflict_until = max(until, self.conflict_until)


def odometry_name(robot: str) -> str:
    """Name a robot's odometry as a source."""
    return f"odometry of '{robot}'"


def imu_name(imu: str) -> str:
    """Name an IMU as a source."""
    return f"IMU '{imu}'"


def by_source(links: dict[Channel, LinkLog]) -> dict[str, list[Channel]]:
    """Return the channels that each source's failure would spoil."""
    found = defaultdict(list)
    for channel, log in links.items():
        for source in log.sources:
            found[source].append(channel)
    return found


def usable(observation: Observation, excluded: Collection[str]) -> Observation | None:
    """Return what is left of an observation without some sources."""
    spoiled = [
        any(source in excluded for source in kind.sources(observation)) for kind in observation.factors
    ]
    if spoiled[0]:
        return None
    return observation.first_factor_only() if any(spoiled) else observation
