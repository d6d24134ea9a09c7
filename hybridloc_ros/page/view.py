"""One instant of a localizer, as the page draws it. A view travels as JSON."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from hybridloc_ros.errors import InputError

# A source's possible healths, worst first.
HEALTHS = ("at fault", "reads long", "reads short", "missing", "ok", "silent")


class RobotView(NamedTuple):
    """One robot, from above."""

    name: str
    status: str
    position: list[float] | None = None  # x, y, z
    heading: float | None = None
    covariance: list[float] | None = None  # xx, xy, yy
    measuring: list[str] | None = None  # the sources that the robot has just measured


class SourceView(NamedTuple):
    """One row of the table of sources."""

    name: str  # as a `Fault` names it
    health: str
    rate: float | None = None  # readings a second
    residual: float | None = None  # the recent median of measured less predicted, in `unit`
    unit: str = "m"
    offset: float | None = None  # metres, beyond the offset in the site file


class Advice(NamedTuple):
    """Something that is amiss, and what to do about it."""

    subject: str
    text: str


@dataclass(frozen=True)
class View:
    """All that the page shows of one instant, apart from the site."""

    time: float
    site: str  # the `fingerprint` of the site in use
    robots: list[RobotView]
    sources: list[SourceView]
    faults: list[Advice]

    def to_json(self) -> str:
        """Spell the view on one line. The rows become lists."""
        return to_json(vars(self))

    @classmethod
    def from_json(cls, text: str) -> "View":
        """Read and check a view from another process."""
        try:
            given = json.loads(text)
            return cls(
                _number(given["time"]),
                str(given["site"]),
                [_robot(*row) for row in given["robots"]],
                [_source(*row) for row in given["sources"]],
                [Advice(str(subject), str(cause)) for subject, cause in given["faults"]],
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(
                "a message is no localizer's view; run the same release on every node"
            ) from error


def to_json(value: object) -> str:
    """Spell a value as compact ASCII."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False)


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number


def _optional(value: Any) -> float | None:
    return None if value is None else _number(value)


def _robot(name: Any, status: Any, position: Any, heading: Any, covariance: Any, measuring: Any) -> RobotView:
    if position is None:
        return RobotView(str(name), str(status))
    (x, y, z), (xx, xy, yy) = map(_number, position), map(_number, covariance)
    return RobotView(
        str(name), str(status), [x, y, z], _optional(heading), [xx, xy, yy], [*map(str, measuring)]
    )


def _source(name: Any, health: Any, rate: Any, residual: Any, unit: Any, offset: Any) -> SourceView:
    if health not in HEALTHS:
        raise ValueError(health)
    return SourceView(str(name), health, _optional(rate), _optional(residual), str(unit), _optional(offset))
