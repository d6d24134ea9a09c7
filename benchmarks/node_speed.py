"""The CPU time of `floris_node`, beside its peers: all run at once, and hear the same messages in real time.

The kinds are room, against the released commit; and imu, a drone against a relay and a node without the IMU.
The room is run with and without a listener to `pose`, which makes the node answer each period's first measurement.
"""

import math
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from benchmarks.live import SITE, Bench, bench, drone
from benchmarks.measuring import chosen, print_table
from benchmarks.versions import RELEASED, ROOT, released_tree
from hybridloc_ros.measurements import Measurement
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import encode, message_type
from hybridloc_ros.simulation.client import site_text
from hybridloc_ros.simulation.room import Room, surveyed_site

WARM_UP = 8.0  # seconds in which the nodes find the robot, and which are not counted
RELAY = """
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, Range
rclpy.init()
node, latest = rclpy.create_node("relay"), Odometry()
output = node.create_publisher(Odometry, "relay/odometry", 10)
for kind, topic in ((Imu, "imu"), (Range, "ranges")):
    node.create_subscription(kind, topic, lambda m: setattr(latest, "header", m.header), qos_profile_sensor_data)
node.create_timer(0.02, lambda: output.publish(latest))
try:
    rclpy.spin(node)
except BaseException:
    pass
"""


def run(kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print each process's share of a core, and its rate of `odometry`, which shows that it did the work."""
    seconds = WARM_UP + (3 if tiny else 40)
    if chosen("room", kinds):
        _room(seconds)
    if chosen("imu", kinds):
        _imu(seconds)


def _room(seconds: float) -> None:
    room = Room()
    with released_tree() as released, bench() as running:
        trees = {"now": ROOT} | ({"released": released} if released else {})
        for name, tree in trees.items():
            _start(running, name, tree, site=SITE)
            _start(running, f"{name}_pose", tree, site=SITE)
            running.node.create_subscription(
                message_type(topics.POSE), f"{name}_pose/pose", lambda _: None, 50, raw=True
            )
        running.publisher(topics.TRANSFORMS, "calibration").publish(encode.calibration(0.0, room.calibration))
        figures = _play(running, room.measurements(seconds))
    rows = []
    for suffix, heard in (("", "`odometry`"), ("_pose", "`odometry` and `pose`")):
        ours, theirs = figures[f"now{suffix}"], figures.get(f"released{suffix}", [math.nan])
        rows.append([heard, *ours, theirs[0], ours[0] / theirs[0]])
    header = ["listened to, in the simulated room", "% of a core", "`odometry` (Hz)"]
    print_table([*header, f"% at {RELEASED}", f"over {RELEASED}"], rows)


def _imu(seconds: float) -> None:
    site, measurements = drone(seconds)
    with bench() as running:
        for name, listed, frequency in [("with_imu", site, 50.0), ("without_imu", surveyed_site(), 10.0)]:
            (running.folder / f"{name}.yaml").write_text(site_text(listed))
            _start(running, name, ROOT, site=running.folder / f"{name}.yaml", frequency=frequency)
        running.processes["relay"] = subprocess.Popen([sys.executable, "-c", RELAY])
        figures = _play(running, measurements)
    rows = [[name.replace("_imu", " the IMU"), *own] for name, own in figures.items()]
    print_table(["a drone with an IMU at 200 Hz", "% of a core", "`odometry` (Hz)"], rows)
    ours, plain, relay = (figures[name][0] for name in ("with_imu", "without_imu", "relay"))
    print_table(
        ["over the relay plus the node without the IMU", "over twice the relay plus that node"],
        [[ours / (relay + plain), ours / (2 * relay + plain)]],
    )


def _start(running: Bench, name: str, tree: Path, **parameters: object) -> None:
    """Start a node with outputs of its own, so that none spends time on another's."""
    remaps = [
        f"__node:={name}",
        f"/tf:=/{name}/tf",
        *(f"{topic}:={name}/{topic}" for topic in ("pose", "odometry")),
    ]
    running.start("floris_node", name, tree, remaps, **parameters)


def _play(running: Bench, measurements: Iterable[Measurement]) -> dict[str, list[float]]:
    """Return each process's percentage of a core, and its rate of `odometry`, after the warm-up."""
    measurements, heard, kind = list(measurements), Counter(), message_type(topics.ODOMETRY)
    for name in running.processes:
        running.node.create_subscription(
            kind, f"{name}/odometry", lambda _, n=name: heard.update([n]), 50, raw=True
        )
    if not running.wait(lambda: running.node.count_subscribers("/ranges") == len(running.processes)):
        raise RuntimeError(f"a node did not start:\n{(running.folder / 'log').read_text()}")
    start, before = time.time(), {}
    for m in measurements:
        running.wait(lambda: False, start + m.time - time.time())
        running.send(replace(m, time=start + m.time))
        if m.time > WARM_UP and not before:
            before = {name: running.usage(name)[1] for name in running.processes}
            heard.clear()
    seconds = time.time() - start - WARM_UP
    return {
        name: [100 * (running.usage(name)[1] - spent) / seconds, heard[name] / seconds]
        for name, spent in before.items()
    }
