"""Where every beacon, marker and sensor is, from the site, the static transforms and the calibration."""

import math
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.biases import Biases
from hybridloc_ros.localization.mounts import Mounts
from hybridloc_ros.measurements import Calibration, MarkerFrame, Range, Sighting, StaticTransform
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.observation import FIXED, Observation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Site


class Scene:
    """Turns measurements into observations, and counts those that it cannot.

    Robots are numbered in the order of `robots`, which names the ones to localize; all by default.
    """

    def __init__(self, site: Site, robots: Collection[str] = (), problems: Problems | None = None) -> None:
        self.site = site
        self.robots = list(robots or site.robots)
        self.problems = problems or Problems()
        self.biases = Biases(site, self.robots)
        self.markers = {name: marker for name, marker in site.markers.items() if not marker.visual}
        self._bodies = [site.robots[name] for name in self.robots]
        numbered = list(enumerate(self._bodies))
        self._marker_owners = {name: index for index, body in numbered for name in body.markers}
        self.mounts = Mounts(self._bodies, self.problems)
        corners = [
            *(b.position for b in site.beacons.values()),
            *([] if site.bounds is None else site.bounds),
        ]
        self._farthest = 100.0 + 2 * float(np.linalg.norm(np.ptp(corners, axis=0))) if corners else 1000.0

    def learn(self, message: StaticTransform | Calibration) -> None:
        """Take in a static transform or a calibration."""
        self.mounts.learn(message)
        if isinstance(message, Calibration):
            self.markers = {
                name: marker.moved(message.map_from_visual) if marker.visual else marker
                for name, marker in self.site.markers.items()
            }

    def observations(self, measurement: Range | MarkerFrame) -> list[Observation]:
        """Return what is usable in a measurement."""
        makers: list[Callable[[], Observation]]
        if isinstance(measurement, Range):
            makers = [partial(self._range_view, measurement)]
        else:
            makers = [partial(self._marker_view, measurement, sighting) for sighting in measurement.sightings]
        observations = []
        for make in makers:
            try:
                observations.append(make())
            except InputError as error:
                self.problems.add(str(error))
        return observations

    def height(self, robot: int) -> float | None:
        """Return the fixed height of the robot's centre on a planar site, else None."""
        return self._bodies[robot].height + float(self.mounts.centre(robot)[2]) if self.site.planar else None

    def range_sigma(self, robot: int) -> float:
        """Return the noise of the robot's noisiest range sensor, or zero if it has none."""
        return max((sensor.sigma for sensor in self._bodies[robot].range_sensors.values()), default=0.0)

    def _range_view(self, reading: Range) -> RangeObservation:
        if reading.sensor not in self.mounts.sensor_owners:
            raise _unknown("range sensor", reading.sensor, self.mounts.sensor_owners)
        observer = self.mounts.sensor_owners[reading.sensor]
        if not 0 < reading.distance < self._farthest:
            raise InputError(
                f"a range to '{reading.beacon}' is not between 0 and {self._farthest:.0f} m; ranges must be in metres"
            )
        if beacon := self.site.beacons.get(reading.beacon):
            target, point = FIXED, beacon.position
            distance = max(reading.distance - beacon.offset, 0.0) / beacon.scale
        elif self.mounts.sensor_owners.get(reading.beacon, observer) != observer:
            target, point = (
                self.mounts.sensor_owners[reading.beacon],
                self.mounts.sensor_lever(reading.beacon, reading.time),
            )
            distance = reading.distance
        elif reading.beacon in self.site.unplaced_beacons:
            raise InputError(f"beacon '{reading.beacon}' has no position yet; `hybridloc calibrate` finds it")
        else:
            raise _unknown("beacon", reading.beacon, self.site.beacons)
        sigma = self._bodies[observer].range_sensors[reading.sensor].sigma
        return RangeObservation(
            time=reading.time,
            observer=observer,
            target=target,
            sensor=reading.sensor,
            beacon=reading.beacon,
            lever=self.mounts.sensor_lever(reading.sensor, reading.time),
            point=point,
            distance=distance,
            sigma=sigma,
        )

    def _marker_view(self, frame: MarkerFrame, sighting: Sighting) -> MarkerObservation:
        if frame.camera not in self.mounts.camera_owners:
            raise _unknown("camera", frame.camera, self.mounts.camera_owners)
        observer, name = self.mounts.camera_owners[frame.camera], sighting.marker
        if not 1e-3 < math.hypot(*sighting.position) < self._farthest:
            raise InputError(
                f"marker '{name}' is not between 0 and {self._farthest:.0f} m away; check its size"
            )
        if sighting.rotation is not None and not np.isfinite(sighting.rotation).all():
            raise InputError(f"the orientation of marker '{name}' is not a number")
        if name in self.markers:
            target, marker = FIXED, self.markers[name]
        elif name in self.site.markers:
            raise InputError("markers in the visual frame are unused until a calibration arrives")
        elif self._marker_owners.get(name, observer) != observer:
            target = self._marker_owners[name]
            marker = self._bodies[target].markers[name].moved(Pose(-self.mounts.centre(target)))
        elif name in self.site.unplaced_markers:
            raise InputError(f"marker '{name}' has no position yet; `hybridloc calibrate` finds it")
        else:
            raise _unknown("marker", name, self.site.markers)
        optics, mount = (
            self._bodies[observer].cameras[frame.camera],
            self.mounts.camera_mount(frame.camera, frame.time),
        )
        return MarkerObservation(
            frame.time + optics.time_offset, observer, target, frame.camera, optics, mount, marker, sighting
        )


def _unknown(kind: str, name: str, known: Collection[str]) -> InputError:
    return InputError(f"unknown {kind} '{name}'; add it to the site file, which has: {listed(known)}")
