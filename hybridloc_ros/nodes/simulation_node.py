"""`simulation_node`: a robot in the example room, as a serial port, a camera and wheels."""

from pathlib import Path

import numpy as np
from sensor_msgs.msg import CameraInfo, Image

from hybridloc_ros.nodes.aruco_node import image_message
from hybridloc_ros.nodes.base import encode, run
from hybridloc_ros.nodes.playing import PlayingNode
from hybridloc_ros.nodes.simulated_wheels import SimulatedWheels
from hybridloc_ros.sensors.cricket import speed_of_sound
from hybridloc_ros.simulation.drive import tour
from hybridloc_ros.simulation.listener import PseudoPort, cricket_line
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.simulation.room import Room


class SimulationNode(PlayingNode):
    """Plays the room in real time, from when something listens to its camera, or else to its wheels."""

    def __init__(self) -> None:
        super().__init__("simulation_node", 0.01)
        port = self.parameter(
            "port", "/tmp/hybridloc_cricket", "Where to put the simulated listener's serial port."
        )
        self._room = Room(path=tour().pose, seed=self.parameter("seed", 0, "Of the noise.", within=(0, 1e9)))
        self._camera = self.parameter("camera", True, "Whether to render images.")
        self._port = PseudoPort(Path(port))
        self._renderer = Renderer(self._room.markers)
        self._chirps, self._steps = self._room.chirps(), self._room.odometry()
        self._chirp, self._step = next(self._chirps), next(self._steps)
        self._images = self.create_publisher(Image, "image", 1)
        self._infos = self.create_publisher(CameraInfo, "camera_info", 1)
        self._odom = self.resolve_topic_name("odom")
        self._wheels = SimulatedWheels(self, self._room)
        if self._camera:
            self.create_timer(0.1, self._photograph)

    def destroy_node(self) -> None:
        """Unplug the port."""
        self._port.close()
        super().destroy_node()

    def is_heard(self) -> bool:
        """Tell whether something listens to the camera, or else to the wheels."""
        return bool(
            self._images.get_subscription_count() if self._camera else self.count_subscribers(self._odom)
        )

    def play(self, start: float, elapsed: float) -> None:
        """Send the chirps and the odometry that are due."""
        while self._chirp.time + np.nan_to_num(self._chirp.distance) / speed_of_sound(20) <= elapsed:
            self._port.write(cricket_line(self._chirp))
            self._chirp = next(self._chirps)
        while self._step.time <= elapsed:
            self._wheels.publish(start, self._step)
            self._step = next(self._steps)

    def _photograph(self) -> None:
        if self.start is None:
            return
        time = self.now()
        info = encode.stamped("sensor_msgs/msg/CameraInfo", time, self._room.camera)
        info.height, info.width = LENS.size
        info.distortion_model, info.d, info.k = "plumb_bob", LENS.distortion.tolist(), LENS.matrix.ravel()
        pixels = self._renderer.render(self._room.path(time - self.start) @ self._room.base_from_camera)
        self._infos.publish(info)
        self._images.publish(image_message(info.header, pixels))


def main() -> None:
    """Run the node."""
    run(SimulationNode)


if __name__ == "__main__":
    main()
