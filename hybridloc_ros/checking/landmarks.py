"""The fixed beacons and markers that an observation or a site names, and their moves."""

from collections.abc import Mapping
from dataclasses import replace

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.site.description import Landmark, Site


def landmarks_of(observation: Observation) -> Mapping[Landmark, Array]:
    """Return the fixed things that an observation is of, each with its place."""
    return kind_of(observation).landmarks(observation) if observation.target == FIXED else {}


def aimed(observation: Observation, landmark: Landmark, place: Array) -> Observation:
    """Return an observation with a landmark elsewhere."""
    concerned = landmark in landmarks_of(observation)
    return kind_of(observation).aimed(observation, landmark, place) if concerned else observation


def moved(site: Site, scene: Scene, landmark: Landmark, place: Array) -> Site:
    """Return a site with a landmark at a place in the map. The scene knows where the visual frame is."""
    name = landmark.name
    if landmark.kind == "beacon":
        return replace(site, beacons=site.beacons | {name: replace(site.beacons[name], position=place)})
    marker = replace(scene.markers[name], position=place, visual=False)
    return replace(site, markers=site.markers | {name: marker})


def swapped(site: Site, first: Landmark, second: Landmark) -> Site:
    """Return a site with two ids exchanged."""
    a, b = first.name, second.name
    if first.kind == "beacon":
        return replace(site, beacons=site.beacons | {a: site.beacons[b], b: site.beacons[a]})
    return replace(site, markers=site.markers | {a: site.markers[b], b: site.markers[a]})
