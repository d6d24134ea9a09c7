"""Where a survey's refinement may start: at one place, or at one on each side of level beacons."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey import alignment
from hybridloc_ros.calibration.survey.draft import Draft
from hybridloc_ros.calibration.survey.guide import Guide
from hybridloc_ros.calibration.survey.linear_start import Sketch, sketch, sketch_along
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, heading, nearest_rotation
from hybridloc_ros.localization.mirror import Mirror
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.site.description import Marker

# Metres: surveyed beacons that are only a little under the sensor say nothing of the others.
_WELL_BELOW = 0.5
_FREE_TO_TURN = "the surveyed places leave the map free to turn; survey two beacons at least, or none at all"


@dataclass(frozen=True, eq=False)
class Start:
    """Rough places in the map."""

    sketch: Sketch
    beacons: dict[str, Array]
    map_from_visual: Pose
    anchored: bool  # by surveyed things; otherwise the robot's first pose fixes the frame


def starts(draft: Draft, collector: Collector, track: Callable[[], Run | None]) -> list[Start]:
    """Sketch the drive, and bring it into the map. `track` gives the run by the surveyed things alone."""
    observations = collector.observations_of(MarkerObservation)
    markers = {observation.sighting.marker: observation.marker for observation in observations}
    visual = {name: markers[name] for name in draft.visual if name in markers}
    surveyed = {name: marker for name, marker in markers.items() if name not in (*draft.markers, *visual)}
    shaped = any(observation.oriented for observation in observations)

    if _fix_a_frame(surveyed, shaped=shaped):
        return [_finished(draft, collector, sketch(collector, surveyed), visual, 1.0)]
    found = []
    # Markers without orientation may be too few to trace the drive.
    if not shaped and (tracked := track()):
        found += [
            _finished(draft, collector, sketch(collector, {}, positions), visual, side)
            for side, positions in _tracked_positions(collector, tracked).items()
        ]
    if not found or visual:
        if not (observations or collector.odometry[0].times):
            raise InputError(
                "nothing traces the drive; give SLAM's poses with --poses, record markers or odometry too, "
                "or survey three beacons at least (four for range differences)"
            )
        if surveyed and len(draft.surveyed_beacons) < 2:
            raise InputError(_FREE_TO_TURN)
        found += _by_own_motion(draft, collector, visual, shaped=shaped)
    return found


def guided_start(draft: Draft, collector: Collector, guide: Guide) -> Start:
    """Place the landmarks along recorded poses."""
    drive = sketch_along(collector, guide.poses, guide.covered)
    visual = {name: draft.site.markers[name] for name in draft.visual if name in drive.markers}
    return _finished(draft, collector, drive, visual, 1.0)


def _tracked_positions(collector: Collector, tracked: Run) -> dict[float, Array]:
    """Return the tracker's positions; with level beacons, which say little of height, a level copy for each side."""
    rows = np.array(collector.knots) - tracked.knots[0]
    positions, mirror = (
        tracked.positions(0)[rows.clip(0, len(tracked.knots) - 1)],
        Mirror.of(tracked.scene.site),
    )
    if not (mirror and mirror.level):
        return {1.0: positions}
    height = np.mean([beacon.position[2] for beacon in tracked.scene.site.beacons.values()])
    depth = max(float(np.median(abs(positions[:, 2] - height))), 0.4)
    return {side: positions * [1, 1, 0] + [0, 0, height - side * depth] for side in (1.0, -1.0)}


def _by_own_motion(
    draft: Draft, collector: Collector, visual: dict[str, Marker], *, shaped: bool
) -> list[Start]:
    """Trace the drive by markers and odometry, and then fit it to the surveyed beacons."""
    local = alignment.upright(sketch(collector, visual if _fix_a_frame(visual, shaped=shaped) else {}))
    heard = alignment.heard_beacons(collector)
    given = {name: draft.site.beacons[name].position for name in draft.surveyed_beacons if name in heard}
    if len(given) < 2:
        if draft.surveyed_beacons and not given:
            raise InputError(
                "no surveyed beacon was heard, so nothing ties the drive to the map; check the ranges and their ids"
            )
        if given:
            raise InputError(_FREE_TO_TURN)
        first = local.poses[0]
        turn = about_z(-heading(first.rotation))
        origin = Pose(collector.scene.mounts.centre(0) - turn @ first.position, turn)
        return [replace(_finished(draft, collector, local.moved(origin), visual, 1.0), anchored=False)]
    alignment.check_drive(local)
    sides = [1.0, -1.0]
    if (height := collector.scene.height(0)) is not None:  # the robot's side of the beacons is known
        sides = [-1.0 if max(position[2] for position in given.values()) < height - _WELL_BELOW else 1.0]
    moves = {side: alignment.map_from_sketch(local, collector, given, side) for side in sides}
    return [_finished(draft, collector, local.moved(move), visual, side) for side, move in moves.items()]


def _fix_a_frame(markers: dict[str, Marker], *, shaped: bool) -> bool:
    return len(markers) >= 3 or (shaped and any(marker.rotation is not None for marker in markers.values()))


def _finished(
    draft: Draft, collector: Collector, drive: Sketch, visual: dict[str, Marker], side: float
) -> Start:
    """Add the unsurveyed beacons and the visual frame to a sketch that is in the map."""
    if (height := collector.scene.height(0)) is not None:
        drive = _levelled(drive, height)
    if draft.beacons:
        alignment.check_drive(drive)
    known = {name: draft.site.beacons[name].position for name in draft.surveyed_beacons}
    beacons = alignment.place_beacons(drive, collector, draft.beacons, side, known)
    return Start(drive, beacons, _map_from_visual(drive, visual) if visual else Pose(), anchored=True)


def _levelled(drive: Sketch, height: float) -> Sketch:
    """Lift a sketch to a planar site's height, and lay the robot's poses flat."""
    lift = height - np.mean([pose.position[2] for pose in drive.poses])
    drive = drive.moved(Pose(np.array([0, 0, lift])))
    return replace(drive, poses=[pose.levelled(height) for pose in drive.poses])


def _map_from_visual(drive: Sketch, visual: dict[str, Marker]) -> Pose:
    """Fit the visual frame's markers to where a sketch has them, mostly by their positions."""
    found = np.array([drive.markers[name].position for name in visual])
    given = np.array([marker.position for marker in visual.values()])
    turns = [
        drive.markers[name].rotation @ m.rotation.T for name, m in visual.items() if m.rotation is not None
    ]
    rotation = nearest_rotation((found - found.mean(axis=0)).T @ given + 0.01 * sum(turns))
    return Pose(found.mean(axis=0) - rotation @ given.mean(axis=0), rotation)
