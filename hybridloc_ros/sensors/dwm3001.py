"""The console of a Qorvo DWM3001CDK with the CLI firmware. docs/sensors.md describes its reports."""

import re

from hybridloc_ros.sensors.serial_protocol import LineSplitter, Reading, SerialProtocol

# One result of a ranging round, as the QM33 SDK prints it and as the older DW3 SDK does.
_RESULTS = (
    re.compile(r'\[mac_address=0x([0-9A-Fa-f]{4}), status="(\w+)"(?:, distance\[cm\]=(-?\d{1,6}))?[,\]]'),
    re.compile(r'\{"Addr":"0x([0-9A-Fa-f]{4})","Status":"(\w+)"(?:,"D_cm":(-?\d{1,6}))?[,}]'),
)
_SUCCESS = ("SUCCESS", "Ok")
_PIECE_OF_A_RESULT = re.compile(r'mac_address=|"Addr"')


class Dwm3001(SerialProtocol):
    """Reads the results of a ranging session that runs already."""

    max_range = 300.0

    def restart(self) -> None:
        """Forget any partial report: the port has just been opened."""
        self._lines = LineSplitter()

    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""
        readings = []
        for line in self._lines.feed(data):
            results = [result for pattern in _RESULTS for result in pattern.findall(line)]
            if len(results) < len(_PIECE_OF_A_RESULT.findall(line)):
                self.counts["damaged"] += 1
            for address, status, centimetres in results:
                if status in _SUCCESS and centimetres:
                    readings.append(Reading(address.upper(), int(centimetres) / 100))
                else:
                    self.counts["no reply"] += 1
        return self._in_range(readings)
