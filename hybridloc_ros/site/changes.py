"""How one site differs from another."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.site.description import Beacon, Landmark, Marker, Site


def digest(part: object) -> str:
    """Return a short text that changes with any value in a site, or in a part of one."""
    text = json.dumps(
        part, default=lambda each: each.tolist() if isinstance(each, np.ndarray) else vars(each)
    )
    return hashlib.sha256(text.encode()).hexdigest()[:16]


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
        if robots or old.planar != new.planar:
            what = f"robot {listed(robots)}" if robots else "`planar`"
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


def _landmarks(site: Site) -> Mapping[Landmark, Beacon | Marker]:
    beacons = {Landmark("beacon", name): each for name, each in site.beacons.items()}
    return {**beacons, **{Landmark("marker", name): each for name, each in site.markers.items()}}
