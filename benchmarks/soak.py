"""Half an hour of the four live nodes at ten times the range rate, with faults along the way."""

import heapq
import math
import os
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.live import SITE, Bench, bench
from benchmarks.measuring import print_table
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.aruco_node import image_message
from hybridloc_ros.nodes.base import encode, message_type
from hybridloc_ros.simulation.listener import PseudoPort, cricket_line
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.simulation.room import Room

MINUTES = float(os.environ.get("SOAK_MINUTES", "30"))
# Each fault, and the topic that it stops.
FAULTS = {"port unplugged": "/ranges", "camera stalled": "/markers", "clock rewound": "/pose"}
EVERY, LASTING = 100.0, 10.0  # seconds
NODES = ("cricket_node", "aruco_node", "calibration_node", "floris_node")


class Soak:
    """Plays the room on a clock that can be set back."""

    def __init__(self, running: Bench) -> None:
        self._bench, self._room, self._rewound = running, Room(), 0.0
        self._renderer, self._port = Renderer(self._room.markers), PseudoPort(running.folder / "port")
        self._chirps = heapq.merge(
            *(Room(seed=seed).chirps() for seed in range(10)), key=lambda chirp: chirp.time
        )
        self._wheels = self._room.odometry()
        self._chirp, self._step, self._image_due = next(self._chirps), next(self._wheels), 0.0
        self.fault, self.elapsed = "", 0.0
        # When each topic was last heard; for /pose, within 10 cm of the truth.
        self.heard = dict.fromkeys(FAULTS.values(), -math.inf)
        for topic, kind in (
            ("/ranges", topics.RANGE),
            ("/markers", topics.TRANSFORMS),
            ("/pose", topics.POSE),
        ):
            running.node.create_subscription(
                message_type(kind), topic, lambda m, t=topic: self._hear(t, m), 10
            )

    def set_fault(self, fault: str) -> None:
        """Begin a fault, or with an empty name end it."""
        if fault == "port unplugged":
            self._port.close()
        elif self.fault == "port unplugged":
            self._port = PseudoPort(self._bench.folder / "port")
        elif self.fault == "clock rewound":
            self._rewound += 60.0
        self.fault = fault

    def play_until(self, elapsed: float) -> None:
        """Send everything that is due."""
        self.elapsed, shift, running = elapsed, 1000 - self._rewound, self._bench
        running.tick(elapsed + shift)
        while self._chirp.time + 0.01 <= elapsed:
            if self.fault != "port unplugged":
                self._port.write(cricket_line(self._chirp))
            self._chirp = next(self._chirps)
        while self._step.time <= elapsed:
            running.send(replace(self._step, time=self._step.time + shift))
            self._step = next(self._wheels)
        if elapsed >= self._image_due and self.fault != "camera stalled":
            self._image_due = elapsed + 0.1
            info = encode.stamped("sensor_msgs/msg/CameraInfo", elapsed + shift, self._room.camera)
            info.k = LENS.matrix.ravel()
            pixels = self._renderer.render(self._room.path(elapsed) @ self._room.base_from_camera)
            running.publisher("sensor_msgs/msg/CameraInfo", "camera_info").publish(info)
            running.publisher("sensor_msgs/msg/Image", "image").publish(image_message(info.header, pixels))

    def _hear(self, topic: str, message: object) -> None:
        if topic == "/pose":
            when = decoding.seconds(message.header.stamp) - 1000 + self._rewound
            miss = decoding.pose(message.pose.pose).position - self._room.path(when).position
            if abs(when - self.elapsed) > 1 or np.linalg.norm(miss) > 0.1:
                return
        self.heard[topic] = self.elapsed


def run() -> None:
    """Print each kind of fault's slowest recovery, and the nodes' memory early and late."""
    with bench() as running:
        soak, recoveries, memory = Soak(running), {fault: [] for fault in FAULTS}, []
        waiting = []  # the share of a core that the driver takes while it has no port
        given = {"site": SITE, "port": running.folder / "port", "file": running.folder / "calibration.yaml"}
        for node in NODES:
            running.start(node, use_sim_time=True, **given)
        running.wait(lambda: running.node.count_subscribers("/clock") == len(NODES))
        start = time.monotonic()

        def play(seconds: float, done: Callable[[], bool] = lambda: False) -> float:
            began = soak.elapsed
            while soak.elapsed < began + seconds and not done():
                soak.play_until(time.monotonic() - start)
                running.wait(lambda: False, 0.015)
            return soak.elapsed - began

        for turn in range(round(60 * MINUTES / EVERY)):
            fault = list(FAULTS)[turn % len(FAULTS)]
            play((turn + 0.7) * EVERY - soak.elapsed)
            soak.set_fault(fault)
            idle = running.usage("cricket_node")[1]
            play(LASTING)
            if fault == "port unplugged":
                waiting.append((running.usage("cricket_node")[1] - idle) / LASTING)
            soak.set_fault("")
            ended, needed = soak.elapsed, (FAULTS[fault], "/pose")
            recoveries[fault].append(play(LASTING, lambda: min(soak.heard[t] for t in needed) > ended + 0.05))  # noqa: B023
            play((turn + 1) * EVERY - soak.elapsed)
            memory.append([running.usage(node)[0] for node in NODES])

        print_table(
            ["fault", "times", "slowest recovery (s)"],
            [[f, len(r), max(r, default=0.0)] for f, r in recoveries.items()],
        )
        print(f"Without its port, the driver takes {max(waiting):.0%} of a core at most.\n")
        alive = [running.processes[node].poll() is None for node in NODES]
        rows = zip(NODES, alive, memory[len(memory) // 6], memory[-1], strict=True)
        print_table(["node", "alive", "MB after a sixth", "MB at the end"], list(rows))
