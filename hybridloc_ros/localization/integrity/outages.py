"""The course of a beacon's, marker's or sensor's outage: how it is named, how it spreads, and how it ends."""

import math

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.integrity.causes import STRAYS, STUCK, cause_of
from hybridloc_ros.localization.integrity.health import Health, Outage, by_source
from hybridloc_ros.localization.integrity.links import Channel, LinkLog, Reading
from hybridloc_ros.measurements import Fault

_FEWEST_REPEATS = 3
_LIVELY = 0.65  # a link above it has no habit of repeating, as a coarse or noiseless one has
_LONGEST_HOLD = 1.2  # seconds for which a driver may publish its last ranges again


def catch_stuck(health: Health, present: dict[Channel, LinkLog], position: Array, time: float) -> None:
    """Leave out each source whose readings have all stood still while the robot moved, or have lost their noise."""
    frozen = len(present) > 2 and all(log.repeat for log in present.values())  # the estimate stops too

    def stuck(log: LinkLog) -> bool:
        if not (repeat := log.repeat) or repeat.times < _FEWEST_REPEATS:
            return False
        lively, seconds = log.lively > _LIVELY, log.time - repeat.since
        if np.square(position - repeat.position).sum() > 2 * max(log.typical.variances):
            return lively or seconds > _LONGEST_HOLD
        return lively and (frozen or (seconds > _LONGEST_HOLD and repeat.times > 2 * _FEWEST_REPEATS))

    if any(map(stuck, present.values())):
        for source, channels in sorted(by_source(present).items(), key=lambda pair: -len(pair[1])):
            logs = [present[channel] for channel in channels]
            if all(map(stuck, logs)) and not all(health.excludes(log.sources) for log in logs):
                health.accuse(source, Outage(time, proven=True))


def shun_wrong_units(health: Health, present: dict[Channel, LinkLog], time: float) -> bool:
    """Leave out the range sensors that do not give metres, if another sensor can take over. Tell whether it is new."""
    new = health.wrong_units.keys() - {source for source, outage in health.outages.items() if outage.proven}
    if not new or not any(health.wrong_units.keys().isdisjoint(log.sources) for log in present.values()):
        return False
    health.outages.clear()  # they were judged by a wrong pose
    for source, (cause, _) in health.wrong_units.items():
        health.accuse(source, Outage(time, cause, proven=True))
    return True


def review(health: Health, present: dict[Channel, LinkLog], time: float) -> None:
    """Name the sources that go on missing, and take back those that fit again."""
    minority = not health.trusted and outvoted(health, time)
    for source, channels in by_source(present).items():
        if not (outage := health.outages.get(source)) or (outage.proven and source in health.wrong_units):
            continue
        # What another outage accounts for says nothing of this one.
        logs = [present[c] for c in channels if sum(s in health.outages for s in present[c].sources) == 1]
        logs = logs or [present[channel] for channel in channels]
        log = max(logs, key=lambda log: log.typical.square)
        worst, before = log.typical, outage.reading
        health.outages[source] = outage._replace(reading=worst)
        # Where the pose has drifted meanwhile, a source that recovers does not fit, but it does jump back.
        relapses, _ = health.relapses.get(source, (0, 0.0))
        least_jump = TUNING.off * (1 + relapses / 2)
        recovered = before is not None and _jumped_back(before, worst, least_jump)
        repeating = any(log.repeat for log in logs)
        if not repeating if outage.proven else recovered:
            health.release(source, time)
            continue
        delay, limit = (
            (TUNING.probation, TUNING.off / 2) if outage.proven else (TUNING.naming_delay, TUNING.naming)
        )
        certain = (
            outage.proven or len(channels) > 2 or not (health.tentative or health.unexplained or minority)
        )
        evident = min(r.square for r in log.readings) > limit**2 or (outage.proven and log.lively > _LIVELY)
        if certain and evident and time - outage.since >= delay:
            health.name(source, STUCK if outage.proven else cause_of(source, worst.excess(source)))
        # A coarse radio may repeat by chance, and fit. One that does so again has only dragged the pose along.
        dead = outage.proven and bool(outage.cause or log.lively > _LIVELY or relapses)
        health.review(source, time, fits=worst.square < TUNING.off**2 / 2 and not dead)
        if source not in health.outages:
            health.links |= {c: present[c]._replace(repeat=None) for c in channels}


def _jumped_back(before: Reading, after: Reading, least: float) -> bool:
    """Tell whether a link's miss has shrunk at once by `least` standard deviations, and not by a jump of the pose."""
    if before.observation.link != after.observation.link or len(before.misses) != len(after.misses):
        return False
    then, now = before.observation.value, after.observation.value
    if isinstance(then, float) and isinstance(now, float):
        change = after.misses[0] - before.misses[0]
        if (now - then) * change < change**2 / 4:
            return False
    return after.square < before.square / 4 and after.distance(before) > max(least, math.sqrt(after.square))


def generalize(health: Health, time: float) -> None:
    """Blame a sensor itself when nearly all that it measures has been left out."""
    channels = by_source(health.links)
    for source, own in channels.items():
        parts = {
            s
            for c in own
            for s in health.links[c].sources
            if s in health.outages and not health.outages[s].proven
        }
        out = sum(health.excludes(health.links[channel].sources) for channel in own)
        several = len(parts) > 1 and len({link for part in parts for link, _ in channels[part]}) > 2
        if several and out > 0.7 * len(own) and all(set(channels[s]) < set(own) for s in parts):
            health.accuse(source, Outage(min(time, *(health.outages.pop(part).since for part in parts))))


def outvoted(health: Health, time: float) -> bool:
    """Tell whether as many sources are left out as links are left, so that the wrong half may have been chosen."""
    recent = {c: log for c, log in health.links.items() if time - log.time < TUNING.link_retention}
    kept = {link for (link, _), log in recent.items() if not health.excludes(log.sources)}
    lost = {s for (link, _), log in recent.items() if link not in kept for s in log.sources}
    return len(lost & health.outages.keys()) >= max(len(kept), 2)


def straying(health: Health, time: float) -> tuple[Fault, ...]:
    """Return the landmarks that are often wildly off, while most are not."""
    recent = {c: log for c, log in health.links.items() if time - log.time < TUNING.link_retention}
    found = [
        Fault(source, STRAYS)
        for source, own in by_source(recent).items()
        if all(recent[c].sources[0] == source and recent[c].strays > TUNING.stray_share for c in own[:1])
        and not own[0][1].skew  # echoes are part of any radio's life
    ]
    return tuple(found) if 3 * len(found) < len(recent) else ()
