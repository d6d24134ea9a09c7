"""The markers in a camera's image, which are fixed or worn by other robots."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds.columns import Name, Rotation, Vector
from hybridloc_ros.kinds.kind import Kind, Line
from hybridloc_ros.measurements import MarkerFrame, Sighting
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.encoding import Encoder
from hybridloc_ros.messages.field_paths import FieldsOf
from hybridloc_ros.messages.mapping import FieldMapping
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import Camera, Landmark, Robot
from hybridloc_ros.site.places import Places

_SAME_PRINT = 0.01  # radians: two prints this close in an image would overlap


class _Markers(Kind[MarkerFrame, MarkerObservation]):
    title, measurement, observation, starts = "marker frames", MarkerFrame, MarkerObservation, True
    section, noun = "cameras", "camera"
    file, batched = "markers.csv", True
    columns = (
        Name("camera", "cameras"),
        Name("marker", "markers"),
        Vector("position"),
        Rotation("orientation", optional=True),
    )
    message = topics.TRANSFORMS

    def of_row(self, time: float, *values: Any) -> MarkerFrame:
        return MarkerFrame(time, values[0], (Sighting(*values[1:]),))

    def rows(self, measurement: MarkerFrame) -> list[Sequence[Any]]:
        return [(measurement.camera, s.marker, s.position, s.rotation) for s in measurement.sightings]

    def joined(self, rows: Sequence[MarkerFrame]) -> MarkerFrame:
        return MarkerFrame(rows[0].time, rows[0].camera, tuple(s for row in rows for s in row.sightings))

    def topic(self, robot: Robot, device: str) -> str:
        """Cameras may share one, since each message names its frame."""
        return robot.cameras[device].topic or "markers"

    def inputs(self, name: str, robot: Robot) -> list[topics.Input]:  # noqa: ARG002
        sharing: dict[str, dict[str, Camera]] = {}
        for device, camera in robot.cameras.items():
            sharing.setdefault(self.topic(robot, device), {})[device] = camera
        return [_input(topic, cameras, robot.base_frame) for topic, cameras in sharing.items()]

    def encode(self, measurement: MarkerFrame, robot: Robot, encoder: Encoder) -> tuple[str, Any]:
        camera = robot.cameras[measurement.camera]
        framed = replace(measurement, camera=camera.frame or measurement.camera)
        return self.topic(robot, measurement.camera), encoder.markers(
            framed, camera.fields.get("axes", "opencv")
        )

    def observe(self, measurement: MarkerFrame, robot: int, places: Places) -> list[Observation]:
        by_id: dict[str, list[Sighting]] = {}
        for sighting in measurement.sightings:
            by_id.setdefault(sighting.marker, []).append(sighting)
        observations: list[Observation] = []
        for sightings in by_id.values():
            try:
                observations.append(_observed(measurement, sightings, robot, places))
            except InputError as error:
                places.problems.add(str(error))
        return observations

    def sphere(self, observation: MarkerObservation) -> RangeObservation:
        return observation.as_range()

    def line(self, observation: MarkerObservation, rotation: Array) -> Line:
        seen = observation.mount.apply(observation.sighting.position)
        return Line(observation.point, -rotation @ seen, observation.optics.orientation_sigma)

    def heard(self, measurement: MarkerFrame) -> list[Landmark]:
        return [Landmark("marker", sighting.marker) for sighting in measurement.sightings]

    def keeping(self, measurement: MarkerFrame, wanted: Callable[[Landmark], bool]) -> MarkerFrame:
        kept = tuple(s for s in measurement.sightings if wanted(Landmark("marker", s.marker)))
        return replace(measurement, sightings=kept)

    def landmarks(self, observation: MarkerObservation) -> dict[Landmark, Array]:
        return {Landmark("marker", observation.sighting.marker): observation.point}

    def aimed(self, observation: MarkerObservation, landmark: Landmark, place: Array) -> MarkerObservation:  # noqa: ARG002
        return replace(observation, marker=replace(observation.marker, position=place))


def _input(topic: str, cameras: Mapping[str, Camera], base: str) -> topics.Input:
    def adapt(kind: str, fields_of: FieldsOf) -> topics.Decoder | None:
        stated = {key: path for camera in cameras.values() for key, path in camera.fields.items()}
        if kind == topics.TRANSFORMS:
            return None
        return partial(
            FieldMapping(kind, fields_of, stated, markers=True).markers, cameras=cameras, base=base
        )

    decode = partial(
        decoding.marker_frames, cameras=cameras, shared=topic.rpartition("/")[2] == "tf", base=base
    )
    return topics.Input(topic, topics.TRANSFORMS, decode, adapt=adapt)


def _observed(frame: MarkerFrame, sightings: list[Sighting], robot: int, places: Places) -> MarkerObservation:
    """Screen what an image shows of one id. Of two prints with that id, nothing tells which is the site's."""
    sighting, *repeats = sightings
    name, distances = sighting.marker, [math.hypot(*each.position.tolist()) for each in sightings]
    if not all(1e-3 < distance < places.farthest for distance in distances):
        raise InputError(f"marker '{name}' is not between 0 and {places.farthest:.0f} m away; check its size")
    if sighting.rotation is not None and not math.isfinite(sighting.rotation.sum()):
        raise InputError(f"the orientation of marker '{name}' is not a number")
    target, marker = places.marker(name, robot)
    if repeats:
        rays = np.array([each.position for each in sightings]) / np.array(distances)[:, None]
        if np.linalg.norm(rays - rays[0], axis=1).max() > _SAME_PRINT:
            raise InputError(
                f"an image shows marker '{name}' in two places, so neither is used; "
                "take down the second print, or cover what reflects the first"
            )
    optics = places.bodies[robot].cameras[frame.camera]
    mount, time = places.mounts.camera_mount(frame.camera, frame.time), frame.time + optics.time_offset
    ends = robot, FIXED if target is None else target
    return MarkerObservation(time, *ends, frame.camera, optics, mount, marker, sighting)


MARKER = _Markers()
