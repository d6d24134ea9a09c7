"""What a run has shown of the sensors' biases, in the site file's terms and in words."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.gaussian import Gaussian
from hybridloc_ros.core.sources import BEACON, Source
from hybridloc_ros.core.tuning import RADIOS, UNSEEN
from hybridloc_ros.core.variables import Key
from hybridloc_ros.localization.measurement_noise import MeasurementNoise
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.angle import angle_level
from hybridloc_ros.models.range import RANGE_SCALE, beacon_offset
from hybridloc_ros.site.description import Camera

_LENS_SIGMA = 0.002  # rad: however fine the corners are, a lens is calibrated no better
_ODD_SCALE = 0.2
_ODD_OFFSET = 4.0  # times the sensors' sigma
_DETERMINED = 0.5  # of a prior's standard deviation
_UNITS = "check that they, and the site's positions and heights, are in metres"
_POSITION = np.diag([1.0, 1, 1, 0, 0, 0])


def shared_error(scene: Scene, robot: int, noise: MeasurementNoise, velocity: Array | None) -> Array:
    """Return the covariance (6, 6) of what moves all measurements alike, so that no residual shows it."""
    sensors, lasting = scene.bodies[robot].range_sensors, noise.lasting
    variances = (
        (UNSEEN.shared_error * sensor.sigma**2) ** 2
        / (sensor.sigma**2 + UNSEEN.fine_ranging**2)
        * lasting.get(name, 1.0)
        if name in lasting or angle_level(name) not in lasting
        else (sensor.bearing_sigma * UNSEEN.marker_distance) ** 2 * lasting[angle_level(name)]  # angles alone
        for name, sensor in sensors.items()
    )
    bearing_sigmas = (
        camera.bearing_sigma
        if camera.noise_stated
        else max(camera.bearing_sigma * min(noise.white.get((name, "pan"), 1.0), 1.0) ** 0.5, _LENS_SIGMA)
        for name, camera in scene.bodies[robot].cameras.items()
    )
    bearing_sigma = max(bearing_sigmas, default=Camera.bearing_sigma)
    variance = max(variances, default=(bearing_sigma * UNSEEN.marker_distance) ** 2)
    covariance = _POSITION * (variance + UNSEEN.calibration_floor**2 * bool(scene.mounts.calibrations))
    if velocity is not None:
        covariance[:3, :3] += UNSEEN.latency**2 * velocity[:, None] * velocity
    return covariance


def is_implausible(gaussian: Gaussian, scene: Scene, robot: int) -> bool:
    """Tell whether a robot's measurements have only been made to fit by a scale that no sensor has."""
    keys = RANGE_SCALE.key, *(("distance scale", name) for name in scene.bodies[robot].cameras)
    return any(key in gaussian.layout and abs(gaussian.value(key)[0]) > _ODD_SCALE for key in keys)


@dataclass(frozen=True, eq=False)
class Learned:
    """The biases of a scene's sensors, and of those of its beacons that were heard."""

    scene: Scene
    gaussian: Gaussian
    faulty: Collection[Source] = ()  # those that have failed

    def value(self, key: Key) -> float:
        """Return a bias of one number; zero if nothing has spoken of it."""
        if key in self.gaussian.layout:
            return float(self.gaussian.value(key)[0])
        return float(self.gaussian.dormant[key][0][0]) if key in self.gaussian.dormant else 0.0

    def warnings(self) -> list[str]:
        """Name the biases that are too large for a sensor's own, and so point to a mistake."""
        found = [
            f"the distances from camera '{name}' read far too {_way(value)}; check the markers' size"
            for name in self.scene.mounts.camera_owners
            if abs(value := self.value(("distance scale", name))) > _ODD_SCALE
        ]
        if abs(scale := self.value(RANGE_SCALE.key)) > _ODD_SCALE:
            return [*found, f"the ranges read far too {_way(scale)} for the site; {_UNITS}"]
        offsets = {name: self.value(("offset", name)) for name in self._heard()}
        limit = _ODD_OFFSET * max(self.scene.sensor_sigmas.values(), default=0.0)
        odd = [name for name, offset in offsets.items() if abs(offset) > limit]
        if len(odd) > max(len(offsets) / 2, 1):
            return [*found, f"the ranges to most beacons do not fit; {_UNITS}"]
        return found + [
            f"ranges to beacon '{name}' read too {_way(offsets[name])}; check its position and id"
            for name in odd
        ]

    def range_models(self) -> dict[str, tuple[float, float]]:
        """Fold what the run has determined into each beacon's offset and scale, as the site file states them.

        A scale that it has not determined stays as it is, and the offsets are those that go with that.
        """
        layout, models = self.gaussian.layout, {}
        sensors = [
            layout.variables[key] for name in self.scene.sensor_sigmas if (key := ("offset", name)) in layout
        ]
        for name in self._heard():
            if Source(BEACON, name) in self.faulty:
                continue
            variables = [RANGE_SCALE, beacon_offset(name, max(self.scene.sensor_sigmas.values())), *sensors]
            mean, covariance = self.gaussian.marginal(variables)
            if variables[1].key not in layout:
                (mean[1],), ((covariance[1, 1],),) = self.gaussian.dormant[variables[1].key]
            if not (scaled := covariance[0, 0] < (_DETERMINED * RADIOS.range_scale) ** 2):
                gain = covariance[0] / covariance[0, 0]
                mean, covariance = mean - gain * mean[0], covariance - np.outer(gain, covariance[0])
            summed = np.array([0.0, 1.0] + [1 / len(sensors)] * len(sensors))
            prior = summed**2 @ [variable.sigmas[0] ** 2 for variable in variables]
            if scaled or summed @ covariance @ summed < _DETERMINED**2 * prior:
                beacon = self.scene.site.beacons[name]
                offset, scale = beacon.offset + beacon.scale * (summed @ mean), beacon.scale * (1 + mean[0])
                models[name] = float(offset), float(scale)
        return models

    def _heard(self) -> list[str]:
        keys = (*self.gaussian.layout.starts, *self.gaussian.dormant)
        return list(
            {str(name): 0 for kind, name in keys if kind == "offset" and name in self.scene.site.beacons}
        )


def _way(bias: float) -> str:
    return "long" if bias > 0 else "short"
