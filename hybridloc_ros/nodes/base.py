"""What all the nodes share: checked parameters, watched topics, diagnostics and a clean exit."""

import difflib
import itertools
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from hybridloc_ros.errors import InputError, suggestion
from hybridloc_ros.measurements import Message
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.topics import TRANSFORMS, Input, in_namespace
from hybridloc_ros.nodes.deadline import deadline
from hybridloc_ros.nodes.diagnostics import Diagnostics, Health
from hybridloc_ros.nodes.listener import Gate, Handler, Listener, Listening, blank_message, message_type
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_TICKS = 4  # per second
_LEAVING = 3  # seconds: launch reports an error after 5

_T = TypeVar("_T", bool, float, int, str)

encode = Encoder(blank_message)


class ReportingNode(Node):
    """A node that survives bad input, counts it, and says so in its log and on `/diagnostics`."""

    def __init__(self, name: str) -> None:
        self._events = Gate()
        super().__init__(name)
        self.problems = Problems()
        self.diagnostics = Diagnostics(self, self.problems)
        self.listeners: list[Listener] = []
        self.exit_status: int | None = None  # set to end the node
        # On the steady clock, so that a missing /clock is reported too.
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._tick_numbers = itertools.count(1)
        self.create_timer(1 / _TICKS, self._tick, clock=self.steady_clock)

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Look at its QoS events only now and then: in every wait set they would cost as much as all else."""
        return super().create_publisher(*arguments, **{"callback_group": self._events, **options})

    def destroy_node(self) -> None:
        """Leave DDS, or else end the process. A subclass finishes its own work before it calls this."""
        with deadline(_LEAVING, self.exit_status or 0):
            self.leave()

    def leave(self) -> None:
        """Free all that holds DDS. This may hang, so it runs under a deadline."""
        super().destroy_node()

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
        for name in (
            self._parameter_overrides.keys() - declared.keys()
        ):  # rclpy has no public access to the overrides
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
                "parameter 'site' is not set; give the path of a site file (`hybridloc init` drafts one)"
            )
        path = Path(name).expanduser()
        return path, load_site(path)

    def listen(self, kind: str, topic: str, handle: Handler, **how: Any) -> Listener:
        """Subscribe, and watch for silence. `how` takes the fields of `Listening`."""
        self.listeners.append(Listener(self, self.problems, topic, kind, lambda _: handle, Listening(**how)))
        return self.listeners[-1]

    def listen_to(
        self, source: Input, take: Callable[[Message], None], namespace: str = "", gate: Gate | None = None
    ) -> Listener:
        """Subscribe to a topic of measurements, in whichever type its publisher has."""
        simulated = self.get_parameter("use_sim_time").value

        def handler_for(kind: str) -> Handler:
            decode = source.decoder(kind, lambda part: message_type(part).get_fields_and_field_types())

            def handle(message: Any) -> None:
                for decoded in decode(message, self.now() - (0 if simulated else listener.age)):
                    take(decoded)

            return handle

        markers = source.kind == TRANSFORMS
        how = Listening(expected=source.expected, sparse=markers, any_type=source.any_type, gate=gate)
        if source.latched:
            how = replace(how, latched=True, depth=100)
        topic = in_namespace(namespace, source.topic)
        listener: Listener = Listener(self, self.problems, topic, source.kind, handler_for, how)
        self.listeners.append(listener)
        return listener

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

    def health(self) -> Health:
        """Return how the node is doing."""
        return Health()

    def on_tick(self) -> None:
        """Do what is due a few times in each real second."""

    def _tick(self) -> None:
        for listener in self.listeners:
            listener.review()
        self.on_tick()
        number = next(self._tick_numbers)
        self._events.open = number % (10 * _TICKS) == 0
        if number % _TICKS == 0:
            self.diagnostics.report(self.now(), self.health(), self.listeners)


def run(make: Callable[[], ReportingNode]) -> None:
    """Spin a node until Ctrl-C. A bad parameter or file ends it with one line and status 1."""
    # Our own handler lets the callback in progress finish, however many signals launch sends.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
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
        while not signals and node.exit_status is None:
            try:
                executor.spin_once()  # the node's tick bounds the wait
            except Exception as error:  # noqa: BLE001  # a robot is better off with a node that limps on
                node.problems.add(f"internal error ({type(error).__name__}); please report it, with the log")
                node.get_logger().error(traceback.format_exc(), throttle_duration_sec=60)
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        executor.shutdown()  # left to the garbage collector, it may print a traceback
        node.destroy_node()
        rclpy.shutdown()
    if node.exit_status:
        sys.exit(node.exit_status)
