"""The reports of an MIT Cricket v2 listener. docs/sensors.md describes the lines."""

import math
import re

from hybridloc_ros.measurements import normal_id
from hybridloc_ros.sensors.serial_protocol import LineSplitter, Reading, SerialProtocol

_START = re.compile(r"(?=VR=\d|\$Cricket2,)")
_SEPARATOR = re.compile(r",(?![^(]*\))")  # a comma, but not those in PC=(x,y,z)
_REPLY = re.compile(r"[A-Z]{2} [ -~]*|[A-Za-z][A-Za-z0-9 ()]+: [ -~]*")  # to a command, or in a settings dump
_VALUES = {
    "ID": r"[0-9A-Fa-f]{1,2}(:[0-9A-Fa-f]{1,2}){7}",
    "DB": r"[0-9]{1,5}",
    "DR": r"[0-9]{1,6}",
    "TM": r"[0-9]{1,6}",
    "id": r"[0-9A-Fa-f]+",
    "dist": r"[0-9A-Fa-f]{1,5}",
}


def speed_of_sound(celsius: float) -> float:
    """Return metres per second in dry air."""
    return 331.3 * math.sqrt(1 + celsius / 273.15)


class Cricket(SerialProtocol):
    """Reads ranges from times of flight, since the listener's own distances assume a speed of sound."""

    max_range = 15.0  # the ultrasound carries about 10.5 m

    def __init__(self, temperature: float = 20.0) -> None:
        super().__init__()
        self.temperature = temperature

    def restart(self) -> None:
        """Forget any partial report: the port has just been opened."""
        self._lines = LineSplitter()
        self._in_step = False

    def feed(self, data: bytes) -> list[Reading]:
        """Take more bytes, and return the readings that they complete."""
        readings = []
        for line in self._lines.feed(data):
            # A report that lost its end runs into the next one, which may still be whole.
            *before, report = _START.split(line)
            if any(before):
                self.counts["damaged"] += 1
            if before or self._in_step:  # the first line after opening may have lost its start
                result = self._parse(report)
                if isinstance(result, Reading):
                    readings.append(result)
                else:
                    self.counts[result] += 1
            self._in_step = True
        return self._in_range(readings)

    def _parse(self, line: str) -> Reading | str:
        """Return a line's range, or else the kind of line that it is."""
        if _REPLY.fullmatch(line):
            return "replies"
        try:
            fields = _fields(line)
            distance = self._distance(fields)
        except ValueError:
            return "damaged"
        beacon = normal_id(fields.get("ID") or fields.get("id") or fields.get("SP") or "")
        if not beacon:
            return "without id"
        if distance is None:
            return "radio only"
        return Reading(beacon, distance, distance / speed_of_sound(self.temperature))

    def _distance(self, fields: dict[str, str]) -> float | None:
        """Return metres, if the ultrasound arrived. With no checksum, the fields must vouch for each other."""
        if "DR" in fields:
            flight = int(fields["DR"])
            distance = flight * 1e-6 * speed_of_sound(self.temperature)
            if int(fields.get("TM", flight)) < flight:
                raise ValueError("the time of flight is longer after its delays were removed")
            if "DB" in fields and not any(
                abs(int(fields["DB"]) * unit - distance) < 0.15 * distance + 2 * unit
                for unit in (0.01, 0.0254)
            ):
                raise ValueError("the distance fits the time of flight neither in centimetres nor in inches")
            return distance
        if "DB" in fields:
            return int(fields["DB"]) / 100
        if "dist" in fields:
            return int(fields["dist"], 16 if "space" in fields else 10) / 100
        return None


def _fields(line: str) -> dict[str, str]:
    """Split a report into its keys and values, or raise ValueError."""
    fields = {}
    for field in _SEPARATOR.split(line.removeprefix("$Cricket2,")):
        key, value = field.split("=", 1)
        if (
            key in fields
            or not re.fullmatch("[A-Z]{2}|[a-z]+", key)
            or not re.fullmatch(_VALUES.get(key, "[ -~]*"), value)
        ):
            raise ValueError(f"garbled field {field}")
        fields[key] = value
    return fields
