"""What all the nodes share: checked parameters, watched topics, diagnostics and a clean exit."""

import difflib
import importlib
import signal
import sys
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from hybridloc_ros.errors import InputError, suggestion
from hybridloc_ros.measurements import Message
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.topics import Input, in_namespace
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SILENCE = 3.0  # seconds after which a topic is called silent, and a problem is called past

_T = TypeVar("_T", bool, float, int, str)


@cache
def message_type(kind: str) -> Any:
    """Import a message class by a name such as `sensor_msgs/msg/Range`."""
    package, _, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


encode = Encoder(lambda kind: message_type(kind)())


@dataclass
class _Watch:
    expected: bool
    last: float
    count: int = 0


class ReportingNode(Node):
    """A node that survives bad input, counts it, and says so in its log and on `/diagnostics`."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.problems = Problems()
        self._watches: dict[str, _Watch] = {}
        self._reported: Counter[str] = Counter()
        self._current: dict[str, float] = {}  # when each problem last happened
        self._logged: dict[str, float] = {}
        self._diagnostics = self.create_publisher(
            message_type("diagnostic_msgs/msg/DiagnosticArray"), "/diagnostics", 10
        )
        # On the steady clock, so that a missing /clock is reported too.
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1.0, self._report, clock=self.steady_clock)

    def parameter(
        self,
        name: str,
        default: _T,
        description: str,
        *,
        within: tuple[float, float] | None = None,
        choices: Sequence[str] = (),
    ) -> _T:
        """Declare a parameter that is read once. A whole number serves where a real one or a name is wanted."""
        limits = f"from {within[0]:g} to {within[1]:g}" if within else " or ".join(choices)
        descriptor = ParameterDescriptor(
            description=description, additional_constraints=limits, read_only=True, dynamic_typing=True
        )
        value: Any = self.declare_parameter(name, default, descriptor).value
        given, wanted = type(value), type(default)
        if given is int and wanted in (float, str):
            value = wanted(value)
        elif given is not wanted:
            raise InputError(
                f"parameter '{name}' is {value!r}; give a {wanted.__name__}, such as {default!r}"
            )
        if within and not within[0] <= value <= within[1]:
            raise InputError(f"parameter '{name}' is {value}; give a value {limits}")
        if choices and value not in choices:
            raise InputError(f"parameter '{name}' is '{value}'; {suggestion(value, choices)}")
        return value  # type: ignore[no-any-return]

    def note_misspelt_parameters(self) -> None:
        """Warn of near misses only: a parameter file may rightly hold other nodes' parameters too."""
        declared = self.get_parameters_by_prefix("")
        for name in self._parameter_overrides.keys() - declared.keys():  # rclpy has no public way to them
            if close := difflib.get_close_matches(name.lower(), declared, n=1, cutoff=0.8):
                self.problems.add(f"parameter '{name}' is unknown, and ignored; did you mean '{close[0]}'?")

    def robot_parameter(self, site: Site) -> str:
        """Declare `robot`, and return the one robot of the site that this node serves."""
        name = self.parameter("robot", "", "Which of the site's robots this is, if it has several.")
        return site.robot_named(name)

    def site_parameter(self) -> tuple[Path, Site]:
        """Declare `site`, and load the file."""
        name = self.parameter("site", "", "The site file, which describes the room and the robots.")
        if not name:
            raise InputError(
                "parameter 'site' is not set; give the path of a site file (config/site.yaml is an example)"
            )
        path = Path(name).expanduser()
        return path, load_site(path)

    def listen(
        self, kind: str, topic: str, handle: Callable[[Any], None], *, expected: bool = True, qos: Any = 200
    ) -> Any:
        """Subscribe and watch for silence. Given a depth as `qos`, it hears reliable and best-effort publishers."""
        name = self.resolve_topic_name(topic)
        watch = self._watches.setdefault(name, _Watch(expected, time.monotonic()))

        def receive(message: Any) -> None:
            watch.last, watch.count = time.monotonic(), watch.count + 1
            try:
                handle(message)
            except InputError as error:
                self.problems.add(f"{name}: {error}")

        if isinstance(qos, int):
            qos = QoSProfile(depth=qos, reliability=ReliabilityPolicy.BEST_EFFORT)
        return self.create_subscription(message_type(kind), topic, receive, qos)

    def listen_to(self, source: Input, take: Callable[[Message], None], namespace: str = "") -> None:
        """Subscribe to a topic of measurements."""

        def handle(message: Any) -> None:
            for decoded in source.decode(message):
                take(decoded)

        qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL) if source.latched else 200
        self.listen(
            source.kind, in_namespace(namespace, source.topic), handle, expected=source.expected, qos=qos
        )

    def serve(self, name: str, handle: Callable[[], str]) -> None:
        """Offer a `std_srvs/Trigger`. `handle` returns what it did, or raises the reason why not."""

        def reply(_: Any, response: Any) -> Any:
            try:
                response.success, response.message = True, handle()
            except InputError as error:
                response.success, response.message = False, str(error)
            return response

        self.create_service(Trigger, name, reply)

    def now(self) -> float:
        """Return the ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def health(self) -> tuple[bool, str, dict[str, object]]:
        """Return whether the node is doing its job, a phrase that says how, and figures."""
        return True, "running", {}

    def _report(self) -> None:
        now = time.monotonic()
        counts = self.problems.counts.copy()
        self._current = {reason: when for reason, when in self._current.items() if now - when < SILENCE}
        self._logged = {reason: when for reason, when in self._logged.items() if now - when < 60}
        self._current |= dict.fromkeys(counts - self._reported, now)
        self._reported = counts
        warnings = list(self._current)
        warnings += [
            f"nothing heard on {topic}; check its publisher and the remapping"
            for topic, watch in self._watches.items()
            if watch.expected and now - watch.last > SILENCE
        ]
        if self.now() == 0:
            warnings.append("use_sim_time is set, but /clock is silent; play the bag with --clock")
        for warning in warnings:
            if warning not in self._logged:
                self._logged[warning] = now
                self.get_logger().warning(warning)

        working, summary, figures = self.health()
        figures |= {f"messages on {topic}": watch.count for topic, watch in self._watches.items()}
        figures |= counts
        report = encode.stamped("diagnostic_msgs/msg/DiagnosticArray", self.now(), "")
        report.status = [
            DiagnosticStatus(
                level=DiagnosticStatus.OK if working and not warnings else DiagnosticStatus.WARN,
                name=self.get_fully_qualified_name().lstrip("/"),
                message=" | ".join([summary, *warnings[:8]]),
                hardware_id="hybridloc",
                values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
            )
        ]
        self._diagnostics.publish(report)


def run(make: Callable[[], ReportingNode]) -> None:
    """Spin a node until Ctrl-C. A bad parameter or file ends it with one line and status 1."""
    # Our own handler lets the callback in progress finish, however many signals launch sends.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    program = Path(sys.argv[0]).stem
    usage = f"usage: {program} --ros-args -p NAME:=VALUE ... [--params-file FILE]; see docs/nodes.md"
    if {"-h", "--help"} & set(sys.argv):
        print(usage)
        return
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # noqa: BLE001  # rclpy's own error types differ between releases
        sys.exit(f"{program}: {str(error).partition(', at ')[0]}\n{usage}")
    try:
        node = make()
    except InputError as error:
        # No shutdown here: on Kilted it would tear down the half-built node.
        sys.exit(f"{program}: {error}")
    node.note_misspelt_parameters()
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stop.is_set():
            try:
                executor.spin_once(timeout_sec=0.2)
            except Exception as error:  # noqa: BLE001  # a robot is better off with a node that limps on
                node.problems.add(f"internal error ({type(error).__name__}); please report it, with the log")
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=60)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        node.destroy_node()
        rclpy.shutdown()
