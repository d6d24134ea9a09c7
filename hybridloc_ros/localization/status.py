"""The status of a pose, in every mode. docs/status.md says what each promises."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance

LOST = 0.6  # the share of measurements that miss, from which the pose is taken to be wrong
_DISCORD, _MOST_DISCORD = 1.5, 8.0  # s of conflict that withhold "ok", and the most that is remembered
_FORGIVENESS = 0.25  # of those seconds, that each second of agreement outweighs
_SEARCHING = np.array([2.0, 2.0, 1.0, 0.3, 0.3, 0.7])  # m and rad that are added to a lost pose
_WIDENING = {"lost": 1.0, "conflict": 0.25}
_PLANAR = np.array([1.0, 1, 0, 0, 0, 1])


class Evidence(NamedTuple):
    """What speaks against a pose. The defaults are those of a sound one."""

    misfit: float = 0.0  # the recent share of the measurements in use that miss it
    left_out: int = 0  # how many landmarks are not in use, since they miss
    spare: float = math.inf  # how many more numbers the others give than a position needs
    implausible: bool = False  # it is far out of bounds, or needs biases or units that no sensor has
    mirrored: bool = False  # a likely rival trusts the same sources, and is elsewhere
    contested: bool = False  # a likely rival blames other sources, and is elsewhere
    unverified: bool = False  # too few measurements have agreed with it lately
    discord: float = (
        0.0  # seconds of conflict that agreement has not yet outweighed: a wrong site fits in places
    )

    @property
    def outvoted(self) -> bool:
        """Leaving enough out makes any pose fit, so what remains must outnumber that."""
        return self.left_out > 0 and self.spare < self.left_out


def discord_after(discord: float, seconds: float, *, conflict: bool) -> float:
    """Return `Evidence.discord` after some more seconds with or without a conflict."""
    return min(max(discord + seconds * (1 if conflict else -_FORGIVENESS), 0.0), _MOST_DISCORD)


def status_of(evidence: Evidence) -> str:
    """Return the status that the evidence allows."""
    if evidence.misfit > LOST:
        return "lost"
    if evidence.outvoted or evidence.implausible or evidence.contested or evidence.discord > _DISCORD:
        return "conflict"
    if evidence.mirrored:
        return "mirror"
    return "coasting" if evidence.unverified else "ok"


def judged(fix: PoseWithCovariance, evidence: Evidence, *, planar: bool) -> PoseWithCovariance:
    """Give a pose its status, and widen the covariance of one that promises nothing."""
    if (status := status_of(evidence)) not in _WIDENING:
        return fix if status == fix.status else replace(fix, status=status)
    sigmas = _SEARCHING * (_PLANAR if planar else 1) * _WIDENING[status]
    return replace(fix, covariance=fix.covariance + np.diag(sigmas * sigmas), status=status)
