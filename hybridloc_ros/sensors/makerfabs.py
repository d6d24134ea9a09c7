"""The reports of a Makerfabs MaUWB tag with the AT firmware. docs/sensors.md describes them."""

import re

from hybridloc_ros.sensors.serial_protocol import LineSplitter, Reading, SerialProtocol

_START = "AT+RANGE="
_FIELD = r"([A-Za-z]\w*):(\([^()]*\)|[^,():]+)"
_REPORT = re.compile(rf"{_FIELD}(?:, ?{_FIELD})*")
_LIST = r"\(-?\d{1,6}(?:,-?\d{1,6})*\)"
# The fields that are used. Each firmware adds others of its own.
_FORMS = {"tid": r"\d+", "mask": "[0-9A-Fa-f]{1,2}", "range": _LIST, "ancid": _LIST}


class Makerfabs(SerialProtocol):
    """Reads `AT+RANGE` lines, whose `mask` has a bit for each slot that holds a range."""

    max_range = 600.0

    def restart(self) -> None:
        """Forget any partial report: the port has just been opened."""
        self._lines = LineSplitter()
        self._tag, self._sends_ids = "", False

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
        if (report := self._fields(text)) is None:
            self.counts["damaged"] += 1
            return []
        self._tag, self._sends_ids = self._tag or report["tid"], "ancid" in report
        if report["tid"] != self._tag:  # an anchor's port reports every tag
            self.counts["other tags"] += 1
            return []
        centimetres = report["range"][1:-1].split(",")
        ids = report["ancid"][1:-1].split(",") if self._sends_ids else map(str, range(len(centimetres)))
        return [
            Reading(name, int(distance) / 100)
            for slot, (name, distance) in enumerate(zip(ids, centimetres, strict=True))
            if int(report["mask"], 16) >> slot & 1 and name != "-1"
        ]

    def _fields(self, text: str) -> dict[str, str] | None:
        """Return a report's fields, or None if it is damaged. One that was cut off may have lost the anchors' ids."""
        pairs = re.findall(_FIELD, text) if _REPORT.fullmatch(text) else []
        report = dict(pairs)
        last = "ancid" if self._sends_ids or "ancid" in report else "rssi"
        if len(report) < len(pairs) or not {"tid", "mask", "range", last} <= report.keys():
            return None
        if not all(re.fullmatch(form, report[key]) for key, form in _FORMS.items() if key in report):
            return None
        return (
            report if report.get("ancid", report["range"]).count(",") == report["range"].count(",") else None
        )
