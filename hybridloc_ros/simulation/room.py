"""The simulated room as it really is, and what a robot's sensors measure in it."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.measurements import (
    Calibration,
    ImuSample,
    MarkerFrame,
    Measurement,
    Odometry,
    Range,
    Sighting,
)
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.imu import ImuModel, imu_samples
from hybridloc_ros.simulation.paths import Path, until
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Imu, Marker, Site
from hybridloc_ros.site.reading import load_site

# What the site file does not know, and calibration is to find.
MAP_FROM_VISUAL = Pose.of([0, 0.9, 0.6], [0.5, 0.5, 0.5, 0.5])
CAMERA_MOUNT_ERROR = np.array([0.03, -0.02, 0.0])

# Under a shelf here, only the two nearest beacons are heard.
SHELF_CENTRE, SHELF_RADIUS = np.array([5.2, 2.0]), 0.4
ULTRASOUND_CONE = np.radians(65)
FIELD_OF_VIEW = np.array([0.7, 0.5])  # tangents of the half angles


def example_site() -> Site:
    """Load the site file that describes the room."""
    return load_site(share_folder() / "config" / "site.yaml")


def surveyed_site() -> Site:
    """Return the same room with its markers given in the map, so that it needs no calibration."""
    return replace(example_site(), markers=Room().markers)


@dataclass(frozen=True)
class Faults:
    """How often each thing goes wrong."""

    dropouts: float = 0.05  # the radio packet arrives without its ultrasound
    echoes: float = 0.03  # a range is 1 to 3 m too long
    flips: float = 0.05  # a marker is reported in its other pose


class Room:
    """One robot of a site, by default the first, with one listener and one camera, following `path`."""

    def __init__(
        self,
        site: Site | None = None,
        path: Path | None = None,
        faults: Faults | None = None,
        seed: int = 0,
        robot: str = "",
    ) -> None:
        self.site = site or example_site()
        self.path = path or Drive().pose
        self._faults, self._seed = faults or Faults(), seed
        self.robot = robot or next(iter(self.site.robots))
        body = self.site.robots[self.robot]
        self.sensor, self._listener = next(iter(body.range_sensors.items()))
        self.camera, self._optics = next(iter(body.cameras.items()))
        assert self._listener.mount
        assert self._optics.mount
        self._listener_position = self._listener.mount.position
        uncalibrated = any(marker.visual for marker in self.site.markers.values())
        self.base_from_camera = Pose(CAMERA_MOUNT_ERROR * uncalibrated) @ self._optics.mount
        self.markers = {
            name: marker.moved(MAP_FROM_VISUAL) if marker.visual else marker
            for name, marker in self.site.markers.items()
        }

        self.audible = set(self.site.beacons)
        # The markers at a time, in the map.
        self.visible: Callable[[float], Mapping[str, Marker]] = lambda _: self.markers

    @property
    def calibration(self) -> Calibration:
        """What a perfect calibration would find."""
        lever_arm = self.base_from_camera.inverse().apply(self._listener_position)
        return Calibration(MAP_FROM_VISUAL, self.camera, self.sensor, lever_arm)

    def chirps(self) -> Iterator[Range]:
        """Yield every beacon's chirps for ever, on Cricket's schedule. An unheard one has distance NaN."""
        rng = np.random.default_rng([self._seed, 1])
        names = list(self.site.beacons)
        positions = np.array([beacon.position for beacon in self.site.beacons.values()])
        due = rng.random(len(names))
        while True:
            index = int(due.argmin())
            time = float(due[index])
            due = np.maximum(due, time + 0.045)  # the others keep quiet meanwhile
            due[index] = time + rng.uniform(0.668, 1.332)
            listener = self.path(time).apply(self._listener_position)
            distances = np.linalg.norm(positions - listener, axis=1)
            heard = positions[index, 2] - listener[2] > np.cos(ULTRASOUND_CONE) * distances[index]
            if np.linalg.norm(listener[:2] - SHELF_CENTRE) < SHELF_RADIUS:
                heard = index in distances.argsort()[:2]
            noise, echo, dropout, detour = rng.normal(0, self._listener.sigma), *rng.random(3)
            distance = distances[index] + noise + (1 + 2 * detour) * (echo < self._faults.echoes)
            heard = heard and names[index] in self.audible and dropout >= self._faults.dropouts
            yield Range(time, self.sensor, names[index], float(distance) if heard else np.nan)

    def odometry(self, rate: float = 20.0) -> Iterator[Odometry]:
        """Yield wheel odometry for ever."""
        return wheel_odometry(self.path, self.robot, rate, seed=self._seed)

    def imu(self, model: ImuModel | None = None) -> Iterator[ImuSample]:
        """Yield the samples of the robot's first IMU for ever, or else those of one named "imu" at its base."""
        name, imu = next(iter(self.site.robots[self.robot].imus.items()), ("imu", Imu()))
        return imu_samples(self.path, model, mount=imu.mount, name=name, seed=self._seed)

    def marker_frames(self, rate: float = 10.0) -> Iterator[MarkerFrame]:
        """Yield detections for ever, with the noise that the site file states, without rendering images."""
        rng = np.random.default_rng([self._seed, 3])
        for tick in itertools.count():
            camera_from_map = (self.path(tick / rate) @ self.base_from_camera).inverse()
            sightings = []
            for name, marker in self.visible(tick / rate).items():
                seen = marker.moved(camera_from_map)
                assert seen.rotation is not None
                ray = seen.position / np.linalg.norm(seen.position)
                if (abs(ray[:2]) < FIELD_OF_VIEW * ray[2]).all() and ray @ seen.rotation[:, 2] < -0.3:
                    sightings.append(self._blur(Sighting(name, seen.position, seen.rotation), rng))
            yield MarkerFrame(tick / rate, self.camera, tuple(sightings))

    def measurements(
        self, duration: float, *, markers: bool = True, odometry: bool = True, imu: ImuModel | bool = False
    ) -> Iterator[Measurement]:
        """Yield what the localizer would be given, in time order."""
        streams: list[Iterator[Measurement]] = [(c for c in self.chirps() if np.isfinite(c.distance))]
        if markers:
            streams.append(self.marker_frames())
        if odometry:
            streams.append(self.odometry())
        if imu:
            streams.append(self.imu(None if imu is True else imu))
        return until(duration, *streams)

    def _blur(self, sighting: Sighting, rng: np.random.Generator) -> Sighting:
        assert sighting.rotation is not None
        optics = self._optics
        position = exp(rng.normal(0, optics.bearing_sigma, 3)) @ sighting.position
        position *= rng.normal(1, optics.distance_sigma_ratio)
        rotation = exp(rng.normal(0, optics.orientation_sigma, 3)) @ sighting.rotation
        noisy = replace(sighting, position=position, rotation=rotation)
        return noisy.flipped() if rng.random() < self._faults.flips else noisy
