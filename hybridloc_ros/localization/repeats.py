"""Leaves out the links that repeat one reading."""

import statistics
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from hybridloc_ros.core.factors import Link, Observation
from hybridloc_ros.core.sources import Source
from hybridloc_ros.core.tuning import LOSSES
from hybridloc_ros.localization.stream import Stream

_LONGEST_HOLD = 1.2  # seconds for which a driver may publish its last ranges again
_FEWEST_REPEATS = 3


@dataclass
class Repeats:
    """A link is stuck when its repeats are too many for chance, or while the other links show that the robot moves."""

    stuck: dict[Link, Observation] = field(default_factory=dict)  # with the latest reading of each
    _streams: dict[Link, tuple[Stream, Observation]] = field(default_factory=dict)
    _others: dict[Link, Mapping[Link, float]] = field(default_factory=dict)  # as each began to repeat

    def copy(self) -> "Repeats":
        """Return one that can be changed without changing this one."""
        return Repeats(dict(self.stuck), dict(self._streams), dict(self._others))

    def admits(self, observation: Observation, sigma: float) -> bool:
        """Take in a link's latest observation, with its noise, and tell whether it is a measurement."""
        link, value = observation.link, observation.value
        if value is None:
            return True
        stream = self._streams[link][0] if link in self._streams else Stream(observation.time - 1)
        if observation.time > stream.time:
            stream = stream.after(observation.time, sum(value) if isinstance(value, tuple) else value, sigma)  # type: ignore[arg-type]
            self._streams[link] = stream, observation
            if stream.repeats and (
                self._has_moved(link, stream, sigma) or stream.stuck or link in self.stuck
            ):
                self.stuck[link] = observation
            elif self._others and not stream.repeats:
                self._others.pop(link, None)
                self.stuck.pop(link, None)
        return not (stream.repeats and (stream.stale or link in self.stuck))

    def forget_before(self, time: float) -> None:
        """Drop the links that have not been heard since."""
        for link in [link for link, (stream, _) in self._streams.items() if stream.time < time]:
            for by_link in (self._streams, self._others, self.stuck):
                by_link.pop(link, None)

    def sources(self, robot: int) -> list[Source]:
        """Return the fewest sources that account for a robot's stuck links, and have no other link."""
        if not self.stuck:
            return []
        links = {
            link: o.factors[0].sources(o) for link, (_, o) in self._streams.items() if o.observer == robot
        }
        live = {s for link, own in links.items() if not self._streams[link][0].repeats for s in own}
        counts = Counter(s for own in links.values() for s in own if s not in live)
        widest = (max(links[link], key=counts.__getitem__) for link in self.stuck if link in links)
        return [source for source in dict.fromkeys(widest) if counts[source]]

    def _has_moved(self, link: Link, stream: Stream, sigma: float) -> bool:
        now = {other: s.number for other, (s, _) in self._streams.items() if other[0] == link[0]}
        then = self._others.setdefault(link, now)
        if stream.repeats < _FEWEST_REPEATS or stream.time - stream.changed < _LONGEST_HOLD:
            return False
        changes = [abs(now[other] - number) for other, number in then.items() if other in now]
        return statistics.median(changes) > LOSSES.gross * sigma
