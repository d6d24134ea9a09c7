"""A measurement joined with the geometry that gives it meaning."""

from dataclasses import dataclass

FIXED = -1  # as a target: the map, not a robot


@dataclass(frozen=True, eq=False)
class Observation:
    """What one robot measured of the map or of another robot."""

    time: float
    observer: int
    target: int
