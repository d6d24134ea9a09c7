"""Decides what a survey is to find, and makes a site with a stand-in at the origin for every landmark."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.measurements import Calibration, MarkerFrame, Measurement, Message, Range, RangeDifference
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.site.description import Beacon, Marker, Site

GOALS = ("markers", "beacons", "visual", "lever", "ranges", "time")
_FEWEST_RANGES, _FEWEST_SIGHTINGS = 10, 3  # below these, an id that the site lacks is taken for a misreading

Landmark = tuple[str, str]  # "beacon" or "marker", and the id
VISUAL: Landmark = ("visual", "frame")  # stands for all the markers of that frame, which move together


@dataclass(frozen=True, eq=False)
class Draft:
    """What the site file gives, and what is to be found."""

    site: Site  # as the user wrote it
    robot: str
    goals: frozenset[str]
    measured: dict[Landmark, Marker]  # the places that the site gives in the map
    wanted: tuple[Landmark, ...]  # to be found, each on its own
    visual: tuple[str, ...]  # the markers that are to be moved together
    oriented: frozenset[str]  # the markers whose orientation was detected

    @classmethod
    def of(cls, site: Site, robot: str, messages: Sequence[Message], goals: Collection[str]) -> "Draft":
        """Take stock of what one robot measured, and of what the beacons measured of each other."""
        body = site.robots[robot]
        heard = Counter(m.beacon for m in messages if isinstance(m, Range) and m.sensor in body.range_sensors)
        pairs = [m for m in messages if isinstance(m, RangeDifference) and m.sensor in body.range_sensors]
        heard.update(name for m in pairs for name in (m.beacon, m.reference))
        tied = [name for m in beacon_ranges(site, messages) for name in (m.sensor, m.beacon)]
        frames = [m for m in messages if isinstance(m, MarkerFrame) and m.camera in body.cameras]
        seen = Counter(sighting.marker for frame in frames for sighting in frame.sightings)
        oriented = {s.marker for frame in frames for s in frame.sightings if s.rotation is not None}

        heard.update(tied)
        beacons = [*site.unplaced_beacons, *(name for name, n in heard.items() if n >= _FEWEST_RANGES)]
        fewest = min(_FEWEST_SIGHTINGS, len(frames))
        markers = [*site.unplaced_markers, *(name for name, n in seen.items() if n >= fewest)]
        wanted = [("beacon", name) for name in beacons if name not in {*site.beacons, *body.range_sensors}]
        wanted += [("marker", name) for name in markers if name not in {*site.markers, *body.markers}]
        visual = [name for name, marker in site.markers.items() if marker.visual]

        measured = {("beacon", name): Marker(beacon.position) for name, beacon in site.beacons.items()}
        measured |= {("marker", name): marker for name, marker in site.markers.items() if not marker.visual}
        for frame in (m.map_from_visual for m in messages if isinstance(m, Calibration)):
            measured |= {("marker", name): site.markers[name].moved(frame) for name in visual}
        return cls(
            site,
            robot,
            frozenset(goals),
            measured,
            tuple(landmark for landmark in dict.fromkeys(wanted) if f"{landmark[0]}s" in goals),
            tuple(visual if "visual" in goals and seen.keys() & visual else ()),
            frozenset(oriented),
        )

    def stand_ins(self) -> Site:
        """Return the site with each landmark at the origin of a frame of its own, which the survey then moves."""
        site, origin = self.site, np.zeros(3)
        beacons = {name: replace(beacon, position=origin) for name, beacon in site.beacons.items()}
        beacons |= {name: Beacon(origin) for kind, name in self.wanted if kind == "beacon"}
        markers = site.markers | {name: replace(site.markers[name], visual=False) for name in self.visual}
        for kind, name in (*self.measured, *self.wanted):
            if kind == "marker":
                given = self.measured.get((kind, name))
                oriented = name in self.oriented and not (given and given.rotation is None)
                markers[name] = Marker(origin, IDENTITY if oriented else None, site.marker_sizes.get(name))
        return replace(site, beacons=beacons, markers=markers)

    def landmarks_of(self, observation: Observation) -> tuple[Landmark, ...]:
        """Return what an observation is of; nothing, if it is of a kind that a survey does not use."""
        if isinstance(observation, RangeObservation):
            return (("beacon", observation.beacon),)
        if isinstance(observation, DifferenceObservation):
            return tuple(("beacon", name) for name in observation.beacons)
        if isinstance(observation, MarkerObservation):
            name = observation.sighting.marker
            return (VISUAL if name in self.visual else ("marker", name),)
        return ()

    def is_unmounted(self, device: str) -> bool:
        """Tell whether the site puts a sensor exactly at the base's origin, as a draft does, and asks for levers."""
        mounts = {name: each.mount for name, each in self.site.robots[self.robot].devices}
        return (
            "lever" in self.goals and (mount := mounts.get(device)) is not None and not mount.position.any()
        )

    def measured_pose(self, landmark: Landmark) -> Pose:
        """Return a measured landmark's frame in the map."""
        given = self.measured[landmark]
        return Pose(given.position, IDENTITY if given.rotation is None else given.rotation)


def beacon_ranges(site: Site, messages: Sequence[Message]) -> list[Range]:
    """Return the ranges that one beacon measured to another."""
    radios = {name for body in site.robots.values() for name in body.range_sensors}
    ranges = [m for m in messages if isinstance(m, Range) and m.beacon not in radios]
    beacons = {*site.beacons, *site.unplaced_beacons, *(m.beacon for m in ranges)}
    return [m for m in ranges if m.sensor in beacons and m.sensor != m.beacon]


def without_teammates(site: Site, robot: str, messages: Sequence[Message]) -> list[Message]:
    """Leave out what the site's other robots measured, and what was measured of them: they move."""
    others = {name: body for name, body in site.robots.items() if name != robot}
    if not others:
        return list(messages)
    own = {robot, *(name for name, _ in site.robots[robot].devices)}
    sources = {*others, *(name for body in others.values() for name, _ in body.devices)} - own
    worn = {name for body in others.values() for name in body.markers}
    radios = {name for body in others.values() for name in body.range_sensors}
    kept = (
        m
        for m in messages
        if not ((isinstance(m, Measurement) and m.source in sources) or getattr(m, "beacon", "") in radios)
    )
    return [
        replace(m, sightings=tuple(s for s in m.sightings if s.marker not in worn))
        if isinstance(m, MarkerFrame)
        else m
        for m in kept
    ]
