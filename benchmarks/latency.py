"""From a measurement to the pose that holds it, over DDS, beside an empty relay."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks.live import SITE, bench
from benchmarks.measuring import print_table
from hybridloc_ros.measurements import MarkerFrame, Odometry, Range
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import encode, message_type
from hybridloc_ros.simulation.room import Room

RELAY = """
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from sensor_msgs.msg import Range
rclpy.init()
node = rclpy.create_node("relay")
poses = node.create_publisher(Pose, "relayed", 10)
node.create_subscription(Range, "to_relay", lambda reading: poses.publish(Pose(header=reading.header)), 10)
try:
    rclpy.spin(node)
except BaseException:
    pass
"""


def run() -> None:
    """Play the room in real time, and time each measurement that is the first of its output period."""
    room = Room()
    with bench() as running:
        running.processes["relay"] = subprocess.Popen([sys.executable, "-c", RELAY])
        running.start("floris_node", site=SITE)
        heard = {"pose": [], "relayed": [], "odometry": []}
        for topic, times in heard.items():
            kind = message_type(topics.ODOMETRY if topic == "odometry" else topics.POSE)
            running.node.create_subscription(
                kind, topic, lambda _, times=times: times.append(time.perf_counter()), 10
            )
        relay = running.publisher(topics.RANGE, "to_relay")
        running.publisher(topics.TRANSFORMS, "calibration").publish(encode.calibration(0.0, room.calibration))
        running.wait(lambda: relay.get_subscription_count() and running.node.count_subscribers("/odom"))

        def round_trip(send: object, topic: str) -> float:
            count, sent = len(heard[topic]), time.perf_counter()
            send()
            return (
                heard[topic][-1] - sent if running.wait(lambda: len(heard[topic]) > count, 0.12) else np.nan
            )

        delays = {"relay": [], Range: [], MarkerFrame: []}
        start, periods = time.time(), 0
        for m in room.measurements(60):
            running.wait(lambda: False, start + m.time - time.time())
            m = replace(m, time=start + m.time)  # noqa: PLW2901
            if (
                isinstance(m, Odometry)
                or m.time < start + 5
                or periods == len(heard["odometry"])
                or not getattr(m, "sightings", True)
            ):
                running.send(m)
                continue
            periods = len(heard["odometry"])
            delays[type(m)].append(round_trip(lambda m=m: running.send(m), "pose"))
            running.wait(lambda: False, 0.01)  # so that the relay, too, wakes from idle
            delays["relay"].append(
                round_trip(lambda: relay.publish(encode.range(Range(1.0, "", "b", 1.0))), "relayed")
            )

    names = {"relay": "empty relay", Range: "a range", MarkerFrame: "an image's markers"}
    base = np.nanmedian(delays["relay"])
    rows = [
        [names[k], len(d), 1e3 * np.nanmedian(d), 1e3 * np.nanpercentile(d, 95), np.nanmedian(d) / base]
        for k, d in delays.items()
    ]
    print_table(["input", "count", "median (ms)", "95th percentile (ms)", "median over the relay's"], rows)
