"""The site as an estimator sees it: what turns measurements into observations."""

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.measurements import Fault, Measurement
from hybridloc_ros.site.places import Places

_REFUSALS = 8


class Scene(Places):
    """Turns measurements into observations, and counts those that it cannot."""

    def observations(self, measurement: Measurement) -> list[Observation]:
        """Return what is usable in a measurement."""
        kind = kind_of(measurement)
        try:
            return kind.observe(measurement, kind.owner(measurement, self), self) if kind.observation else []
        except InputError as error:
            self.problems.add(str(error))
            return []

    def for_snapshots(self, measurement: Measurement) -> bool:
        """Tell whether a snapshot can do anything with a measurement. Count it if only a filter could."""
        kind = kind_of(measurement)
        if kind.observation and not kind.starts:
            self.problems.add(
                f"{kind.title} are unused in snapshots, which learn no bias; tracking uses them"
            )
            return False
        return True

    def refused(self, robot: int) -> tuple[Fault, ...]:
        """Name a robot's range sensors of which nothing reaches an estimator any more."""
        cause = "its ranges are far longer than the site; they must be in metres"
        return tuple(
            Fault(f"range sensor '{name}'", cause)
            for name, count in self.too_long.items()
            if count >= _REFUSALS and self.mounts.sensor_owners[name] == robot
        )

    def range_sigma(self, robot: int) -> float:
        """Return the noise of the robot's noisiest range sensor, or zero if it has none."""
        return max((sensor.sigma for sensor in self.bodies[robot].range_sensors.values()), default=0.0)
