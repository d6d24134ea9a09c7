"""Relates the clock that stamps the measurements to the node's own, which need not be the same."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hybridloc_ros.kinds import Kind, kind_of
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import Measurement
from hybridloc_ros.nodes.diagnostics import SILENCE
from hybridloc_ros.problems import Problems


class _Punctual(NamedTuple):
    heard: float  # when a source last agreed with the node's clock, on that clock
    stamp: float  # its last stamp that was admitted


class MeasurementClock:
    """Tells the present on the measurements' clock, and keeps out a sensor that runs on another."""

    def __init__(self, node_time: Callable[[], float], problems: Problems) -> None:
        self._node_time, self._problems = node_time, problems
        self.shared = True  # the newest stamp agreed with the node's clock
        self._newest: float | None = None
        self._newest_heard = time.monotonic(), 0.0  # on the real clock, and on the node's
        self._punctual: dict[
            tuple[Kind[Any, Any], str], _Punctual
        ] = {}  # the sources that have lately agreed with it

    @property
    def silence(self) -> float:
        """Seconds since the stamps last moved: on the node's clock if they share it, and else real ones."""
        real, own = self._newest_heard
        return max(self._node_time() - own, 0.0) if self.shared else time.monotonic() - real

    def admits(self, measurement: Measurement, now: float) -> bool:
        """Refuse a stamp that the node's clock contradicts, if there is a second witness against it.

        That is the sensor's own last stamp, if the sensor was on the node's clock lately; or else a sensor that is.
        """
        source, stamp = (kind_of(measurement), measurement.source), measurement.time
        if abs(stamp - now) <= LATEST:
            self._punctual[source] = _Punctual(now, stamp)
            return True
        self._punctual = {s: last for s, last in self._punctual.items() if abs(now - last.heard) < SILENCE}
        if last := self._punctual.get(source):
            refused = abs(stamp - last.stamp) > LATEST  # if not, the node or its clock has stalled
            if not refused:
                self._punctual[source] = last._replace(stamp=stamp)
        else:
            refused = any(kind.observation for kind, _ in self._punctual)  # odometry alone gives no pose
        refused &= now > 0
        if stamp == 0:
            self._problems.add(f"the stamps of '{measurement.source}' are zero; fill in header.stamp")
        elif refused:
            self._problems.add(
                f"the stamps of '{measurement.source}' are over {LATEST:g} s "
                f"{'ahead of' if stamp > now else 'behind'} this node and the other measurements, "
                "and such readings are unused; synchronize the machines' clocks"
            )
        return not refused

    def follow(self, newest: float) -> None:
        """Take the newest stamp that the localizer has accepted."""
        if newest == self._newest:
            return
        self._newest, self._newest_heard = newest, (time.monotonic(), self._node_time())
        self.shared = abs(self._node_time() - newest) <= LATEST
        if not self.shared:
            self._problems.add(
                "the stamps are far from this node's clock; for a bag, set use_sim_time and play with --clock"
            )

    def now(self) -> float:
        """Return the present, going on through a silence if the node's clock can tell it."""
        return max(self._node_time(), self._newest or 0.0) if self.shared else self.reached()

    def reached(self) -> float:
        """Return the present as far as the stamps vouch for it: their clock may have stopped."""
        return self._node_time() if self._newest is None else self._newest + min(self.silence, LATEST / 2)
