"""Real nodes in their own processes, and a node in the test's process to talk to them.

No test sleeps for a node. It waits for an event, or steps the node's clock, so load changes only how long it takes.
"""

import importlib.util
import math
import time
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import pytest

from hybridloc_ros.measurements import (
    Calibration,
    ImuSample,
    MarkerFrame,
    Odometry,
    StampedTransform,
    StaticTransform,
)
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.processes import stop_nodes

if importlib.util.find_spec("rclpy") is None:
    collect_ignore_glob = ["test_*.py"]
else:
    from std_srvs.srv import Trigger

    from hybridloc_ros.nodes.base import LATCHED, encode
    from hybridloc_ros.nodes.listener import message_type
    from hybridloc_ros.nodes.stepping import PATIENCE, stage


class Ros:
    def __init__(self, running, log):
        self.stage, self.log = running, log
        self.node, self.processes = running.node, running.processes
        self.start, self.stepped = running.start, running.stepped
        self.reports = self.record("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

    def player(self, *remaps, executable="floris_node", **parameters):
        return self.player_of(self.stepped(executable, *remaps, **parameters))

    def player_of(self, node):
        return Player(self, node)

    def stop(self, process):
        self.processes.remove(process)
        stop_nodes([process], PATIENCE)
        return process.returncode

    def kill(self, process):
        self.processes.remove(process)
        process.kill()
        process.wait()

    def refusal(self, executable, *remaps, **parameters):
        process = self.start(executable, *remaps, **parameters)
        self.processes.remove(process)
        assert process.wait(PATIENCE) == 1
        return self.log.read_text()

    def record(self, kind, topic, qos=1000):
        messages = []
        self.stage.subscribe(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1000, listeners=1):
        publisher = self.node.create_publisher(message_type(kind), topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def call(self, service, kind=None, **request):
        kind = kind or Trigger
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        # DDS drops a reply whose channel it has not matched, and that can only be seen by asking something harmless.
        self.stage.meet(service.rpartition("/")[0])
        future = client.call_async(kind.Request(**request))
        self.wait(future.done)
        return future.result()

    def wait(self, done, meanwhile=None):
        """Return what `done` does, once that is true. `meanwhile` is called up to 20 times a second."""
        end = time.monotonic() + PATIENCE
        while not (result := done()):
            assert time.monotonic() < end, "timed out"
            if meanwhile:
                meanwhile()
            self.stage.wait(done, 0.05, insist=False)
        return result

    def statuses(self, node):
        return [status for report in self.reports for status in report.status if status.name == node]

    def status(self, node):
        return next(reversed(self.statuses(node)), None)

    def says(self, node, text, meanwhile=None):
        """Wait for a new report with this text in its message."""
        self.reports.clear()
        return self.wait(lambda: [s for s in self.statuses(node) if text in s.message], meanwhile)[0]

    def counted(self, node, text, meanwhile=None):
        """Wait until the node has counted a problem with this text, however long ago, and return its reason."""

        def reasons():
            return [
                pair.key for status in self.statuses(node)[-1:] for pair in status.values if text in pair.key
            ]

        return self.wait(reasons, meanwhile)[0]

    def warnings(self):
        """Return each warning that a node has logged."""
        return [line for line in self.log.read_text().splitlines() if line.startswith("[WARN]")]


class Player:
    """Publishes measurements to one node as a bag would, and moves its clock on only when it has kept up."""

    def __init__(self, ros, node):
        self.ros, self.node, self.name = ros, node, node.name.lstrip("/")
        self.namespace, self.tf_topic = node.name.rpartition("/")[0], "/tf"
        self.poses = ros.record(topics.POSE, f"{self.namespace}/pose")
        self.odometry = ros.record(topics.ODOMETRY, f"{self.namespace}/odometry")
        self.transforms = ros.record(topics.TRANSFORMS, "/tf")
        self.publishers = {}
        ros.wait(lambda: ros.status(self.name))
        node.ready()

    def publish(self, topic, message, kind=None, *, latched=False):
        if topic not in self.publishers:
            kind = kind or f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
            name = topics.in_namespace(self.namespace, topic)
            self.publishers[topic] = self.ros.publisher(kind, name, LATCHED if latched else 1000)
            self.node.ready()
        self.publishers[topic].publish(message)

    def send(self, m):
        if isinstance(m, Calibration):
            self.publish("calibration", encode.calibration(0.0, m), latched=True)
        elif isinstance(m, StaticTransform | StampedTransform):
            static = isinstance(m, StaticTransform)
            message = encode.transforms(0.0 if static else m.time, [(m.parent, m.child, m.parent_from_child)])
            self.publish(self.tf_topic + "_static" * static, message, latched=static)
        elif isinstance(m, MarkerFrame):
            self.publish("markers", encode.markers(m))
        elif isinstance(m, Odometry):
            self.publish("odom", encode.odometry(m.time, "odom", "base_link", m.pose, m.twist))
        elif isinstance(m, ImuSample):
            self.publish("imu", encode.imu(m, m.imu))
        else:
            self.publish("ranges", encode.range(m))

    def play(self, measurements, rate=10, start=0.0, send=None):
        """Send each period's measurements, `start` seconds later than they say, and then end that period."""
        previous = None
        later = (replace(m, time=start + m.time) for m in measurements)
        for tick, due in groupby(later, lambda m: math.ceil(m.time * rate - 1e-4)):
            for quiet in range(tick - 1 if previous is None else previous + 1, tick):
                self.node.advance(max(quiet, 0) / rate)
            for measurement in due:
                (send or self.send)(measurement)
            self.node.advance((previous := tick) / rate)

    @property
    def estimates(self):
        return [decoding.estimate_of(message, "robot") for message in self.poses]

    @property
    def links(self):
        """The transforms that the node has sent."""
        return [
            link
            for message in self.transforms
            for link in message.transforms
            if link.header.frame_id == "map"
        ]


@pytest.fixture
def ros(tmp_path, monkeypatch):
    monkeypatch.setenv("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{severity}] [{name}] {message}")
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))
    log = tmp_path / "nodes.log"
    with log.open("a") as output, stage(output) as running:
        yield Ros(running, log)
        print(log.read_text())  # which pytest shows on a failure
        stop_nodes(running.processes, PATIENCE)
    assert "Traceback" not in log.read_text()
    assert [process.returncode for process in running.processes] == [0] * len(running.processes), (
        "Ctrl-C was not clean"
    )


@pytest.fixture
def killable(ros, monkeypatch):  # noqa: ARG001  # after `ros`, so that only the nodes are changed
    """Keep the nodes off shared memory: in Fast DDS 2.14, one that is killed there can leave the others deaf."""
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", str(Path(__file__).with_name("udp_on_loopback.xml")))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SYSTEM_DEFAULT")  # LOCALHOST would add it again
