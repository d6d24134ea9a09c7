"""Runs real nodes on a simulated clock that waits for them, so that a slow machine changes only the time taken."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from subprocess import Popen
from typing import IO, Any

import rclpy
from rcl_interfaces.srv import GetParameterTypes
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from hybridloc_ros.errors import InputError
from hybridloc_ros.nodes.base import LATCHED
from hybridloc_ros.nodes.listener import DEPTH, Gate, message_type, waiting
from hybridloc_ros.nodes.processes import start_node, stop_nodes

PATIENCE = 300.0  # seconds, after which a node is taken to hang
_LOOPBACK = "check that DDS may use the loopback interface"
_RETRY = 1.0  # seconds: DDS drops a reply whose channel it has not matched yet

Recorded = tuple[float, str, str, bytes]  # the simulated time, topic, type and serialized message


class Stage:
    """Starts nodes in processes of their own, and records their topics."""

    def __init__(self, log: IO[str] | None = None) -> None:
        self.node, self.executor = Node("stage"), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.processes: list[Popen[bytes]] = []
        self.recorded: list[Recorded] = []
        self.time = 0.0  # the latest to which any node has been advanced
        self.paced = (
            False  # whether the simulated clock also waits for the real one, so that people can watch
        )
        self._lead: float | None = None  # of the simulated clock over the real one, when paced
        self._log, self._gate = log, Gate()
        self._gate.open = True
        self._clients: dict[str, Any] = {}  # by node
        self._subscriptions: list[Any] = []

    def start(self, executable: str, *remaps: str, **parameters: object) -> "Popen[bytes]":
        """Start a node on the real clock."""
        self.processes.append(start_node(executable, remaps, self._log, **parameters))
        return self.processes[-1]

    def stepped(
        self, executable: str, *remaps: str, namespace: str = "", **parameters: object
    ) -> "SteppedNode":
        """Start a node on a clock of its own."""
        name = f"{namespace}/{executable}"
        remaps = (*remaps, f"__ns:={namespace or '/'}", f"/clock:={name}/clock")
        return SteppedNode(self, name, self.start(executable, *remaps, use_sim_time=True, **parameters))

    def wait(self, done: Callable[[], object], patience: float = PATIENCE, *, insist: bool = True) -> None:
        """Spin until `done`."""
        deadline = time.monotonic() + patience
        while True:
            finished = done()
            self._collect()  # afterwards, since what a node published before it answered has arrived by then
            if finished:
                return
            if any(process.poll() is not None for process in self.processes):
                raise InputError("a node has stopped; its message is above")
            if time.monotonic() > deadline:
                if insist:
                    raise InputError(f"the nodes do not hear each other; {_LOOPBACK}")
                return
            if not done():
                self.executor.spin_once(timeout_sec=0.05)

    def meet(self, name: str) -> None:
        """Wait until a node knows of every publisher, subscription and client that the stage has so far.

        DDS announces those in order, so an answer to a new client shows that the earlier ones have arrived.
        """
        if name in self._clients:
            self.node.destroy_client(self._clients[name])
        self._clients[name] = self.node.create_client(GetParameterTypes, f"{name}/get_parameter_types")
        self.wait(self._clients[name].service_is_ready)
        self.settle(name)

    def settle(self, name: str) -> None:
        """Wait until a node that has been met has taken its last tick, and run the timers that this made due.

        An executor answers one request in each round, after that round's timers and subscriptions. So the
        tick has been taken by the first answer, and the timers have run by the second.
        """
        for _ in range(round(PATIENCE / _RETRY)):
            replies = [self._clients[name].call_async(GetParameterTypes.Request()) for _ in range(2)]
            self._gate.open = False
            self.wait(replies[-1].done, _RETRY, insist=False)
            self._gate.open = True
            if replies[-1].done():
                return
        raise InputError(f"{name} does not answer; {_LOOPBACK}")

    def reach(self, seconds: float) -> None:
        """Note that a node is about to be advanced to a time."""
        self.time = max(seconds, self.time)
        if self.paced:
            if self._lead is None:
                self._lead = seconds - time.monotonic()
            time.sleep(max(seconds - self._lead - time.monotonic(), 0.0))

    def subscribe(
        self, kind: str, topic: str, keep: Callable[[Any], None], qos: Any, *, raw: bool = False
    ) -> None:
        """Pass a topic's messages to `keep`, during each `wait`."""
        self._subscriptions.append(
            self.node.create_subscription(
                message_type(kind), topic, keep, qos, callback_group=self._gate, raw=raw
            )
        )

    def record(self, kind: str, topic: str, *, latched: bool = False) -> None:
        """Add a topic's messages to `recorded`."""
        self.subscribe(kind, topic, partial(self._keep, topic, kind), LATCHED if latched else DEPTH, raw=True)

    def messages_on(self, topic: str) -> list[Any]:
        """Deserialize what was recorded on a topic."""
        return [
            deserialize_message(data, message_type(kind))
            for _, on, kind, data in self.recorded
            if on == topic
        ]

    def _collect(self) -> None:
        for subscription in self._subscriptions:
            for message, _ in waiting(subscription):
                subscription.callback(message)

    def _keep(self, topic: str, kind: str, data: bytes) -> None:
        self.recorded.append((self.time, topic, kind, data))


class SteppedNode:
    """The clock of one running node."""

    def __init__(self, stage: Stage, name: str, process: "Popen[bytes]") -> None:
        self._stage, self.name, self.process = stage, name, process
        self._clock = stage.node.create_publisher(Clock, f"{name}/clock", 1)

    def ready(self) -> None:
        """Wait until the node hears its clock, and all else that the stage has so far."""
        self._stage.wait(self._clock.get_subscription_count)
        self._stage.meet(self.name)

    def advance(self, seconds: float) -> None:
        """Set the node's clock, and wait until it has done what that made due."""
        tick = Clock()
        tick.clock.sec, microseconds = divmod(round(seconds * 1e6), 10**6)
        tick.clock.nanosec = 1000 * microseconds
        self._stage.reach(seconds)
        self._clock.publish(tick)
        self._stage.settle(self.name)


@contextmanager
def stage(log: IO[str] | None = None) -> Iterator[Stage]:
    """Run ROS, and stop the nodes afterwards."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    running = Stage(log)
    try:
        yield running
    finally:
        stop_nodes(running.processes)
        running.executor.shutdown()
        running.node.destroy_node()
        rclpy.shutdown()
