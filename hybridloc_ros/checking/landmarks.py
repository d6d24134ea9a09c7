"""The fixed beacons and markers that an observation or a site names, and their moves."""

from dataclasses import replace
from typing import Literal, NamedTuple

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.models.range_difference import DifferenceObservation
from hybridloc_ros.site.description import Site


class Landmark(NamedTuple):
    """A fixed beacon or marker."""

    kind: Literal["beacon", "marker"]
    name: str

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}'"


def landmarks_of(observation: Observation) -> dict[Landmark, Array]:
    """Return what an observation is of, each with its place."""
    if observation.target != FIXED:
        return {}
    if isinstance(observation, RangeObservation):
        return {Landmark("beacon", observation.beacon): observation.point}
    if isinstance(observation, MarkerObservation):
        return {Landmark("marker", observation.sighting.marker): observation.point}
    if isinstance(observation, DifferenceObservation):
        return {
            Landmark("beacon", n): at for n, at in zip(observation.beacons, observation.points, strict=True)
        }
    return {}


def aimed(observation: Observation, landmark: Landmark, place: Array) -> Observation:
    """Return an observation with a landmark elsewhere. Of a pair of beacons, that one comes first."""
    if landmark not in landmarks_of(observation):
        return observation
    if isinstance(observation, RangeObservation):
        return replace(observation, point=place)
    if isinstance(observation, MarkerObservation):
        return replace(observation, marker=replace(observation.marker, position=place))
    assert isinstance(observation, DifferenceObservation)
    other = int(observation.beacons[0] == landmark.name)
    return replace(
        observation,
        beacons=(landmark.name, observation.beacons[other]),
        points=(place, observation.points[other]),
        difference=observation.difference if other else -observation.difference,
    )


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
