"""Real nodes in their own processes, and a node in the test's process to talk to them."""

import importlib.util
import time

import pytest

from hybridloc_ros.nodes.processes import start_node, stop_nodes

if importlib.util.find_spec("rclpy") is None:
    collect_ignore_glob = ["test_*.py"]


class Ros:
    def __init__(self, log):
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.node import Node

        self.node, self.executor = Node("probe"), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.log, self.processes = log, []
        self.reports = self.record("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

    def start(self, executable, *remaps, **parameters):
        with self.log.open("a") as output:
            self.processes.append(start_node(executable, remaps, output, **parameters))
        return self.processes[-1]

    def stop(self, process):
        self.processes.remove(process)
        stop_nodes([process])
        return process.returncode

    def kill(self, process):
        self.processes.remove(process)
        process.kill()
        process.wait()

    def refusal(self, executable, *remaps, **parameters):
        process = self.start(executable, *remaps, **parameters)
        self.processes.remove(process)
        assert process.wait(60) == 1
        return self.log.read_text()

    def record(self, kind, topic, qos=1000):
        from hybridloc_ros.nodes.base import message_type

        messages = []
        self.node.create_subscription(message_type(kind), topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1000, listeners=1):
        from hybridloc_ros.nodes.base import message_type

        publisher = self.node.create_publisher(message_type(kind), topic, qos)
        self.wait(lambda: publisher.get_subscription_count() >= listeners)
        return publisher

    def call(self, service):
        from std_srvs.srv import Trigger

        client = self.node.create_client(Trigger, service)
        self.wait(client.service_is_ready)
        self.spin(0.5)  # the reply's channel is matched a moment after the request's
        future = client.call_async(Trigger.Request())
        self.wait(future.done)
        return future.result()

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def wait(self, done, meanwhile=None, timeout=60):
        end = time.monotonic() + timeout
        while not (result := done()):
            assert time.monotonic() < end, f"timed out; the nodes said:\n{self.log.read_text()}"
            assert all(process.poll() is None for process in self.processes), self.log.read_text()
            if meanwhile:
                meanwhile()
            self.spin(0.05)
        return result

    def status(self, node):
        return next((s for r in reversed(self.reports) for s in r.status if s.name == node), None)

    def says(self, node, text, meanwhile=None):
        self.reports.clear()
        self.wait(lambda: (status := self.status(node)) and text in status.message, meanwhile)
        return self.status(node)


@pytest.fixture
def ros(tmp_path):
    import rclpy

    rclpy.init(args=[])
    (tmp_path / "nodes.log").touch()
    ros = Ros(tmp_path / "nodes.log")
    yield ros
    stop_nodes(ros.processes)
    ros.node.destroy_node()
    rclpy.shutdown()
    assert "Traceback" not in ros.log.read_text(), ros.log.read_text()
    assert [process.returncode for process in ros.processes] == [0] * len(ros.processes), (
        "Ctrl-C was not clean"
    )
