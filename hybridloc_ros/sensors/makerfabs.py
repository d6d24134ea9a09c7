"""The reports of a Makerfabs MaUWB tag with the AT firmware. docs/sensors.md describes them."""

import re

from hybridloc_ros.sensors.serial_protocol import LineSplitter, Reading, SerialProtocol

_START = "AT+RANGE="
_LIST = r"-?\d{1,6}(?:,-?\d{1,6})*"
_REPORT = re.compile(
    rf"tid:(?P<tag>\d+),mask:(?P<mask>[0-9A-Fa-f]{{1,2}}),seq:\d+,range:\((?P<ranges>{_LIST})\)"
    rf"(?P<rssi>,rssi:\([-.,\d]+\))?(?:,ancid:\((?P<ids>{_LIST})\))?"
)


class Makerfabs(SerialProtocol):
    """Reads `AT+RANGE` lines, whose `mask` has a bit for each slot that holds a range."""

    max_range = 600.0

    def restart(self) -> None:
        """Forget any partial report: the port has just been opened."""
        self._lines = LineSplitter()
        self._tag = ""

    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""
        readings = []
        for line in self._lines.feed(data):
            _, *reports = line.split(_START)
            if not reports:
                self.counts["replies"] += 1
            for report in reports:
                readings += self._parse(report)
        return self._in_range(readings)

    def _parse(self, text: str) -> list[Reading]:
        report = _REPORT.fullmatch(text)
        # A line that ends after its ranges was cut off, and may have lost the anchors' ids.
        if not report or not (report["ids"] or report["rssi"]):
            self.counts["damaged"] += 1
            return []
        centimetres = report["ranges"].split(",")
        ids = report["ids"].split(",") if report["ids"] else list(map(str, range(len(centimetres))))
        if len(ids) != len(centimetres):
            self.counts["damaged"] += 1
            return []
        self._tag = self._tag or report["tag"]
        if report["tag"] != self._tag:  # an anchor's port reports every tag
            self.counts["other tags"] += 1
            return []
        slots = [
            slot for slot in range(len(ids)) if int(report["mask"], 16) >> slot & 1 and ids[slot] != "-1"
        ]
        return [Reading(ids[slot], int(centimetres[slot]) / 100) for slot in slots]
