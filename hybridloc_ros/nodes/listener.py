"""Subscriptions that adapt to their publishers, and that a node can read in batches."""

import importlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from hybridloc_ros.errors import InputError
from hybridloc_ros.messages.px4 import SENSOR_COMBINED
from hybridloc_ros.messages.topics import RANGE
from hybridloc_ros.problems import Problems

DEPTH = 1000  # messages: more than arrive between two batches

Handler = Callable[[Any], None]


@cache
def message_type(kind: str) -> Any:
    """Import a message class by a name such as `sensor_msgs/msg/Range`."""
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"its type {kind} is not installed; source the workspace that has {package}"
        ) from error


def blank_message(kind: str) -> Any:
    """Return a new message of a type."""
    return message_type(kind)()


def waiting(subscription: Any, most: int = DEPTH) -> Iterator[tuple[Any, float]]:
    """Take a subscription's messages, each with the system time of its arrival: zero if the middleware has none."""
    with subscription.handle:  # rclpy has no `take` like rclcpp's, so this is what its executor calls
        for _ in range(most):
            if not (taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)):
                return
            yield taken[0], (taken[1].get("received_timestamp") or 0) / 1e9


class Gate(MutuallyExclusiveCallbackGroup):
    """Subscriptions that wake the node only while `open`. A wake-up costs rclpy several times what a message does."""

    def __init__(self, on_wake: Callable[[], None] = lambda: None) -> None:
        super().__init__()
        self.open, self.on_wake = False, on_wake

    def can_execute(self, entity: Any) -> bool:
        """Keep the subscriptions out of the executor's wait set while closed."""
        return self.open and bool(super().can_execute(entity))


@dataclass(frozen=True)
class Listening:
    """How a topic is heard. Best-effort hears every publisher, so that is where a volatile one starts."""

    expected: bool = True  # whether silence is worth a warning
    sparse: bool = False  # warn only if there is no publisher: most detectors are silent on an empty image
    depth: int = DEPTH
    latched: bool = False
    any_type: bool = False  # take the type that the publisher has
    large: bool = False  # match the publisher's reliability: best-effort loses an image with any fragment
    gate: Gate | None = None
    wanted: Callable[[bytes], bool] | None = None  # judges a message before the cost of deserializing it


class Listener:
    """One topic. `handler_for` returns what to do with the messages of a type, or raises why they are of no use."""

    def __init__(
        self,
        node: Any,
        problems: Problems,
        topic: str,
        kind: str,
        handler_for: Callable[[str], Handler],
        how: Listening,
    ) -> None:
        self.name, self.how, self.count = node.resolve_topic_name(topic), how, 0
        self.age = 0.0  # seconds for which the message in hand has waited, if the middleware tells
        self.refusal = ""  # why the publisher's type cannot be read
        self._node, self._problems, self._topic, self._handler_for = node, problems, topic, handler_for
        self._usual = self._kind = kind
        self._reliable = how.latched
        self._subscription: Any = None
        self._subscribe()
        self.refusal = ""  # the site may describe another type, whose publisher is yet to come
        self._reviewed = 0

    def drain(self) -> None:
        """Handle the messages that are waiting."""
        if self._subscription is None:
            return
        for message, arrival in waiting(self._subscription, self.how.depth):
            age = time.time() - arrival
            self.age = age if 0 < age < 1 else 0.0
            self._receive(message)
        self.age = 0.0

    def review(self) -> None:
        """Subscribe anew, if the publishers call for another type or reliability."""
        silent, self._reviewed = self.count == self._reviewed, self.count
        if not (self.how.large or (self.how.any_type and silent)):
            return
        if not (publishers := self._node.get_publishers_info_by_topic(self._topic)):
            return
        kind, reliable = self._kind, self._reliable
        if self.how.any_type and kind not in (kinds := {each.topic_type for each in publishers}):
            kind = min(kinds)
        if self.how.large:
            reliable = all(each.qos_profile.reliability == ReliabilityPolicy.RELIABLE for each in publishers)
        if (kind, reliable) != (self._kind, self._reliable) or not (self._subscription or self.refusal):
            self._kind, self._reliable = kind, reliable
            self._subscribe()

    def _subscribe(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self.refusal = None, ""
        try:
            message_class = message_type(self._kind)
            self._handle = self._handler_for(self._kind)
        except InputError as error:
            self.refusal = f"{self.name}: {error}"
            return
        qos = QoSProfile(
            depth=self.how.depth,
            reliability=ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if self.how.latched else DurabilityPolicy.VOLATILE,
        )
        # A driver's own type may have no stamp. Such a message is dated on arrival, so it is taken at once.
        gate = self.how.gate if self._kind in (self._usual, SENSOR_COMBINED) else None
        raw = self._kind == RANGE or bool(self.how.wanted)
        self._subscription = self._node.create_subscription(
            message_class, self._topic, self._wake, qos, callback_group=gate, raw=raw
        )

    def _wake(self, message: Any) -> None:
        self._receive(message)
        if self.how.gate:
            self.how.gate.on_wake()

    def _receive(self, message: Any) -> None:
        self.count += 1
        if self.how.wanted and not self.how.wanted(message):
            return
        try:
            self._handle(_deserialized(message, self._kind) if isinstance(message, bytes) else message)
        except InputError as error:
            self._problems.add(f"{self.name}: {error}")


def _deserialized(data: bytes, kind: str) -> Any:
    """Pad the data, since Humble's Range lacks the last field, `variance`, for which zero means unknown."""
    try:
        return deserialize_message(data + bytes(4), message_type(kind))
    except Exception as error:  # rclpy's own error types differ between releases
        raise InputError(
            f"a message is not a {kind}; check that its publisher uses the same message definition"
        ) from error
