"""Where every beacon, marker and sensor is, from the site, the static transforms and the calibration."""

from collections import Counter
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.measurements import Calibration, StaticTransform
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.changes import outdated_maps
from hybridloc_ros.site.description import Beacon, Marker, Site
from hybridloc_ros.site.mounts import Mounts


class Places:
    """Robots are numbered in the order of `robots`, which names the ones to localize; all by default."""

    markers: dict[str, Marker]  # the fixed ones, in the map

    def __init__(self, site: Site, robots: Collection[str] = (), problems: Problems | None = None) -> None:
        self.robots = list(robots or site.robots)
        self.problems = problems or Problems()
        self.bodies = [site.robots[name] for name in self.robots]
        self.mounts = Mounts(self.bodies, self.problems)
        self.marker_owners = {name: index for index, body in enumerate(self.bodies) for name in body.markers}
        self.sensor_sigmas = {name: s.sigma for body in self.bodies for name, s in body.range_sensors.items()}
        self.too_long = Counter[str]()  # by sensor: how many ranges in a row were too long for the site
        self._owners = self.mounts.owners | {
            "robots": {name: index for index, name in enumerate(self.robots)}
        }
        self.site = site
        self._map_from_visual: Pose | None = None
        self.use_landmarks(site)

    def use_landmarks(self, site: Site) -> None:
        """Take the beacons, the fixed markers and the bounds of a site, and keep the robots."""
        self.site = site if site is self.site else replace(site, robots=self.site.robots)
        if site.outdated_maps:
            self.problems.add(outdated_maps(site))
        self._place_markers()
        self._landmarks: dict[str, Collection[str]] = {}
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
            self._map_from_visual = message.map_from_visual
            self._place_markers()

    def lowered(self, metres: float) -> "Places":
        """Return a view in which the fixed landmarks are lower by some metres."""
        if metres not in self._lowered:
            view = self._lowered[metres] = copy(self)
            view.site = self.site.lowered(metres)
            view.markers = view.site.markers
        return self._lowered[metres]

    def owners(self, section: str) -> Mapping[str, int]:
        """Return the robot that carries each device of a section of the site file; for "robots", their numbers."""
        return self._owners.get(section, {})

    def names(self, section: str) -> Collection[str]:
        """Return the ids that measurements may use. A radio or marker on a robot serves as a fixed one does."""
        if not self._landmarks:
            site = self.site
            self._landmarks = {
                "beacons": dict.fromkeys([*site.beacons, *site.unplaced_beacons, *self.sensor_sigmas]),
                "markers": dict.fromkeys([*site.markers, *site.unplaced_markers, *self.marker_owners]),
            }
        return self._landmarks.get(section) or self.owners(section)

    def height(self, robot: int) -> float | None:
        """Return the fixed height of the robot's centre above its floor on a planar site, else None."""
        return self.bodies[robot].height + float(self.mounts.centre(robot)[2]) if self.site.planar else None

    def beacon(self, name: str) -> Beacon:
        """Return a fixed beacon that has a position."""
        if name in self.site.beacons:
            return self.site.beacons[name]
        if name in self.site.unplaced_beacons:
            raise InputError(f"beacon '{name}' has no position yet; `hybridloc calibrate` finds it")
        raise unknown("beacon", name, self.site.beacons)

    def radio(self, name: str, observer: int, time: float) -> tuple[int | None, Beacon]:
        """Return the other robot that carries a radio, and the radio in that robot's frame; or None and a beacon."""
        owner = self.mounts.sensor_owners.get(name, observer)
        if owner == observer:
            return None, self.beacon(name)
        return owner, Beacon(self.mounts.sensor_lever(name, time))

    def marker(self, name: str, observer: int) -> tuple[int | None, Marker]:
        """Return the other robot that wears a marker, and the marker in that robot's frame; or None and a fixed one."""
        if name in self.markers:
            return None, self.markers[name]
        if name in self.site.markers:
            raise InputError("markers in the visual frame are unused until a calibration arrives")
        if (owner := self.marker_owners.get(name, observer)) != observer:
            return owner, self.bodies[owner].markers[name].moved(Pose(-self.mounts.centre(owner)))
        if name in self.site.unplaced_markers:
            raise InputError(f"marker '{name}' has no position yet; `hybridloc calibrate` finds it")
        raise unknown("marker", name, self.site.markers)

    def _place_markers(self) -> None:
        """Put the fixed markers in the map. Those of the visual frame wait for a calibration."""
        self._lowered: dict[float, Places] = {}
        visual = self._map_from_visual
        self.markers = {
            name: marker.moved(visual) if visual and marker.visual else marker
            for name, marker in self.site.markers.items()
            if visual or not marker.visual
        }


def unknown(noun: str, name: str, known: Collection[str]) -> InputError:
    """Make the error for an id that the site does not list."""
    return InputError(f"unknown {noun} '{name}'; add it to the site file, which has: {listed(known)}")
