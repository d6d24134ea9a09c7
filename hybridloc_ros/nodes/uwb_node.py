"""`uwb_node`: an ultra-wideband tag's serial port in, ranges out."""

from collections.abc import Callable

from hybridloc_ros.nodes.base import run
from hybridloc_ros.nodes.serial_node import SerialNode
from hybridloc_ros.sensors.dwm1001 import Dwm1001
from hybridloc_ros.sensors.dwm3001 import Dwm3001
from hybridloc_ros.sensors.linktrack import LinkTrack
from hybridloc_ros.sensors.makerfabs import Makerfabs
from hybridloc_ros.sensors.serial_protocol import SerialProtocol

# Each device's protocol, usual port and baud rate.
DEVICES: dict[str, tuple[Callable[[], SerialProtocol], str, int]] = {
    "dwm1001": (Dwm1001, "/dev/ttyACM0", 115200),
    "dwm3001": (Dwm3001, "/dev/ttyACM0", 115200),
    "linktrack": (LinkTrack, "/dev/ttyUSB0", 921600),
    "makerfabs": (Makerfabs, "/dev/ttyACM0", 115200),
}


class UwbNode(SerialNode):
    """Reads one of `DEVICES`."""

    def __init__(self) -> None:
        super().__init__("uwb_node")
        device = self.parameter("device", "dwm1001", "The kind of tag on the port.", choices=list(DEVICES))
        protocol, port, baud_rate = DEVICES[device]
        self.start(protocol(), port, baud_rate)


def main() -> None:
    """Run the node."""
    run(UwbNode)


if __name__ == "__main__":
    main()
