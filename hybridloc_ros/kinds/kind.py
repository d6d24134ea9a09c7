"""What a kind of measurement has to provide. docs/development.md adds one, step by step."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds.columns import Column
from hybridloc_ros.measurements import Measurement
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.topics import Input, ros_name
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Device, Landmark, Robot
from hybridloc_ros.site.places import Places, unknown
from hybridloc_ros.site.reading import SECTIONS
from hybridloc_ros.site.yaml_entry import Entry

_M = TypeVar("_M", bound=Measurement)
_O = TypeVar("_O", bound=Observation)


class Line(NamedTuple):
    """A bearing as FLORIS takes it: from a place in the map toward a robot's centre."""

    origin: Array
    direction: Array
    sigma: float


class Kind(Generic[_M, _O]):
    """A subclass sets the attributes, and overrides the methods whose defaults do not suit it."""

    title = "measurements of no known kind"  # in the plural, as users read it
    measurement: type[_M]
    observation: type[_O] | None = None  # None for a kind that drives the motion model
    starts = False  # whether it helps to find a robot from one instant's readings, with all biases at zero

    # The site file
    section = ""  # the key under which a robot lists such devices
    noun = "sensor"  # one of them, as users read it
    read_device: Callable[[Entry], Device] | None = None  # for a section that no other kind has brought
    optional = False  # a recorded device that the site does not list draws only a note

    # CSV files, and `Localizer`'s arguments
    file: str
    columns: tuple[Column, ...]  # those after `time`. The first names the device.
    batched = False  # the rows of one device with one time are one measurement, which `joined` makes

    def of_row(self, time: float, *values: Any) -> _M:
        """Make a measurement from the values of its columns."""
        return self.measurement(time, *values)

    def rows(self, measurement: _M) -> Iterable[Sequence[Any]]:
        """Return the values of the columns, for each row that a measurement takes."""
        return [
            [getattr(measurement, field.name) for field in fields(measurement)[1 : 1 + len(self.columns)]]
        ]

    def joined(self, rows: Sequence[_M]) -> _M:
        """Make one measurement of a `batched` kind's rows."""
        raise NotImplementedError

    def check(self, measurement: _M) -> None:
        """Raise an `InputError` for arguments that are each well formed, and still make no measurement."""

    # ROS messages
    message = ""  # the type on its topics; none if it travels on another kind's
    usual_topic: str

    def topic(self, robot: Robot, device: str) -> str:
        """Return the topic of one device."""
        devices = robot.sections[self.section]
        usual = self.usual_topic if len(devices) == 1 else f"{self.usual_topic}/{ros_name(device)}"
        return devices[device].topic or usual

    def inputs(self, name: str, robot: Robot) -> list[Input]:  # noqa: ARG002
        """List the topics on which a robot's devices send it."""
        return [
            Input(self.topic(robot, device), self.message, partial(self.decode, device=device))
            for device in robot.sections.get(self.section, ())
            if self.message
        ]

    def decode(self, message: Any, device: str) -> Sequence[Measurement]:
        """Read a message of the usual type."""
        raise NotImplementedError

    def encode(self, measurement: _M, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        """Return the topic and the message that `decode` would read a measurement from."""
        raise NotImplementedError

    # Estimation
    def owner(self, measurement: _M, places: Places) -> int:
        """Return the number of the robot that made a measurement."""
        owners = places.owners(self.section)
        if measurement.source not in owners:
            raise unknown(self.noun, measurement.source, owners)
        return owners[measurement.source]

    def observe(self, measurement: _M, robot: int, places: Places) -> list[Observation]:
        """Screen a robot's measurement and join it with the geometry, or raise an `InputError` that says why not."""
        raise NotImplementedError

    def sphere(self, observation: _O) -> RangeObservation | None:  # noqa: ARG002
        """Return the distance that an observation gives whatever the robot's attitude, if it gives one."""
        return None

    def line(self, observation: _O, rotation: Array) -> Line | None:  # noqa: ARG002
        """Return the bearing that an observation of the map gives if the robot has this rotation, if it gives one."""
        return None

    def aged(self, observation: _O, metres: float, radians: float) -> _O:  # noqa: ARG002
        """Return an observation as it stands once the robot may have moved and turned by so much."""
        return replace(observation, slack=math.hypot(observation.slack, metres))

    def least_travel(self, earlier: _O, later: _O) -> float | None:  # noqa: ARG002
        """Return how far the robot has surely moved between two readings of one link, if they tell."""
        return None

    # Beacons and markers
    def heard(self, measurement: _M) -> Sequence[Landmark]:  # noqa: ARG002
        """Name the other ends of a measurement. They may be on other robots, or not in the site at all."""
        return ()

    def keeping(self, measurement: _M, wanted: Callable[[Landmark], bool]) -> _M | None:
        """Return the part of a measurement whose other ends are wanted."""
        return measurement if all(map(wanted, self.heard(measurement))) else None

    def landmarks(self, observation: _O) -> Mapping[Landmark, Array]:  # noqa: ARG002
        """Return the other ends of an observation, each with its place in the target's frame."""
        return {}

    def aimed(self, observation: _O, landmark: Landmark, place: Array) -> _O:
        """Return an observation with one of its `landmarks` elsewhere, and that one on the target."""
        raise NotImplementedError


KINDS: list[Kind[Any, Any]] = []


def register(*kinds: Kind[Any, Any]) -> None:
    """Make kinds known to everything that reads, writes or uses measurements."""
    KINDS.extend(kinds)
    SECTIONS.update({kind.section: kind.read_device for kind in kinds if kind.read_device})
    _kind_of_type.cache_clear()


def kind_of(thing: object) -> Kind[Any, Any]:
    """Return the record of a measurement or an observation. Anything else has the plain defaults."""
    return _kind_of_type(thing.__class__)  # type: ignore[arg-type]


@cache
def _kind_of_type(own: type) -> Kind[Any, Any]:
    return next((k for k in KINDS if k.measurement in own.__mro__ or k.observation in own.__mro__), Kind())


def sensor_inputs(name: str, robot: Robot) -> list[Input]:
    """List the topics of all that a robot measures."""
    return [source for kind in KINDS for source in kind.inputs(name, robot)]
