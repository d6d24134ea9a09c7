"""The shell of a Qorvo DWM1001 tag with the PANS or LEAPS firmware. docs/sensors.md describes the dialogue."""

import math
import re
from collections.abc import Iterator

from hybridloc_ros.sensors.serial_protocol import LineSplitter, Reading, SerialProtocol

_GRACE = 1.5  # seconds in which a moving tag reports, or a late report arrives
_REPLY_TIME = 0.5  # seconds

# With no checksum, only a report's exact shape vouches for it: metres always have two decimals.
_ID, _METRES = "[0-9A-Fa-f]{4}", r"-?\d{1,6}\.\d\d"
# LEAPS puts the position first, adds a quality to each anchor, and in `les` may add a heading and deviations.
_LEC_ANCHOR = rf",AN\d+,({_ID})(?:,{_METRES}){{3}}(?:,\d{{1,3}})?,({_METRES})"
_LES_ANCHOR = rf"({_ID})\[{_METRES},{_METRES},{_METRES}(?:,\d+)?\]=({_METRES})(?:{{{_METRES}}})?"
_POSITION = r"POS(?:,[-.\w]+){4}"
_LEC = re.compile(rf"(?:DIST|(?:{_POSITION},)?MEAS),(\d{{1,2}})(?:{_LEC_ANCHOR})*(?:,{_POSITION})?")
_LEAPS_HEADING = r"(?:[A-Z]+=\d+ )*(?:POS\[[-.,\w]+\](?:\{[-.,=\w]+\})? +)?"
_LES = re.compile(rf"{_LEAPS_HEADING}(?:{_LES_ANCHOR}(?: +|$))+(?:le_us=\d+ *)?(?:est\[[-.,\w]+\])?")
_REPORT_START = re.compile(rf"(?=DIST,|{_POSITION},MEAS,)")
_PIECE_OF_A_REPORT = re.compile(r"DIST,|MEAS,|AN\d,|\]=|[^\t -~]{4}")
_PROMPT = re.compile(r"(?:dwm|leaps)> ?")
_STILL_PERIOD = re.compile(r"upd_rate_stat=(\d{1,4})\b")  # in tenths of a second


class Dwm1001(SerialProtocol):
    """Reads `lec` and `les` reports, and starts them if there are none."""

    max_range = 100.0

    def restart(self) -> None:
        """Forget any partial report, and what state the tag was in: the port has just been opened."""
        self._lines = LineSplitter()
        self._in_step = self._prompted = False
        self._still_period = 0.0  # until the tag has told it
        self.longest_pause = 10.0
        self._now, self._reported = 0.0, -math.inf
        self._dialogue = self._keep_streaming()

    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""
        readings = []
        for line in self._lines.feed(data):
            self._prompted |= bool(_PROMPT.search(line))
            # A report may follow a prompt on the same line, or a report that lost its end.
            for part in filter(None, _REPORT_START.split(_PROMPT.sub("", line))):
                readings += self._parse(part)
            self._in_step = True
        self._prompted |= bool(_PROMPT.search(self._lines.pending.decode("latin-1")))
        return self._in_range(readings)

    def commands(self, now: float) -> bytes:
        """Return the next keystrokes that lead toward a stream of reports."""
        self._now = now
        return next(self._dialogue)

    def _parse(self, line: str) -> list[Reading]:
        lec = _LEC.fullmatch(line)
        anchors = re.findall(_LEC_ANCHOR if lec else _LES_ANCHOR, line)
        whole = int(lec[1]) == len(anchors) if lec else _LES.fullmatch(line)
        if whole:
            self._reported = self._now
            return [Reading(anchor.upper(), float(distance)) for anchor, distance in anchors]
        if period := _STILL_PERIOD.search(line):
            self._still_period = int(period[1]) / 10
            self.longest_pause = max(self._still_period, 10.0)
        if not _PIECE_OF_A_REPORT.search(line):
            self.counts["replies"] += 1
        elif self._in_step:  # the first line after opening may have lost its start
            self.counts["damaged"] += 1
        return []

    def _keep_streaming(self) -> Iterator[bytes]:
        """Yield what to send at each call. `lec` is a toggle, so only a silence that is too long earns one."""
        quiet_since = self._now
        yield from self._wait(_GRACE)
        while True:
            if self._reported < quiet_since:
                yield from self._open_shell(quiet_since)
                yield from self._wait(quiet_since + self._still_period + _GRACE - self._now)
            if self._reported < quiet_since:
                yield from _keys(b"lec\r")
            quiet_since = self._now
            yield from self._wait(self.longest_pause + _GRACE)

    def _open_shell(self, quiet_since: float) -> Iterator[bytes]:
        """Get a prompt, and ask how rarely the tag reports while it is still."""
        self._prompted = False
        while not self._prompted:
            # Always in pairs: in a shell that is open, Enter repeats the last command, which may be `lec`.
            yield from _keys(b"\r\r")
            yield from self._wait(_REPLY_TIME)
            if self._reported >= quiet_since:
                return
        yield from _keys(b"si\r")
        yield from self._wait(_REPLY_TIME)

    def _wait(self, seconds: float) -> Iterator[bytes]:
        end = self._now + seconds
        while self._now < end:
            yield b""


def _keys(command: bytes) -> Iterator[bytes]:
    """Yield one key for each call, since the tag drops some of a burst."""
    return (bytes([key]) for key in command)
