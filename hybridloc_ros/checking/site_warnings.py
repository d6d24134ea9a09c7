"""What is allowed in a site file, and still probably a mistake."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import listed
from hybridloc_ros.localization.mirror import Mirror, on_one_line
from hybridloc_ros.site.changes import outdated_maps
from hybridloc_ros.site.description import Robot, Site

# Beyond these, a number is more likely in the wrong unit than true.
_FARTHEST = 150.0  # metres from the middle of the site, with no neighbour within a third of that
_USUAL_SIGMA = 0.1  # metres. Coarser radios serve sites that are larger in proportion.
_LARGEST = 3.0  # metres: a marker's side, a mount, a range's noise or offset
_WIDEST = 0.4  # radians of noise, or that share of a distance

_SAME_PLACE = 0.02  # metres


def site_warnings(site: Site) -> list[str]:
    """Return a sentence for each, with the mend."""
    beacons = {name: beacon.position for name, beacon in site.beacons.items()}
    sigmas = [sensor.sigma for robot in site.robots.values() for sensor in robot.range_sensors.values()]
    farthest = _FARTHEST * max([1.0, *(sigma / _USUAL_SIGMA for sigma in sigmas if sigma < _LARGEST)])
    warnings = [*_places("beacon", beacons, farthest), *layout_warnings(site), *_unused(site)]
    for visual in (False, True):
        markers = {name: marker.position for name, marker in site.markers.items() if marker.visual == visual}
        warnings += _places("marker", markers, farthest)
    warnings += _too_large({f"the offset of beacon '{n}'": b.offset for n, b in site.beacons.items()})
    warnings += _too_large({f"the size of marker '{n}'": size for n, size in site.marker_sizes.items()})
    warnings += [outdated_maps(site)] if site.outdated_maps else []
    warnings += _floors(site)
    for name, robot in site.robots.items():
        warnings += _robot(site, name, robot)
    return warnings


def _places(kind: str, places: Mapping[str, Array], farthest: float) -> Iterator[str]:
    if not places:
        return
    names, points = list(places), np.array(list(places.values()))
    tree, distances = KDTree(points), np.linalg.norm(points - np.median(points, axis=0), axis=1)
    lonely = tree.query(points, 2)[0][:, 1] > farthest / 3
    if far := [names[row] for row in np.flatnonzero(lonely & (distances > farthest))]:
        yield (
            f"{kind}s over {farthest:g} m from the middle of the site: {listed(far)}; "
            "positions are in metres, not millimetres or centimetres"
        )
    for a, b in sorted(tree.query_pairs(_SAME_PLACE)):
        yield f"{kind}s '{names[a]}' and '{names[b]}' are at the same place; was a line copied and not edited?"


def layout_warnings(site: Site) -> Iterator[str]:
    """Say what the beacons' places leave open."""
    dimension = 2 if site.planar else 3
    points = np.reshape([beacon.position for beacon in site.beacons.values()], (-1, 3))
    if not len(points):
        return
    if len(points) < dimension:
        yield f"ranges alone need {dimension} placed beacons, and there are {len(points)}; add some, or rely on markers"
        return
    if on_one_line(site):
        yield "the beacons lie on one line, which leaves a circle of positions; move one well off it"
    elif mirror := Mirror.of(site):
        shape = "along one line, seen from above" if site.planar else "in one plane"
        if site.bounds is None:
            yield f"the beacons lie nearly {shape}, so ranges fit both sides of it; add `bounds` to choose one"
        else:
            ends = site.bounds * mirror.normal
            below, above = mirror.offset - ends.min(axis=0).sum(), ends.max(axis=0).sum() - mirror.offset
            if min(below, above) > 0.1 * max(below, above):
                yield f"the beacons lie nearly {shape}, and `bounds` reach both sides of it; narrow them if you can"


def _floors(site: Site) -> Iterator[str]:
    for name, floor in site.floors.items():
        own = site.one_floor(name)
        if not (own.beacons or own.markers):
            yield f"floor '{name}' has no beacon and no marker; their z counts from z = 0, not from their floor"
        if floor.map and not floor.map.is_file():
            yield f"the map of floor '{name}', {floor.map}, is missing; its path starts from the site file's folder"


def _unused(site: Site) -> Iterator[str]:
    if site.beacons and not any(robot.range_sensors for robot in site.robots.values()):
        yield "there are beacons, but no robot has `range_sensors`; add one"
    if site.markers and not any(robot.cameras for robot in site.robots.values()):
        yield "there are markers, but no robot has `cameras`; add one"
    if not (site.beacons or site.markers or site.unplaced_beacons or site.unplaced_markers):
        yield "there are no beacons and no markers, so nothing ties a robot to the map; add some"


def _robot(site: Site, name: str, robot: Robot) -> Iterator[str]:
    if not (robot.range_sensors or robot.cameras or robot.markers):
        yield f"robot '{name}' has no sensor and no marker, so it cannot be found; add one"
    if (
        site.planar
        and site.bounds is not None
        and not site.floors
        and not site.bounds[0, 2] <= robot.height <= site.bounds[1, 2]
    ):
        yield f"the height of robot '{name}' is outside `bounds`; change one of them"
    mounts = [(key, device.mount) for key, device in robot.devices]
    yield from _too_large({f"the position of '{key}'": abs(m.position).max() for key, m in mounts if m})
    yield from _too_large(
        {f"the sigma of '{key}'": sensor.sigma for key, sensor in robot.range_sensors.items()}
    )
    for key, camera in robot.cameras.items():
        if max(camera.bearing_sigma, camera.orientation_sigma, camera.distance_sigma_ratio) > _WIDEST:
            yield f"camera '{key}' has a sigma above {_WIDEST:g}; use radians and shares, not degrees or percent"


def _too_large(lengths: Mapping[str, float]) -> Iterator[str]:
    for what, length in lengths.items():
        if abs(length) > _LARGEST:
            yield f"{what} is {length:g} m; lengths are in metres, not millimetres or centimetres"
