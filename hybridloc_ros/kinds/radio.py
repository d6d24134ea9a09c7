"""What the kinds share that a robot's range sensor measures of a beacon."""

from dataclasses import replace
from typing import Any, TypeVar

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds.kind import Kind
from hybridloc_ros.measurements import Measurement
from hybridloc_ros.site.description import Landmark

_M = TypeVar("_M", bound=Measurement)
_O = TypeVar("_O", bound=Observation)


class RadioKind(Kind[_M, _O]):
    """Its measurements and observations name a `beacon`, and its observations have that beacon's `point`."""

    section, noun, starts = "range_sensors", "range sensor", True

    def heard(self, measurement: Any) -> list[Landmark]:
        """Name the beacon."""
        return [Landmark("beacon", measurement.beacon)]

    def landmarks(self, observation: Any) -> dict[Landmark, Array]:
        """Return the beacon, with its place."""
        return {Landmark("beacon", observation.beacon): observation.point}

    def aimed(self, observation: Any, landmark: Landmark, place: Array) -> Any:  # noqa: ARG002
        """Move the beacon."""
        return replace(observation, point=place)
