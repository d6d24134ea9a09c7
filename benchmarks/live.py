"""What the benchmarks of running nodes share."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from benchmarks.versions import ROOT
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Measurement, Range
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import LATCHED, encode, message_type
from hybridloc_ros.nodes.processes import isolate, ros_arguments, stop_nodes
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.imu import ImuModel, imu_samples, with_imu
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.description import Site

SITE = share_folder() / "config/site.yaml"


def drone(seconds: float) -> tuple[Site, Iterator[Measurement]]:
    """Fly in the simulated room, with an IMU at 200 Hz and 80 ranges a second."""
    site, path = with_imu(surveyed_site()), Flight().pose
    ranges = Uwb(site, path, UwbModel(offset_sigma=0.02)).ranges()
    return site, until(seconds, imu_samples(path, ImuModel(rate=200)), ranges)


class Bench:
    """A node in this process, and the nodes that it has started."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.node, self.executor = folder, Node("bench"), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._publishers: dict[str, Any] = {}

    def start(
        self,
        executable: str,
        name: str = "",
        tree: Path = ROOT,
        remaps: Sequence[str] = (),
        /,
        **parameters: object,
    ) -> None:
        """Start a node of the version in `tree`, with its log in the scratch folder."""
        command = [
            sys.executable,
            "-m",
            f"hybridloc_ros.nodes.{executable}",
            *ros_arguments(remaps, parameters),
        ]
        with (self.folder / "log").open("a") as log:  # `python -m` looks in its folder first
            self.processes[name or executable] = subprocess.Popen(command, cwd=tree, stdout=log, stderr=log)

    def publisher(self, kind: str, topic: str) -> Any:
        """Return the publisher of a topic."""
        if topic not in self._publishers:
            qos = LATCHED if topic == "calibration" else 100
            self._publishers[topic] = self.node.create_publisher(message_type(kind), topic, qos)
        return self._publishers[topic]

    def send(self, m: Measurement) -> None:
        """Publish a measurement on its usual topic."""
        if isinstance(m, Range):
            self.publisher(topics.RANGE, "ranges").publish(encode.range(m))
        elif isinstance(m, MarkerFrame):
            self.publisher(topics.TRANSFORMS, "markers").publish(encode.markers(m))
        elif isinstance(m, ImuSample):
            self.publisher(topics.IMU, "imu").publish(encode.imu(m, m.imu))
        else:
            self.publisher(topics.ODOMETRY, "odom").publish(
                encode.odometry(m.time, "odom", "base_link", m.pose)
            )

    def tick(self, now: float) -> None:
        """Publish /clock."""
        clock = self.publisher("rosgraph_msgs/msg/Clock", "/clock")
        clock.publish(clock.msg_type(clock=encode.pose(now, "", Pose()).header.stamp))

    def wait(self, done: Callable[[], object], timeout: float = 60.0) -> bool:
        """Spin until `done` or the timeout, and tell which."""
        end = time.monotonic() + timeout
        while not done() and (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=min(left, 0.1))
        return bool(done())

    def usage(self, executable: str) -> tuple[float, float]:
        """Return a node's resident memory in MB, and its CPU seconds so far."""
        fields = Path(f"/proc/{self.processes[executable].pid}/stat").read_text().rpartition(")")[2].split()
        seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        return int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6, seconds


@contextmanager
def bench() -> Iterator[Bench]:
    """Run ROS on loopback, and stop the nodes afterwards."""
    isolate()
    rclpy.init(args=[])
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ROS_HOME"] = f"{folder}/ros"  # no node may remember another run
        running = Bench(Path(folder))
        try:
            yield running
        finally:
            stop_nodes(list(running.processes.values()))
            running.node.destroy_node()
            rclpy.shutdown()
