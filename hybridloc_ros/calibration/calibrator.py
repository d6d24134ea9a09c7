"""Calibrates as the robot drives, and tells the operator what is still lacking."""

import math
from dataclasses import replace

import numpy as np

from hybridloc_ros.calibration.refinement import refine
from hybridloc_ros.calibration.sampler import Sampler
from hybridloc_ros.calibration.self_calibration import FEWEST_POSES, SelfCalibration, self_calibrate
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.timeline import Timeline
from hybridloc_ros.measurements import Calibration, MarkerFrame, Measurement, Message, Range, StaticTransform
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Robot, Site

SAMPLES = 30
_IMAGE_INTERVAL = 0.09  # seconds; closer images cost time and add nothing


class Calibrator:
    """Ties the visual frame to the map through a robot's first camera and first range sensor."""

    def __init__(
        self, site: Site, robot: str, samples: int = SAMPLES, problems: Problems | None = None
    ) -> None:
        body = site.robots[robot]
        if not (body.cameras and body.range_sensors):
            raise InputError(
                f"robot '{robot}' needs a camera and a range sensor in the site file to calibrate"
            )
        self.camera, self.sensor = next(iter(body.cameras)), next(iter(body.range_sensors))
        self._wanted = samples
        self._scene = Scene(site, [robot], problems)
        self._timeline = Timeline(self._scene.problems)
        # In this scene the map is the visual frame and the robot is the bare camera.
        markers = {
            name: replace(marker, visual=False) for name, marker in site.markers.items() if marker.visual
        }
        camera = Robot(cameras={self.camera: replace(body.cameras[self.camera], mount=Pose())})
        self._visual = Scene(Site({}, markers, {robot: camera}), problems=self._scene.problems)
        self.restart()

    def restart(self) -> None:
        """Discard the samples."""
        self._sampler = Sampler(self._scene)
        self._last_image = -math.inf

    def add(self, message: Message) -> None:
        """Take in one message."""
        if isinstance(message, StaticTransform):
            self._scene.learn(message)
        elif isinstance(message, Range | MarkerFrame):
            jumped, measurements = self._timeline.admit(message)
            if jumped:
                self._sampler.forget_time()
                self._last_image = -math.inf
            for measurement in measurements:
                self._take(measurement)

    def solve(self) -> SelfCalibration:
        """Solve with the samples so far.

        Raises:
            InputError: If they do not suffice. The message tells the operator how far it is and what to do.
        """
        samples = self._sampler.samples
        progress = f"{len(samples)} of {self._wanted} samples"
        if len(samples) < min(self._wanted, 3 * FEWEST_POSES):
            raise InputError(f"{progress}: {self._advice()}")
        prior = (
            self._scene.mounts.camera_mount(self.camera)
            .inverse()
            .apply(self._scene.mounts.sensor_lever(self.sensor))
        )
        try:
            result = self_calibrate(
                [sample.position for sample in samples],
                [sample.visual_from_camera.rotation for sample in samples],
                [sample.visual_from_camera.position for sample in samples],
                lever_arm=prior,
            )
        except InputError as error:
            raise InputError(f"{progress}: {error}") from error
        if len(result.unobservable) > 1:
            raise InputError(f"{progress}: the lever arm is not observed yet; turn both left and right")
        if len(samples) < self._wanted:
            raise InputError(f"{progress}: {self._advice()}")
        ranges = self._sampler.ranges
        return refine(result, ranges) if len(ranges) > 2 * len(samples) else result

    def calibration(self, result: SelfCalibration) -> Calibration:
        """Name the frames of a result."""
        return Calibration(
            Pose(result.translation, result.rotation), self.camera, self.sensor, result.lever_arm
        )

    def _advice(self) -> str:
        if self._last_image == -math.inf:
            return "no marker of the visual frame seen yet; point the camera at one"
        if self._sampler.last_fix in ("too_few", "collinear"):
            return "too few beacons are heard here for a fix; drive where there are more"
        return "keep driving to new places, with markers in view"

    def _take(self, measurement: Measurement) -> None:
        if isinstance(measurement, Range) and measurement.sensor == self.sensor:
            for observation in self._scene.observations(measurement):
                assert isinstance(observation, RangeObservation)
                self._sampler.add_range(observation)
        elif isinstance(measurement, MarkerFrame) and measurement.camera == self.camera:
            others = {*self._scene.markers, *self._scene.site.unplaced_markers}
            frame = replace(
                measurement, sightings=tuple(s for s in measurement.sightings if s.marker not in others)
            )
            if frame.time >= self._last_image + _IMAGE_INTERVAL and (
                observations := self._visual.observations(frame)
            ):
                camera = locate(self._visual, observations)
                if isinstance(camera, PoseWithCovariance) and np.trace(camera.covariance[3:, 3:]) < 0.1:
                    self._last_image = frame.time
                    self._sampler.add_camera(frame.time, camera)
