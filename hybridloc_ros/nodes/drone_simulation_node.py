"""`drone_simulation_node`: a multirotor's UWB ranges and IMU."""

import math
from dataclasses import replace

from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import Imu
from sensor_msgs.msg import Range as RangeMessage

from hybridloc_ros.measurements import ImuSample, Range
from hybridloc_ros.nodes.base import encode, run
from hybridloc_ros.nodes.playing import PlayingNode
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.imu import ImuModel, imu_samples
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.reading import load_site

_PERIOD = 0.02  # seconds between bursts of messages, as over a flight controller's serial link


class DroneSimulationNode(PlayingNode):
    """Flies a figure of eight in the room of config/drone.yaml, from when something listens to its IMU."""

    def __init__(self) -> None:
        super().__init__("drone_simulation_node", _PERIOD)
        site, self._path = load_site(share_folder() / "config/drone.yaml"), Flight().pose
        radio = Uwb(site, self._path, UwbModel(offset_sigma=0.03, outliers=0.02))
        self._stream = until(math.inf, radio.ranges(), imu_samples(self._path, ImuModel(rate=200)))
        self._next = next(self._stream)
        self._ranges = self.create_publisher(RangeMessage, "ranges", 100)
        self._imu = self.create_publisher(Imu, "imu", 100)
        self._truth = self.create_publisher(PoseStamped, "truth", 10)

    def is_heard(self) -> bool:
        """Tell whether something listens to the IMU."""
        return bool(self._imu.get_subscription_count())

    def play(self, start: float, elapsed: float) -> None:
        """Send the measurements that are due, and the true pose."""
        while (due := self._next).time <= elapsed:
            if isinstance(due, Range):
                self._ranges.publish(encode.range(replace(due, time=start + due.time)))
            elif isinstance(due, ImuSample):
                self._imu.publish(encode.imu(replace(due, time=start + due.time), due.imu))
            self._next = next(self._stream)
        self._truth.publish(encode.pose(start + elapsed, "map", self._path(elapsed)))


def main() -> None:
    """Run the node."""
    run(DroneSimulationNode)


if __name__ == "__main__":
    main()
