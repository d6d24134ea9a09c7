"""Whether each link is clear or blocked, as a Markov chain, and what each sensor's detours are like."""

import math
from dataclasses import dataclass, field

from hybridloc_ros.core.factors import Link
from hybridloc_ros.core.tuning import OUTLIERS

_FIRST = OUTLIERS.blocked_share, 1.0
_RAREST, _COMMONEST = 0.003, 0.5  # shares of a sensor's readings
_LIGHTEST = 0.3  # tail
_STAYING = 0.9  # the most that a blockage carries over to the next reading: its edge flickers


@dataclass
class Detours:
    """All of one hypothesis."""

    links: dict[Link, tuple[float, float]] = field(default_factory=dict)  # when, and how likely blocked then
    sensors: dict[str, tuple[float, float]] = field(default_factory=dict)  # the share, and the tail

    def copy(self) -> "Detours":
        """Return one that can be changed without changing this one."""
        return Detours(dict(self.links), dict(self.sensors))

    def expected(self, link: Link, time: float) -> tuple[float, float]:
        """Return the probability that a reading makes a detour, and the tail of the detours' distribution."""
        share, tail = self.sensors.get(link[0], _FIRST)
        then, blocked = self.links.get(link, (time, share))
        return share + _STAYING * math.exp(-abs(time - then) / OUTLIERS.blockage) * (blocked - share), tail

    def learn(self, link: Link, time: float, blocked: float, excess: float) -> None:
        """Take in the probability that a reading was blocked, and by how many `detour_scale`s it was too long."""
        self.links[link] = time, blocked
        share, tail = self.sensors.get(link[0], _FIRST)
        share = min(max(share + (blocked - share) / OUTLIERS.memory, _RAREST), _COMMONEST)
        if excess > 0:
            tail = max(
                tail + blocked / (share * OUTLIERS.memory + 5) * (math.log1p(excess) - tail), _LIGHTEST
            )
        self.sensors[link[0]] = share, tail


def detour_scale(length: float, sigma: float) -> float:
    """Return the scale of a path's detours, which grows with its length: more walls stand in the way."""
    return OUTLIERS.detour_scale[0] * sigma + OUTLIERS.detour_scale[1] * length
