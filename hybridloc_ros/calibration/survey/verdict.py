"""Whether a survey can be trusted: pass or fail, the reason, and the one thing to do next."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.misfit import Tally, held_out_tallies, pooled
from hybridloc_ros.calibration.survey.places import MENDS, Place, rulers
from hybridloc_ros.calibration.survey.placing import on_a_line
from hybridloc_ros.calibration.survey.survey import Survey

_FITTING = (0.7, 0.5)  # the least share of the readings that must fit: of all, and of each landmark's
_HIGH = 1.8  # m above the floor: robots drive and fly under such beacons
_ENOUGH = 10  # readings, by which a landmark can be judged
_PLACED = 0.75  # the least share of the landmarks with enough readings that must have a place
_ODD_AIM = 0.1  # rad
_WALLS = 0.5  # the most that walls add to ranges, as a share: less than any other unit would
_ODD_SCALES = {"camera": 0.08, "ranges": 0.12, "odometry": 0.12}


class Verdict(NamedTuple):
    """The outcome of a survey."""

    passed: bool
    reason: str
    mend: str = ""  # of a failure
    suspects: tuple[Landmark, ...] = ()

    def __str__(self) -> str:
        return f"PASS: {self.reason}" if self.passed else f"FAIL: {self.reason}\nnext: {self.mend}"


def verdict_on(survey: Survey, places: Sequence[Place]) -> Verdict:
    """Return the first failure, the likeliest causes being tried first, or else a pass."""
    counts = {place.landmark: place.tally for place in places}
    if failure := next(_failures(survey, places, counts), None):
        return failure
    unseen = held_out_tallies(survey)
    # Behind walls a beacon's error differs from room to room, so a misfit there does not show that it has moved.
    walls = _is_through_walls(survey)
    excused = {
        place.landmark for place in places if walls and place.measured and place.landmark[0] == "beacon"
    }
    if failure := next(
        _misfits(unseen, " in the last quarter of the drive, when that is left out of the fit", excused), None
    ):
        return failure._replace(mend="check that nothing was moved meanwhile, and drive for longer")
    found = [place for place in places if not (place.measured or place.lack)]
    kinds = [_counted(sum(place.landmark[0] == kind for place in found), kind) for kind in MENDS]
    parts = [f"placed {' and '.join(filter(None, kinds))}"] if found else []
    if len(survey.pinned) > 1 or (survey.pinned and survey.graph.guide):
        parts.append(f"the {len(survey.pinned)} measured positions agree with the drive")
    if walls:
        parts.append(f"the ranges read {rulers(survey)['ranges']:.0%} too long, as through walls")
    tested = f", and {pooled(unseen).share:.0%} in a part that was left out of the fit" if unseen else ""
    return Verdict(True, "; ".join([*parts, f"{pooled(counts).share:.0%} of the readings fit{tested}"]))


def _failures(survey: Survey, places: Sequence[Place], counts: Mapping[Landmark, Tally]) -> Iterator[Verdict]:
    graph, sought = survey.graph, [place for place in places if not place.measured]
    beacons = tuple(place.landmark for place in sought if place.landmark[0] == "beacon")
    if beacons and not graph.ties and on_a_line(graph.path(survey.state)):
        reason = (
            "the robot stood still or drove in a straight line, so each beacon could be anywhere on a circle"
        )
        yield Verdict(False, reason, "drive a loop or a figure of eight", beacons)
    if graph.guide and not _follows_its_guide(survey, counts):
        mend = "check that those are of this drive, in metres and on the same clock"
        mend += ", and delete any position that was measured in another frame" * bool(graph.measured)
        yield Verdict(False, "the measurements do not fit the poses", mend)
    if slip := survey.disagreement:
        yield Verdict(False, slip.cause, slip.mend, slip.suspects)
    yield from _odd_scales(survey)
    yield from _odd_aims(survey)
    yield from _misfits(counts, "")
    for kind in MENDS:
        yield from _unplaced(kind, [place for place in sought if place.landmark[0] == kind])
    if (moved := [place for place in sought if place.rival > 0.5]) and not _floor_decides(survey):
        reason = f"another answer fits as well, with {' '.join(moved[0].landmark)} {moved[0].rival:.1f} m elsewhere"
        mend = "give `bounds` in the site file to choose the side, or measure one more position"
        mend = mend if survey.pinned else "drive through more of the room, or measure three positions"
        yield Verdict(False, reason, mend, tuple(place.landmark for place in moved))


def _unplaced(kind: str, places: Sequence[Place]) -> Iterator[Verdict]:
    """Fail if many have no place. A marker that was only glimpsed does not count."""
    places = [place for place in places if place.tally.readings >= _ENOUGH or kind == "beacon"] or places
    lacking = [place for place in places if place.lack]
    if len(lacking) > (1 - _PLACED) * len(places):
        example = f"{kind} {lacking[0].landmark[1]} {lacking[0].lack}"
        reason = f"{len(lacking)} of {len(places)} {kind}s have no place: {example}"
        mend = (
            "drive loops through the whole room, or measure more beacons" if kind == "beacon" else MENDS[kind]
        )
        yield Verdict(False, reason, mend, tuple(place.landmark for place in lacking))


def _floor_decides(survey: Survey) -> bool:
    """Tell whether each rival has the robot under the floor, or over beacons that hang high.

    Beacons that are measured at z = 0 say nothing of where the floor is.
    """
    graph, heights = survey.graph, survey.state.positions[list(survey.pinned), 2]
    robots = [graph.path(state)[:, 2].mean() for state in (survey.state, *survey.rivals)]
    if not (graph.readings and len(heights) and heights.max() > 0.1 and robots[0] > -0.1):
        return False
    return all(robot < -0.1 or max(robots[0], _HIGH) < heights.min() < robot for robot in robots[1:])


def _follows_its_guide(survey: Survey, counts: Mapping[Landmark, Tally]) -> bool:
    graph = survey.graph
    assert graph.guide
    times = graph.index.keyframes
    gaps = np.linalg.norm(graph.path(survey.state) - graph.trace.path.at(times).positions, axis=1)
    gaps -= np.interp(times, graph.guide.times, graph.guide.doubts[:, 0])
    return pooled(counts).share >= _FITTING[0] and np.median(gaps) < 0.15


def _is_through_walls(survey: Survey) -> bool:
    """Tell whether ranges read far too long, though the poses and the measured positions agree on the metre."""
    ruled = survey.graph.guide and len(survey.pinned) > 1
    return bool(ruled) and _ODD_SCALES["ranges"] <= rulers(survey).get("ranges", 0.0) < _WALLS


def _odd_scales(survey: Survey) -> Iterator[Verdict]:
    scales = rulers(survey)
    for name, scale in scales.items():
        kind, way = name.split()[0], "long" if scale > 0 else "short"
        # Tracking learns the odometry's scale, so it matters only where nothing outvotes it.
        if abs(scale) < _ODD_SCALES[kind] or (
            kind == "odometry" and (len(survey.pinned) > 1 or len(scales) > 2)
        ):
            continue
        if kind == "ranges" and _is_through_walls(survey):
            continue
        others = [other for other in scales if other != name] + ["measured positions"] * (
            len(survey.pinned) > 1
        )
        subject = f"the distances from {name}" if kind != "ranges" else "the ranges"
        reason = f"at {1 + scale:.2f} times what the other sources give, {subject} read far too {way}"
        suspects = {
            "camera": "the markers' size",
            "ranges": "the unit of the ranges",
            "odometry": "the wheels' radius",
        }
        kinds = [kind, *(other.split()[0] for other in others if len(others) == 1 and other in scales)]
        yield Verdict(False, reason, "check " + ", or ".join(suspects[each] for each in kinds))


def _odd_aims(survey: Survey) -> Iterator[Verdict]:
    for camera in survey.graph.scene.mounts.camera_owners:
        if (turn := float(np.linalg.norm(survey.constant(("aim", camera))))) > _ODD_AIM:
            reason = (
                f"camera {camera} looks {np.degrees(turn):.0f} degrees away from where the site file says"
            )
            yield Verdict(False, reason, "check its `orientation`")


def _misfits(
    counts: Mapping[Landmark, Tally], where: str, excused: Collection[Landmark] = ()
) -> Iterator[Verdict]:
    bad = [name for name, tally in counts.items() if tally.readings >= _ENOUGH and tally.share < _FITTING[1]]
    bad = sorted((name for name in bad if name not in excused), key=lambda name: counts[name].share)
    if counts and (share := pooled(counts).share) < _FITTING[0] and len(bad) != 1:
        mend = "check the sensors' mounts, clocks and `sigma`; `hybridloc check` may say more"
        yield Verdict(False, f"only {share:.0%} of the readings fit{where}", mend, tuple(bad))
    for name in bad:
        cause = "size and orientation" if name[0] == "marker" else "line of sight"
        mend = f"check its {cause}, that it stayed in place, and that no other has its id"
        yield Verdict(
            False,
            f"only {counts[name].share:.0%} of the readings of {' '.join(name)} fit{where}",
            mend,
            tuple(bad),
        )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}" if count else ""
