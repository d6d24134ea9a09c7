"""The serial loop that every ranging device's node shares."""

import threading
import time

import serial
from sensor_msgs.msg import Range as RangeMessage

from hybridloc_ros.measurements import Range
from hybridloc_ros.nodes.base import ReportingNode, encode
from hybridloc_ros.nodes.diagnostics import SILENCE, Health
from hybridloc_ros.sensors.serial_protocol import SerialProtocol

RETRY = 0.5  # seconds between attempts to open the port


class SerialNode(ReportingNode):
    """Publishes a device's ranges, and reconnects whenever its port is absent."""

    def start(self, protocol: SerialProtocol, port: str, baud_rate: int) -> None:
        """Declare the port's parameters, with these defaults, and begin to read."""
        self._protocol = protocol
        self._port = self.parameter(
            "port", port, "The serial port. A /dev/serial/by-id path survives replugging."
        )
        self._baud_rate = self.parameter("baud_rate", baud_rate, "The port's speed.", within=(300, 4e6))
        self._publisher = self.create_publisher(RangeMessage, "ranges", 100)
        self._fault = f"opening {self._port}"
        self._last_range = time.monotonic()
        self._worked = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_reading, daemon=True)
        self._thread.start()

    def health(self) -> Health:
        """Report the port, and the count of each kind of report."""
        counts: dict[str, object] = dict(self._protocol.counts)
        silent = time.monotonic() - self._last_range > SILENCE + self._protocol.longest_pause
        if (self._fault or silent) and self.diagnostics.starting and not self._worked:
            return Health(False, f"waiting for {self._port}", counts)
        if self._fault:
            return Health(False, "no device", counts, [self._fault])
        if silent:
            return Health(
                False, f"no ranges from {self._port}; check the device, its beacons and baud_rate", counts
            )
        return Health(True, f"reading {self._port}", counts)

    def destroy_node(self) -> None:
        """Stop reading before the publisher goes."""
        self._stop.set()
        self._thread.join()
        super().destroy_node()

    def _keep_reading(self) -> None:
        while not self._stop.is_set():
            try:
                with serial.Serial(
                    self._port, self._baud_rate, timeout=0.1, write_timeout=1, exclusive=True
                ) as port:
                    self._fault = ""
                    self.get_logger().info(f"reading {self._port}")
                    self._read(port)
            except Exception as error:  # noqa: BLE001  # unplugging raises termios and OS errors as well as pyserial's
                self._fault = (
                    f"{self._port} is not available ({error}); check the cable, `port` and the dialout group"
                )
                self._stop.wait(RETRY)

    def _read(self, port: serial.Serial) -> None:
        self._protocol.restart()
        opening = self._protocol.counts["damaged"] + 1  # the port may open in the middle of a report
        while not self._stop.is_set():
            if commands := self._protocol.commands(time.monotonic()):
                port.write(commands)
            data = port.read(max(port.in_waiting, 1))
            # The host's clock dates the ranges: a device's own may reboot, wrap or arrive garbled.
            now, damaged = self.now(), self._protocol.counts["damaged"]
            for reading in self._protocol.feed(data):
                self._last_range, self._worked = time.monotonic(), True
                if now > 0:
                    measured = Range(now - reading.age, "", reading.beacon, reading.distance)
                    self._publisher.publish(encode.range(measured, self._protocol.max_range))
            if self._protocol.counts["damaged"] > max(damaged, opening):
                self.problems.add(f"damaged reports on {self._port}; check the cable and baud_rate")
