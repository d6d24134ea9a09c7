"""Runs the simulations through the real nodes, and records what they publish."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import Popen
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from hybridloc_ros.errors import InputError
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import LATCHED, message_type
from hybridloc_ros.nodes.processes import isolate, start_node, stop_nodes
from hybridloc_ros.recordings.bag_writer import Entry

_OWN_TOPICS = {
    "ranges": topics.RANGE,
    "markers": topics.TRANSFORMS,
    "odom": topics.ODOMETRY,
    "truth": topics.TRUTH,
    "pose": topics.POSE,
    "path": "nav_msgs/msg/Path",
}
_SHARED_TOPICS = {
    "/calibration": topics.TRANSFORMS,
    "/tf": topics.TRANSFORMS,
    "/tf_static": topics.TRANSFORMS,
    "/visualization": "visualization_msgs/msg/MarkerArray",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}
_PATIENCE = 60.0  # seconds for a node to start


class _Recorder:
    """Keeps the messages on some topics, and an eye on the nodes that it has started."""

    def __init__(self, kinds: Mapping[str, str]) -> None:
        self.node, self._executor = Node("recorder"), SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self.entries: list[Entry] = []
        self.processes: list[Popen[bytes]] = []
        for topic, kind in kinds.items():
            qos = LATCHED if topic in ("/calibration", "/tf_static") else 100
            self.node.create_subscription(
                message_type(kind), topic, partial(self._keep, topic, kind), qos, raw=True
            )

    def start(self, executable: str, *remaps: str, **parameters: Any) -> None:
        self.processes.append(start_node(executable, remaps, **parameters))

    def wait(self, done: Callable[[], bool], patience: float = _PATIENCE) -> None:
        deadline = time.monotonic() + patience
        while not done():
            self._executor.spin_once(timeout_sec=0.1)
            if any(process.poll() is not None for process in self.processes):
                raise InputError("a node has stopped; its message is above")
            if time.monotonic() > deadline:
                raise InputError(
                    "the nodes do not hear each other; check that DDS may use the loopback interface"
                )

    def record(self, duration: float) -> list[Entry]:
        self.wait(lambda: any(entry.kind == topics.TRUTH for entry in self.entries))
        end = time.monotonic() + duration
        self.wait(lambda: time.monotonic() > end, 2 * duration)
        return self.entries

    def _keep(self, topic: str, kind: str, data: bytes) -> None:
        self.entries.append(Entry(time.time(), topic, kind, data))


@contextmanager
def _recording(prefixes: Sequence[str]) -> Iterator[_Recorder]:
    isolate()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    own = {f"{prefix}/{topic}": kind for prefix in prefixes for topic, kind in _OWN_TOPICS.items()}
    recorder = _Recorder(own | _SHARED_TOPICS)
    try:
        yield recorder
    finally:
        for process in reversed(recorder.processes):  # in turn, so that no driver sees its port go
            stop_nodes([process])
        recorder.node.destroy_node()
        rclpy.shutdown()


def record_room(site: Path, duration: float, mode: str) -> list[Entry]:
    """Run one robot's four nodes against the simulated room."""
    with tempfile.TemporaryDirectory() as scratch, _recording([""]) as recorder:
        port = Path(scratch) / "cricket"
        recorder.start("simulation_node", port=port)
        recorder.start("floris_node", site=site, mode=mode)
        recorder.start("calibration_node", site=site, recalibrate=True)
        recorder.wait(lambda: port.exists() and recorder.node.count_subscribers("/ranges") == 3)
        recorder.start("cricket_node", port=port)
        recorder.start("aruco_node", site=site)  # its subscription sets the robot off
        return recorder.record(duration)


def record_team(site: Path, robots: Sequence[str], duration: float, mode: str) -> list[Entry]:
    """Run `cloris_node` against the simulated convoy: one for all, or in "distributed" mode one for each."""
    with _recording([f"/{robot}" for robot in robots]) as recorder:
        if mode == "distributed":
            for robot in robots:
                recorder.start("cloris_node", f"__ns:=/{robot}", site=site, robot=robot)
        else:
            recorder.start("cloris_node", site=site, mode=mode)
        recorder.wait(
            lambda: all(recorder.node.count_subscribers(f"/{robot}/markers") == 2 for robot in robots)
        )
        recorder.start("team_simulation_node")
        return recorder.record(duration)


def messages_on(entries: Sequence[Entry], topic: str) -> list[Any]:
    """Deserialize what was recorded on a topic."""
    return [
        deserialize_message(entry.data, message_type(entry.kind)) for entry in entries if entry.topic == topic
    ]
