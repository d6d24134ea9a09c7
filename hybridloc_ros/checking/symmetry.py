"""The sites that ranges cannot tell from a given one: its mirror image, and those with its beacons' ids permuted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from hybridloc_ros.arrays import Array
from hybridloc_ros.checking.thresholds import THRESHOLDS
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.site.description import Marker, Site

Relabelling = dict[str, str]  # each beacon that is misplaced, and the one whose listed place it is at
_FLIP = np.array([-1.0, 1.0, 1.0])


def mirror_image(site: Site, scene: Scene) -> Site:
    """Reverse the x axis. The scene knows where the visual frame is. Each marker still faces into the room."""
    markers = {
        name: Marker(
            marker.position * _FLIP,
            None if marker.rotation is None else _FLIP[:, None] * marker.rotation * _FLIP,
            marker.size,
        )
        for name, listed in site.markers.items()
        if (marker := scene.markers.get(name) if listed.visual else listed)
    }
    beacons = {
        name: replace(beacon, position=beacon.position * _FLIP) for name, beacon in site.beacons.items()
    }
    bounds = None if site.bounds is None else np.sort(site.bounds * _FLIP, axis=0)
    return replace(site, beacons=beacons, markers=markers, bounds=bounds)


def symmetries(places: Mapping[str, Array]) -> Iterator[Relabelling]:
    """Yield the turns and reflections, seen from above, that take each place near to another one or to itself."""
    if not places:
        return
    names, points = list(places), np.array([complex(*place[:2]) for place in places.values()])
    points -= points.mean()
    farthest, tree, seen = points[abs(points).argmax()], KDTree(np.c_[points.real, points.imag]), set()
    slack = THRESHOLDS.near_symmetry * abs(farthest)
    for goal in points[abs(points) > abs(farthest) - slack]:
        for own, source in ((points, farthest), (points.conj(), farthest.conj())):
            moved = own * np.exp(1j * (np.angle(goal) - np.angle(source)))
            gaps, nearest = tree.query(np.c_[moved.real, moved.imag])
            if gaps.max() < slack and len(set(nearest)) == len(names) and tuple(nearest) not in seen:
                seen.add(tuple(nearest))
                if changes := {a: names[b] for a, b in zip(names, nearest, strict=True) if a != names[b]}:
                    yield changes


def relabelled(site: Site, changes: Relabelling) -> Site:
    """Return a site with some beacons at the listed places of others."""
    return replace(
        site, beacons=site.beacons | {name: site.beacons[other] for name, other in changes.items()}
    )


def followed(first: Relabelling, second: Relabelling) -> Relabelling:
    """Return the one relabelling that does both."""
    whole = first | {name: first.get(other, other) for name, other in second.items()}
    return {name: whole[name] for name in sorted(whole) if whole[name] != name}


def in_words(changes: Relabelling) -> str:
    """Say what is wrong with the ids."""
    swaps = [(a, b) for a, b in sorted(changes.items()) if a < b and changes[b] == a]
    if 2 * len(swaps) == len(changes):
        return ", and so are ".join(
            f"'{a}' and '{b}'" + " are swapped" * (not n) for n, (a, b) in enumerate(swaps)
        )
    return ", ".join(f"'{name}' is where the file has '{other}'" for name, other in sorted(changes.items()))
