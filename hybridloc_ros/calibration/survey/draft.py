"""Decides what a survey is to find, and makes a site with a stand-in for each of those things."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.measurements import MarkerFrame, Message, Range, RangeDifference
from hybridloc_ros.site.description import Beacon, Marker, Site

GOALS = ("markers", "beacons", "visual", "lever", "ranges", "time")
_FEWEST_RANGES, _FEWEST_SIGHTINGS = 10, 3  # below these, an id that the site lacks is taken for a misreading


@dataclass(frozen=True)
class Draft:
    """A site in which everything that is measured has a place, if only a stand-in."""

    site: Site
    robot: str
    goals: frozenset[str]
    beacons: tuple[str, ...]  # to be found
    markers: tuple[str, ...]  # to be found, each on its own
    visual: tuple[str, ...]  # to be moved together; for now, their visual frame stands for the map

    @classmethod
    def of(cls, site: Site, robot: str, messages: Sequence[Message], goals: Collection[str]) -> "Draft":
        """Take stock of what one robot measured."""
        body, others = site.robots[robot], site.robots.values()
        heard = Counter(m.beacon for m in messages if isinstance(m, Range) and m.sensor in body.range_sensors)
        pairs = [m for m in messages if isinstance(m, RangeDifference) and m.sensor in body.range_sensors]
        heard.update(name for m in pairs for name in (m.beacon, m.reference))
        frames = [m for m in messages if isinstance(m, MarkerFrame) and m.camera in body.cameras]
        seen = Counter(sighting.marker for frame in frames for sighting in frame.sightings)
        oriented = {s.marker for frame in frames for s in frame.sightings if s.rotation is not None}

        taken = {*site.beacons, *(name for other in others for name in other.range_sensors)}
        beacons = [name for name, count in heard.items() if name not in taken and count >= _FEWEST_RANGES]
        taken = {*site.markers, *(name for other in others for name in other.markers)}
        fewest = min(_FEWEST_SIGHTINGS, len(frames))
        credible = [name for name, count in seen.items() if count >= fewest or name in site.unplaced_markers]
        markers = [name for name in credible if name not in taken]
        visual = [name for name, marker in site.markers.items() if marker.visual]

        beacons = beacons if "beacons" in goals else []
        markers = markers if "markers" in goals else []
        visual = visual if "visual" in goals and seen.keys() & visual else []
        stand_ins = {name: Marker(np.zeros(3), IDENTITY if name in oriented else None) for name in markers}
        stand_ins |= {name: replace(site.markers[name], visual=False) for name in visual}
        draft = replace(
            site,
            beacons=site.beacons | {name: Beacon(np.zeros(3)) for name in beacons},
            markers=site.markers | stand_ins,
        )
        return cls(draft, robot, frozenset(goals), tuple(beacons), tuple(markers), tuple(visual))

    @property
    def surveyed_beacons(self) -> list[str]:
        """Those whose places are given."""
        return [name for name in self.site.beacons if name not in self.beacons]
