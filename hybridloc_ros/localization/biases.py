"""The constant errors of the sensors, which are estimated beside the poses."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.site.description import Site

NONE = 0  # a slot that stays zero, for rows with fewer biases than others

# Prior standard deviations, in the order in which `motion.advance` takes these biases.
_ODOMETRY = {
    "odometry scale": 0.03,
    "heading drift": 0.003,  # rad/s
    "turn scale": 0.03,
    "pivot": 0.1,  # metres by which the centre is further ahead of the turning point than the mounts say
}
_ODD_SCALE = 0.2
_UNITS = "check that they, and the site's positions and heights, are in metres"


class Biases:
    """Gives each bias of some robots a slot in one vector, and a prior standard deviation."""

    def __init__(self, site: Site, robots: Sequence[str]) -> None:
        bodies = [site.robots[name] for name in robots]
        sensors = {name: sensor.sigma for body in bodies for name, sensor in body.range_sensors.items()}
        priors = {("none", ""): 0.0}
        if sensors:
            # A radio with more noise also has more antenna delay, so its sigma sizes the offsets.
            priors["range scale", ""] = 0.03
            priors |= {("offset", name): 2 * sigma for name, sigma in sensors.items()}
            priors |= dict.fromkeys((("offset", name) for name in site.beacons), 0.5 * max(sensors.values()))
        for name, camera in (item for body in bodies for item in body.cameras.items()):
            priors["pan", name] = priors["tilt", name] = camera.bearing_sigma
            priors["distance scale", name] = camera.distance_sigma_ratio
            priors["distance off axis", name] = 4 * camera.distance_sigma_ratio
        priors |= {(kind, name): sigma for name in robots for kind, sigma in _ODOMETRY.items()}

        self.slots = {key: slot for slot, key in enumerate(priors)}
        self.sigmas: Array = np.array(list(priors.values()))
        self.odometry: Array = np.array([[self.slots[kind, name] for kind in _ODOMETRY] for name in robots])
        self._site, self._sensors = site, list(sensors)

    def holding(self, *kinds: str) -> "Biases":
        """Return a copy in which these kinds of bias are known to be zero."""
        held = copy(self)
        held.sigmas = self.sigmas * [kind not in kinds for kind, _ in self.slots]
        return held

    def oddities(self, values: Array) -> list[str]:
        """Name the estimated biases that are too large for a sensor's own, and so point to a mistake."""
        estimates = {key: float(values[slot]) for key, slot in self.slots.items()}
        found = [
            f"the distances from camera '{name}' read far too {_way(value)}; check the markers' size"
            for (kind, name), value in estimates.items()
            if kind == "distance scale" and abs(value) > _ODD_SCALE
        ]
        if not self._sensors:
            return found
        if abs(scale := estimates["range scale", ""]) > _ODD_SCALE:
            return [*found, f"the ranges read far too {_way(scale)} for the site; {_UNITS}"]
        offsets = {name: self.slots["offset", name] for name in self._site.beacons}
        odd = [name for name, slot in offsets.items() if abs(values[slot]) > 8 * self.sigmas[slot] > 0]
        if len(odd) > max(len(offsets) / 2, 1):
            return [*found, f"the ranges to most beacons do not fit; {_UNITS}"]
        return found + [
            f"ranges to beacon '{name}' read too {_way(estimates['offset', name])}; check its position and id"
            for name in odd
        ]

    def range_models(self, values: Array) -> dict[str, tuple[float, float]]:
        """Fold estimated biases into each beacon's offset and scale, as the site file states them."""
        if not self._sensors:
            return {}
        shared = np.mean([values[self.slots["offset", name]] for name in self._sensors])
        scale = 1 + values[self.slots["range scale", ""]]
        return {
            name: (
                float(beacon.offset + beacon.scale * (shared + values[self.slots["offset", name]])),
                float(beacon.scale * scale),
            )
            for name, beacon in self._site.beacons.items()
        }


def _way(bias: float) -> str:
    return "long" if bias > 0 else "short"
