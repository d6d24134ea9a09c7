"""How one site differs from another."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.site.description import Beacon, Landmark, Marker, Site


def digest(part: object) -> str:
    """Return a short text that changes with any value in a site, or in a part of one."""
    return hashlib.sha256(json.dumps(part, default=_plain).encode()).hexdigest()[:16]


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.ndim < 3 else hashlib.sha256(value.tobytes()).hexdigest()
    return str(value) if isinstance(value, Path) else vars(value)


@dataclass(frozen=True)
class SiteChange:
    """An edit that a running localizer can follow: one of the beacons, the fixed markers or the bounds."""

    added: list[Landmark]
    removed: list[Landmark]
    changed: dict[Landmark, float]  # with the metres by which each has moved
    recalibrated: bool  # some beacon has another offset or scale

    @classmethod
    def between(cls, old: Site, new: Site) -> "SiteChange":
        """Compare two sites, or raise an `InputError` for a difference that needs a restart."""
        robots = [
            n for n in old.robots | new.robots if digest(old.robots.get(n)) != digest(new.robots.get(n))
        ]
        heights = [{name: floor.height for name, floor in site.floors.items()} for site in (old, new)]
        if robots or old.planar != new.planar or heights[0] != heights[1]:
            what = (
                f"robot {listed(robots)}"
                if robots
                else "`planar`"
                if old.planar != new.planar
                else "`floors`"
            )
            raise InputError(
                f"{what} has changed, which takes a restart; a reload takes beacons, markers and bounds"
            )
        before, after = _landmarks(old), _landmarks(new)
        kept = [(each, new.beacons[name]) for name, each in old.beacons.items() if name in new.beacons]
        return cls(
            [landmark for landmark in after if landmark not in before],
            [landmark for landmark in before if landmark not in after],
            {
                landmark: math.dist(each.position, after[landmark].position)
                for landmark, each in before.items()
                if landmark in after and digest(each) != digest(after[landmark])
            },
            any((first.offset, first.scale) != (second.offset, second.scale) for first, second in kept),
        )

    def __str__(self) -> str:
        groups = {"added": self.added, "removed": self.removed, "changed": list(self.changed)}
        said = [
            f"{verb} {', '.join(map(str, landmarks[:5]))}"
            + f" and {len(landmarks) - 5} more" * (len(landmarks) > 5)
            for verb, landmarks in groups.items()
            if landmarks
        ]
        return "; ".join(said) or "no beacon or marker has changed"


def outdated_maps(site: Site) -> str:
    """Word the warning for the maps of range errors that a site has dropped."""
    return (
        f"beacons {listed(site.outdated_maps)} have been moved, so their maps of range errors are unused; "
        "`hybridloc calibrate --poses` learns new ones"
    )


def _landmarks(site: Site) -> Mapping[Landmark, Beacon | Marker]:
    beacons = {Landmark("beacon", name): each for name, each in site.beacons.items()}
    return {**beacons, **{Landmark("marker", name): each for name, each in site.markers.items()}}
