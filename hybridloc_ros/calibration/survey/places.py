"""Where a survey has each landmark, how surely, and what the drive has left open about it."""

from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.disagreement import TAPE
from hybridloc_ros.calibration.survey.draft import VISUAL, Landmark
from hybridloc_ros.calibration.survey.frames import NEARBY
from hybridloc_ros.calibration.survey.misfit import Tally, tallies
from hybridloc_ros.calibration.survey.placing import flat_layout, level_plane, on_a_line
from hybridloc_ros.calibration.survey.survey import Survey
from hybridloc_ros.calibration.survey.uncertainty import frame_motions
from hybridloc_ros.geometry.rotations import IDENTITY
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.site.description import Marker

MENDS = {
    "beacon": "drive a loop around it or under it",
    "marker": "look at it from nearer, and from other sides",
}
# A sigma from which a place is useless: in metres, and in a large site as a share of its way from the middle
_USELESS, _USELESS_SHARE = {"beacon": 0.3, "marker": 0.5}, 0.03


@dataclass(eq=False)
class Place:
    """One beacon or marker."""

    landmark: Landmark
    pose: Marker
    covariance: Array  # (3, 3), wide enough for a side that is not settled
    tally: Tally
    measured: bool
    lack: str = ""  # why it is not fit to be written
    doubt: str = ""  # what stays open, and the robot does not need
    rival: float = 0.0  # m to where another answer that fits as well has it

    def cover(self, other: Array) -> None:
        """Widen the covariance, so that another position is within two sigmas."""
        gap = other - self.pose.position
        self.covariance = self.covariance + np.outer(gap, gap) / 4


def places_of(survey: Survey) -> list[Place]:
    """Return every landmark that the drive measured, and those of the visual frame."""
    graph, draft, state = survey.graph, survey.draft, survey.state
    bodies = {name: body for name, body in graph.index.landmarks.items() if name != VISUAL}
    if VISUAL in graph.index.landmarks:
        bodies |= {("marker", name): graph.index.landmarks[VISUAL] for name in draft.visual}
    site, counts = graph.scene.site, tallies(graph, state)
    own = [site.markers[name] if kind == "marker" else Marker(np.zeros(3)) for kind, name in bodies]
    poses = [marker.moved(state.pose(body)) for marker, body in zip(own, bodies.values(), strict=True)]
    covariances = _covariances(survey, list(bodies.values()), np.array([pose.position for pose in poses]))
    middle, places = np.mean([pose.position for pose in poses], axis=0), []
    for (name, body), marker, pose, covariance in zip(bodies.items(), own, poses, covariances, strict=True):
        measured = name in draft.measured
        place = Place(name, pose, covariance, counts.get(name, Tally(0, 0)), measured)
        if not measured:
            _judge(survey, place, body, float(np.linalg.norm(pose.position - middle)))
        for other in (rival.pose(body).apply(marker.position) for rival in survey.rivals):
            if (gap := float(np.linalg.norm(other - pose.position))) > max(NEARBY, place.rival):
                place.rival = gap
                place.cover(other)
        places.append(place)
    return places


def rulers(survey: Survey) -> dict[str, float]:
    """Return by what share each sensor that measures lengths reads longer than the map."""
    graph = survey.graph
    keys = {f"camera {each.sensor}": ("distance scale", each.sensor) for each in graph.cameras}
    keys |= {"ranges": ("range scale", "")} if ("range scale", "") in graph.index.constants else {}
    keys |= {"odometry": ("wheels", "")} if graph.trace.known.any() and not graph.guide else {}
    return {name: float(survey.constant(key)[0]) for name, key in keys.items()}


def _covariances(survey: Survey, bodies: list[int], points: Array) -> Array:
    graph, count = survey.graph, len(bodies)
    joint = survey.uncertainty.of_points(bodies, points - survey.state.positions[bodies])
    if not (survey.pinned or graph.guide):
        # The frame is only a choice, so what counts is the error after a rigid fit. Sensors that disagree about
        # lengths leave the scale in doubt.
        motions, spread = frame_motions(points, level=False), (points - points.mean(axis=0)).ravel()
        kept = np.eye(3 * count) - motions @ np.linalg.pinv(motions)
        joint = (
            kept @ joint @ kept
            + np.outer(spread, spread) * (np.ptp([0.0, *rulers(survey).values()]) / 4) ** 2
        )
    tape = TAPE**2 * IDENTITY * (bool(survey.pinned) and bool(graph.beacons)) / 4
    return np.asarray(joint.reshape(count, 3, count, 3)[np.arange(count), :, np.arange(count)] + tape)


def _judge(survey: Survey, place: Place, body: int, reach: float) -> None:
    graph, kind = survey.graph, place.landmark[0]
    heard = [each.sensors(survey.state)[(each.targets == body).any(axis=1)] for each in graph.radios]
    heard += [survey.state.positions[each.targets[(each.targets == body)[:, ::-1]]] for each in graph.ties]
    axes, useless = 3 - survey.floored, max(_USELESS[kind], _USELESS_SHARE * reach)
    if kind == "beacon":
        useless, sources = max(useless, 2 * graph.scene.range_sigma(0)), np.vstack(heard)
        if on_a_line(sources):
            place.lack = "was heard only along a line"
            return
        if (plane := level_plane(graph, survey.state)) and not graph.ties:
            axes = 2  # a robot that stays on this plane needs no better height than it can measure
            _doubt_height(place, plane)
        elif flat_layout(graph, survey.state):
            axes = 2
            name = place.landmark[1]
            place.doubt = (
                f"the height of beacon {name}, which is written as the others': measure it, or add a drive"
            )
        if len(graph.index.landmarks) > 3 or graph.readings:
            _doubt_side(survey, place, sources, axes)
    sigma = np.sqrt(abs(np.linalg.eigvalsh(place.covariance[:axes, :axes])[-1]))
    if place.tally.readings and place.tally.share < 0.5:
        place.lack = "fits few of its readings"
    elif sigma > useless and not place.lack:
        place.lack = f"is only known to {sigma:.1f} m"


def _doubt_height(place: Place, plane: Mirror) -> None:
    """Say what a level drive leaves open: a height near its own, or a mirror image above the floor."""
    name, position = place.landmark[1], place.pose.position
    image, sigma = plane.image(position), np.sqrt(place.covariance[2, 2])
    if abs(plane.height(position)) < 3 * sigma and sigma > 0.1:
        place.doubt = (
            f"the height of beacon {name}, which this level drive does not show "
            f"(z = {position[2]:.2f} is written): measure it, or carry the robot up and down"
        )
    elif image[2] > 0 and abs(image[2] - position[2]) > 0.2:
        place.doubt = (
            f"whether beacon {name} is at z = {position[2]:.2f}, as written, or at {image[2]:.2f}: "
            "look, or carry the robot up and down"
        )
    if place.doubt:
        place.cover(image)


def _doubt_side(survey: Survey, place: Place, sources: Array, axes: int) -> None:
    """Refuse a beacon whose image in the plane, or the line, of the places where it was heard fits as well."""
    position = place.pose.position
    image = Mirror.through(sources[:, :axes], 0.0).image(position)
    changes = np.linalg.norm(sources - image, axis=1) - np.linalg.norm(sources - position, axis=1)
    noise = min(float(np.median(each.sigmas)) for each in (*survey.graph.radios, *survey.graph.ties))
    if np.linalg.norm(image - position) > 2 * NEARBY and np.sqrt(np.mean(changes**2)) < noise:
        place.lack = "could be on either side of where it was heard"
        place.cover(image)
