"""`team_simulation_node`: the example team's ranges, markers and wheels."""

import heapq
import math
from dataclasses import replace

from sensor_msgs.msg import Range as RangeMessage
from tf2_msgs.msg import TFMessage

from hybridloc_ros.measurements import MarkerFrame, Odometry, Range
from hybridloc_ros.nodes.base import encode, run
from hybridloc_ros.nodes.playing import PlayingNode
from hybridloc_ros.nodes.simulated_wheels import SimulatedWheels
from hybridloc_ros.simulation.convoy import convoy


class TeamSimulationNode(PlayingNode):
    """Plays the convoy in real time, from when something listens to its markers."""

    def __init__(self) -> None:
        super().__init__("team_simulation_node", 0.01)
        rooms = convoy()
        self._ranges = {r.sensor: self.create_publisher(RangeMessage, f"{r.robot}/ranges", 10) for r in rooms}
        self._markers = {r.camera: self.create_publisher(TFMessage, f"{r.robot}/markers", 10) for r in rooms}
        self._wheels = {room.robot: SimulatedWheels(self, room, room.robot) for room in rooms}
        self._stream = heapq.merge(*(room.measurements(math.inf) for room in rooms), key=lambda m: m.time)
        self._next = next(self._stream)

    def is_heard(self) -> bool:
        """Tell whether something listens to each robot's markers."""
        return all(publisher.get_subscription_count() for publisher in self._markers.values())

    def play(self, start: float, elapsed: float) -> None:
        """Send the measurements that are due."""
        while (due := self._next).time <= elapsed:
            if isinstance(due, Range):
                self._ranges[due.sensor].publish(encode.range(replace(due, time=start + due.time)))
            elif isinstance(due, MarkerFrame):
                self._markers[due.camera].publish(encode.markers(replace(due, time=start + due.time)))
            elif isinstance(due, Odometry):
                self._wheels[due.robot].publish(start, due)
            self._next = next(self._stream)


def main() -> None:
    """Run the node."""
    run(TeamSimulationNode)


if __name__ == "__main__":
    main()
