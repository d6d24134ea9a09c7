"""Where every beacon, marker and sensor is, from the site, the static transforms and the calibration."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from functools import singledispatch

import numpy as np

from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import (
    Calibration,
    Fault,
    MarkerFrame,
    Measurement,
    Range,
    RangeDifference,
    Sighting,
    StaticTransform,
)
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Beacon, Site
from hybridloc_ros.site.mounts import Mounts

_REFUSALS = 8


class Scene:
    """Turns measurements into observations, and counts those that it cannot.

    Robots are numbered in the order of `robots`, which names the ones to localize; all by default.
    """

    def __init__(self, site: Site, robots: Collection[str] = (), problems: Problems | None = None) -> None:
        self.site = site
        self.robots = list(robots or site.robots)
        self.problems = problems or Problems()
        self.markers = {name: marker for name, marker in site.markers.items() if not marker.visual}
        self.bodies = [site.robots[name] for name in self.robots]
        numbered = list(enumerate(self.bodies))
        self.marker_owners = {name: index for index, body in numbered for name in body.markers}
        self.sensor_sigmas = {name: s.sigma for body in self.bodies for name, s in body.range_sensors.items()}
        self.too_long = Counter[str]()  # by sensor: how many ranges in a row were beyond the site
        self.mounts = Mounts(self.bodies, self.problems)
        corners = [
            *(b.position for b in site.beacons.values()),
            *([] if site.bounds is None else site.bounds),
        ]
        self.middle = np.mean(corners or [m.position for m in site.markers.values()] or [np.zeros(3)], axis=0)
        self.farthest = 100.0 + 2 * float(np.linalg.norm(np.ptp(corners, axis=0))) if corners else 1000.0

    def learn(self, message: StaticTransform | Calibration) -> None:
        """Take in a static transform or a calibration."""
        self.mounts.learn(message)
        if isinstance(message, Calibration):
            self.markers = {
                name: marker.moved(message.map_from_visual) if marker.visual else marker
                for name, marker in self.site.markers.items()
            }

    def observations(self, measurement: Measurement) -> list[Observation]:
        """Return what is usable in a measurement."""
        try:
            return observe(measurement, self)
        except InputError as error:
            self.problems.add(str(error))
            return []

    def refused(self, robot: int) -> tuple[Fault, ...]:
        """Name a robot's range sensors of which nothing reaches an estimator any more."""
        cause = "its ranges are far longer than the site; they must be in metres"
        return tuple(
            Fault(f"range sensor '{name}'", cause)
            for name, count in self.too_long.items()
            if count >= _REFUSALS and self.mounts.sensor_owners[name] == robot
        )

    def height(self, robot: int) -> float | None:
        """Return the fixed height of the robot's centre on a planar site, else None."""
        return self.bodies[robot].height + float(self.mounts.centre(robot)[2]) if self.site.planar else None

    def range_sigma(self, robot: int) -> float:
        """Return the noise of the robot's noisiest range sensor, or zero if it has none."""
        return max((sensor.sigma for sensor in self.bodies[robot].range_sensors.values()), default=0.0)


@singledispatch
def observe(measurement: Measurement, scene: Scene) -> list[Observation]:
    """Join a measurement with the scene, or raise an `InputError`. Each kind registers its own way."""
    del measurement, scene
    return []


@observe.register
def _range(reading: Range, scene: Scene) -> list[Observation]:
    mounts, observer = scene.mounts, _owner("range sensor", reading.sensor, scene.mounts.sensor_owners)
    if reading.distance >= scene.farthest:
        scene.too_long[reading.sensor] += 1
    else:
        scene.too_long.pop(reading.sensor, None)
    if not 0 < reading.distance < scene.farthest:
        raise InputError(
            f"a range to '{reading.beacon}' is not between 0 and {scene.farthest:.0f} m; "
            "a few are a radio's glitches, but ranges must be in metres"
        )
    target, distance = mounts.sensor_owners.get(reading.beacon, observer), reading.distance
    if target == observer:
        beacon = _beacon(reading.beacon, scene.site)
        target, point, distance = FIXED, beacon.position, max(distance - beacon.offset, 0.0) / beacon.scale
    else:
        point = mounts.sensor_lever(reading.beacon, reading.time)
    lever, sigma = mounts.sensor_lever(reading.sensor, reading.time), scene.sensor_sigmas[reading.sensor]
    # A driver may only add doubt, and only to this reading: `sigma` also sizes the priors of errors that last.
    slack = math.sqrt(max(min(reading.variance, scene.farthest**2) - sigma**2, 0.0))
    ends = reading.time, observer, target, reading.sensor, reading.beacon
    return [RangeObservation(*ends, lever, point, distance, sigma, slack=slack)]


@observe.register
def _difference(reading: RangeDifference, scene: Scene) -> list[Observation]:
    observer = _owner("range sensor", reading.sensor, scene.mounts.sensor_owners)
    names, difference = (reading.beacon, reading.reference), reading.difference
    if names[0] > names[1]:
        names, difference = (names[1], names[0]), -difference
    first, second = (_beacon(name, scene.site) for name in names)
    if first is second:
        raise InputError(f"a range difference has '{reading.beacon}' as its own reference; name two beacons")
    if not abs(difference) < scene.farthest:
        raise InputError(
            f"a range difference is not within {scene.farthest:.0f} m; "
            "a few are a radio's glitches, but they must be in metres"
        )
    lever, sigma = (
        scene.mounts.sensor_lever(reading.sensor, reading.time),
        scene.sensor_sigmas[reading.sensor],
    )
    ends = reading.time, observer, FIXED, reading.sensor, names, lever, (first.position, second.position)
    return [DifferenceObservation(*ends, difference - first.offset + second.offset, sigma)]


@observe.register
def _markers(frame: MarkerFrame, scene: Scene) -> list[Observation]:
    observations: list[Observation] = []
    for sighting in frame.sightings:
        try:
            observations.append(_sighting(frame, sighting, scene))
        except InputError as error:
            scene.problems.add(str(error))
    return observations


def _sighting(frame: MarkerFrame, sighting: Sighting, scene: Scene) -> MarkerObservation:
    site, name = scene.site, sighting.marker
    observer = _owner("camera", frame.camera, scene.mounts.camera_owners)
    if not 1e-3 < math.hypot(*sighting.position.tolist()) < scene.farthest:
        raise InputError(f"marker '{name}' is not between 0 and {scene.farthest:.0f} m away; check its size")
    if sighting.rotation is not None and not math.isfinite(sighting.rotation.sum()):
        raise InputError(f"the orientation of marker '{name}' is not a number")
    if name in scene.markers:
        target, marker = FIXED, scene.markers[name]
    elif name in site.markers:
        raise InputError("markers in the visual frame are unused until a calibration arrives")
    elif (target := scene.marker_owners.get(name, observer)) != observer:
        marker = scene.bodies[target].markers[name].moved(Pose(-scene.mounts.centre(target)))
    elif name in site.unplaced_markers:
        raise InputError(f"marker '{name}' has no position yet; `hybridloc calibrate` finds it")
    else:
        raise _unknown("marker", name, site.markers)
    optics = scene.bodies[observer].cameras[frame.camera]
    mount, time = scene.mounts.camera_mount(frame.camera, frame.time), frame.time + optics.time_offset
    return MarkerObservation(time, observer, target, frame.camera, optics, mount, marker, sighting)


def _owner(kind: str, name: str, owners: Mapping[str, int]) -> int:
    if name not in owners:
        raise _unknown(kind, name, owners)
    return owners[name]


def _beacon(name: str, site: Site) -> Beacon:
    if name in site.beacons:
        return site.beacons[name]
    if name in site.unplaced_beacons:
        raise InputError(f"beacon '{name}' has no position yet; `hybridloc calibrate` finds it")
    raise _unknown("beacon", name, site.beacons)


def _unknown(kind: str, name: str, known: Collection[str]) -> InputError:
    return InputError(f"unknown {kind} '{name}'; add it to the site file, which has: {listed(known)}")
