"""A recording in memory, whatever it was read from."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.kinds import Kind
from hybridloc_ros.measurements import Message

NOTE = "note: "  # starts a remark on a recording that has nothing wrong with it
_BATCH = 2048  # messages that exist as objects at one time


def unlisted(kind: Kind[Any, Any], which: str) -> str:
    """Phrase the note on a device that was recorded, but that the site does not list."""
    mend = f"to use it, list it under the robot's `{kind.section}` in the site file"
    return f"{NOTE}the {kind.noun} {which} is left out; {mend}"


class Topic(NamedTuple):
    """One topic of a recording."""

    name: str
    kind: str
    messages: int
    duration: float  # of the whole recording, in seconds


class Stream(NamedTuple):
    """Messages that are kept as columns. As objects they would take ten times the memory."""

    times: Array  # (n,) in any order
    make: Callable[[Array], Iterable[Message]]  # those with the given indices

    @classmethod
    def of(cls, messages: Sequence[Message]) -> "Stream":
        """Wrap objects. One with no time, such as a calibration, stays behind the message that it followed."""
        time, times = -math.inf, []
        for message in messages:
            time = getattr(message, "time", time)
            times.append(time)
        return cls(np.array(times), lambda rows: [messages[row] for row in rows.tolist()])


class Messages(Sequence[Message]):  # noqa: PLW1641  # like a list, it has no hash
    """Several streams, merged in time order. Objects are made as they are asked for."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self.streams = streams
        self._starts = np.cumsum([0, *(len(stream.times) for stream in streams)])
        self._order = np.argsort(np.concatenate([[], *(stream.times for stream in streams)]), kind="stable")

    def __len__(self) -> int:
        return len(self._order)

    def __iter__(self) -> Iterator[Message]:
        for start in range(0, len(self), _BATCH):
            yield from self[start : start + _BATCH]

    @overload
    def __getitem__(self, index: int) -> Message: ...

    @overload
    def __getitem__(self, index: slice) -> list[Message]: ...

    def __getitem__(self, index: int | slice) -> Message | list[Message]:
        wanted = np.atleast_1d(self._order[index])
        owners = np.searchsorted(self._starts, wanted, side="right") - 1
        made = {
            owner: iter(self.streams[owner].make(wanted[owners == owner] - self._starts[owner]))
            for owner in set(owners.tolist())
        }
        messages = [next(made[owner]) for owner in owners.tolist()]
        return messages if isinstance(index, slice) else messages[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def after(self, first: Message) -> "Messages":
        """Return these messages, led by one that has no time."""
        return Messages([Stream.of([first]), *self.streams])


class Recording:
    """Messages in time order, and the truth apart from them so that no estimator can be given it.

    The truth is by robot: rows of time, x, y, z, qx, qy, qz, qw.
    """

    def __init__(self, messages: Iterable[Message], truth: dict[str, Array] | None = None) -> None:
        self.messages = messages if isinstance(messages, Messages) else Messages([Stream.of(list(messages))])
        self.truth = truth or {}
