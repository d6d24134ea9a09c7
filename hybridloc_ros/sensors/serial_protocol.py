"""What a serial ranging device must provide, and the line splitting that text devices share."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

LONGEST_LINE = 1024


class Reading(NamedTuple):
    """One range, as a device reported it."""

    beacon: str
    distance: float  # metres
    age: float = 0.0  # seconds from the measurement to its report


class SerialProtocol(ABC):
    """Turns a device's bytes into readings, however they are chunked."""

    max_range: float  # metres
    longest_pause = 0.0  # seconds between the reports of a healthy device, where that is long

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()  # by kind of report; "damaged" is the one that warns
        self.restart()

    @abstractmethod
    def restart(self) -> None:
        """Forget any partial report: the port has just been opened."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""

    def commands(self, now: float) -> bytes:  # noqa: ARG002
        """Return what to send to the device. It is asked several times a second, with a steady clock."""
        return b""

    def _in_range(self, readings: Iterable[Reading]) -> list[Reading]:
        """Count readings, and keep those that the device could have measured."""
        kept = []
        for reading in readings:
            if 0 < reading.distance <= self.max_range:
                self.counts["ranges"] += 1
                kept.append(reading)
            else:
                self.counts["out of range"] += 1
        return kept


class LineSplitter:
    """Yields only whole lines, whichever of CR and LF ends them."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[str]:
        """Take more bytes, and return the lines that they complete. Latin-1 can hold any noise."""
        *lines, rest = re.split(rb"[\r\n]", self.pending + data)
        self.pending = rest[-LONGEST_LINE:]
        return [line[-LONGEST_LINE:].decode("latin-1").strip() for line in lines if line.strip()]
