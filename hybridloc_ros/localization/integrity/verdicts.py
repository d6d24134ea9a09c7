"""What the monitor's findings mean for an estimate, at the time and with hindsight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.localization.integrity.health import Health
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.measurements import Fault

_PLANAR = np.array([1.0, 1, 0, 0, 0, 1])


class Verdict(NamedTuple):
    """On one robot at one time."""

    excluded: frozenset[str] = frozenset()
    faults: tuple[Fault, ...] = ()
    conflict: bool = False
    spread: Array | None = None

    @classmethod
    def of(cls, health: Health, time: float) -> "Verdict":
        """Sum a robot's health up."""
        conflict = health.in_conflict(time)
        if not (conflict or health.outages or health.doubts) and health.spread is None:
            return _SOUND
        return cls(frozenset(health.outages), health.faults, conflict, health.spread)

    def applied(self, fix: PoseWithCovariance, *, planar: bool, lost: bool = False) -> PoseWithCovariance:
        """Give a pose the status and the covariance that follow."""
        if self.spread is not None:
            fix = replace(fix, covariance=fix.covariance + self.spread)
        if not (lost or self.conflict):
            return fix
        sigmas = np.multiply(TUNING.lost_spread, _PLANAR if planar else 1) * (lost or TUNING.conflict_share)
        covariance = fix.covariance + np.diag(sigmas * sigmas)
        return replace(fix, covariance=covariance, status="lost" if lost else "conflict")


_SOUND = Verdict()


def with_hindsight(verdicts: Sequence[Verdict]) -> list[Verdict]:
    """Date each named fault, in a run's verdicts knot by knot, back to before it can have begun."""
    reach, found = round((TUNING.naming_delay + TUNING.checkpoint_period) / STEP), list(verdicts)
    coming: dict[str, tuple[int, Fault]] = {}  # by source: the next knot at which it is named and left out
    for index in reversed(range(len(found))):
        verdict = found[index]
        coming |= {
            fault.source: (index, fault) for fault in verdict.faults if fault.source in verdict.excluded
        }
        coming = {source: pair for source, pair in coming.items() if pair[0] - index <= reach}
        if coming:
            own = tuple(fault for _, fault in coming.values() if fault.source in verdict.excluded)
            found[index] = verdict._replace(
                excluded=verdict.excluded | set(coming), faults=verdict.faults or own
            )
    return found
