"""The survey itself: it fits the drive freely, holds that against the measured positions, and fits it to them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey import placing, sides
from hybridloc_ros.calibration.survey.adjustment import (
    Adjustment,
    Fit,
    free_biases,
    learn_noise,
)
from hybridloc_ros.calibration.survey.disagreement import Disagreement, find_disagreement
from hybridloc_ros.calibration.survey.draft import GOALS, VISUAL, Draft, beacon_ranges, without_teammates
from hybridloc_ros.calibration.survey.frames import checked_frame, chosen_side, own_frame
from hybridloc_ros.calibration.survey.graph import CAMERA_DELAY, Graph
from hybridloc_ros.calibration.survey.guide import Guide
from hybridloc_ros.calibration.survey.starts import free_starts, measured_starts
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.calibration.survey.uncertainty import Uncertainty
from hybridloc_ros.core.least_squares import Progress
from hybridloc_ros.core.variables import Key
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.mirror import fits_as_well
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.smoother.collector import Collector, longest_stretch
from hybridloc_ros.measurements import Calibration, Message, Range
from hybridloc_ros.problems import Problems
from hybridloc_ros.site.description import Beacon, Site

_FARTHEST = 1000.0  # m: stand-ins say nothing of a site's size
_RETIMINGS = 3


@dataclass(frozen=True, eq=False)
class Survey:
    """What a drive has shown of a site."""

    graph: Graph
    state: State
    pinned: Sequence[int] = ()  # the measured landmarks, unless the drive contradicts them
    rivals: Sequence[State] = ()  # that fit as well, and that the bounds do not rule out
    frame: str = ""  # how it was chosen, if nothing was measured
    floored: bool = False  # the markers were lifted to z = 0
    disagreement: Disagreement | None = None

    @property
    def draft(self) -> Draft:
        """What was to be found."""
        return self.graph.draft

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """That of the landmarks and the constants."""
        return Uncertainty(self.graph, self.state, self.pinned)

    def beacons(self) -> dict[str, Beacon]:
        """Return those that were heard, at their places."""
        return {name: Beacon(self.state.positions[body]) for name, body in self.graph.beacons.items()}

    def constant(self, key: Key) -> Array:
        """Return the value of a sensor's constant; zero if nothing has spoken of it."""
        return self.state.constants[self.graph.index.constants.get(key, [0])]

    def centre(self) -> Array:
        """Return the robot's centre in its base's frame."""
        found = np.append(self.constant(("pivot", "")), 0.0) if self.graph.loose_radio else 0.0
        return np.asarray(self.graph.scene.mounts.centre(0) + found)

    def mount(self, camera: str) -> Pose:
        """Return a camera's pose on the robot's centre."""
        shift, turn = (self.constant((kind, camera)) + np.zeros(3) for kind in ("lever", "mount turn"))
        return Pose(shift, exp(turn)) @ self.graph.scene.mounts.camera_mount(camera)

    def calibration(self, camera: str, sensor: str) -> Calibration | None:
        """Return the visual frame and one lever arm as the paper's calibration; None if no such frame was found."""
        if (body := self.graph.index.landmarks.get(VISUAL)) is None:
            return None
        lever_arm = self.mount(camera).inverse().apply(self.graph.scene.mounts.sensor_lever(sensor))
        return Calibration(self.state.pose(body), camera, sensor, lever_arm)


def survey(
    site: Site,
    robot: str,
    messages: Sequence[Message],
    goals: Collection[str] = GOALS,
    problems: Problems | None = None,
    progress: Progress = iter,
    *,
    poses: Trajectory | None = None,
    flip: bool = False,
) -> Survey:
    """Estimate the `goals` from one robot's messages, and hold the rest of the site.

    `poses` are the base's by SLAM or AMCL. The results are then in their frame. `flip` takes the other mirror image,
    where both fit.

    Raises:
        InputError: If no fit can even be started. The message says what would help.
    """
    if site.floors:
        raise InputError("a survey takes one floor at a time; run `hybridloc calibrate` with --floor NAME")
    # Maps of range errors hold only for the places and offsets that they were learned with.
    site = replace(site, beacons={name: replace(each, errors=None) for name, each in site.beacons.items()})
    messages = without_teammates(site, robot, messages)
    ties = beacon_ranges(site, messages)
    still = {m.sensor for m in ties}
    messages = [m for m in messages if not (isinstance(m, Range) and m.sensor in still)]
    messages = [
        m
        for m in longest_stretch(messages, problems)
        if not ("visual" in goals and isinstance(m, Calibration))
    ]
    for _ in range(_RETIMINGS):
        draft = Draft.of(site, robot, [*messages, *ties], goals)
        result = _solved(_graph(draft, messages, ties, poses, problems), progress, flip=flip)
        # The fit follows a time offset only along a straight line, so it begins again from a long one.
        body, problems = site.robots[robot], None
        lags = {name: float(result.constant(("time", name))[0]) for name in body.cameras}
        if max(map(abs, lags.values()), default=0.0) < CAMERA_DELAY:
            break
        cameras = {
            name: replace(c, time_offset=c.time_offset + lags[name]) for name, c in body.cameras.items()
        }
        site = replace(site, robots=site.robots | {robot: replace(body, cameras=cameras)})
    return result


def _graph(
    draft: Draft,
    messages: Sequence[Message],
    ties: list[Range],
    poses: Trajectory | None,
    problems: Problems | None,
) -> Graph:
    scene = Scene(draft.stand_ins(), [draft.robot], problems)
    scene.farthest = max(Scene(draft.site).farthest, _FARTHEST * bool(draft.wanted))
    collector = Collector(scene, messages)
    guide = Guide.of(poses, collector) if poses and collector.knots else None
    graph = Graph(draft, collector, ties, guide)
    if poses and guide and not graph.readings:
        first, last = map(time_of, (collector.knots[0], collector.knots[-1]))
        raise InputError(
            f"the poses run from {poses.times[0]:.1f} to {poses.times[-1]:.1f} s, and the measurements from "
            f"{first:.1f} to {last:.1f} s; give poses of the same drive, on the same clock, a second apart or less"
        )
    if not graph.index.landmarks:
        raise InputError(
            "none of the ranges and markers can be used; `hybridloc init` drafts a site file that fits"
        )
    return graph


def _solved(graph: Graph, progress: Progress, *, flip: bool) -> Survey:
    anchored = checked_frame(graph)
    starts: list[tuple[State, Sequence[int]]] = [(start, graph.measured) for start in measured_starts(graph)]
    if not (starts and set(graph.beacons.values()) <= set(graph.measured) and _fits_at_once(graph, starts)):
        starts += [(start, ()) for start in free_starts(graph)]
    if not starts:
        raise InputError(
            "ranges alone need four beacons that are heard together (three on a planar site), and range differences "
            "four measured ones; measure more, record odometry or markers too, or give SLAM's poses with --poses"
        )
    measured = graph.measured
    free, held = _first_fits(graph, starts, progress)
    if free and graph.radios and not (graph.oriented or graph.trace.known.any() or graph.scene.site.planar):
        free += sides.reflections(graph, min(free, key=lambda fit: fit.cost))
    if not measured:
        free = [sides.raised(graph, fit) for fit in free]
        return (
            Survey(graph, sides.flattened(graph, free[0]).state)
            if anchored
            else _in_own_frame(graph, free, flip=flip)
        )

    least = min((fit.cost for fit in free), default=0.0)
    for shape in [
        fit for fit in free if fit.cost == least or (graph.handed and fits_as_well(fit.cost, least))
    ]:
        held += [
            Adjustment(graph, measured).fit(state, rough=True)
            for state in sides.in_the_map(graph, shape.state)
        ]
    fit, rivals = chosen_side(graph, [sides.raised(graph, each, measured) for each in held], flip=flip)
    fit = free_biases(graph, fit, measured)
    loose = min([Adjustment(graph).fit(fit.state), *free], key=lambda each: each.cost)
    if disagreement := find_disagreement(graph, loose, fit.cost):
        return Survey(graph, disagreement.state, disagreement=disagreement)
    lifted = sides.above_the_floor(graph, fit)
    return Survey(
        graph, sides.flattened(graph, lifted or fit).state, measured, rivals, floored=lifted is not None
    )


def _fits_at_once(graph: Graph, starts: Sequence[tuple[State, Sequence[int]]]) -> bool:
    """Tell whether nearly all ranges to each beacon fit a start, so that no slip needs a free survey to be found."""
    for state, _ in starts:
        misses = [
            (each.targets[:, 0], abs(each.linearize(state).errors / each.stated)[:, 0])
            for each in graph.radios
        ]
        if misses and all(
            np.quantile(own[bodies == body], 0.7) < 3 for bodies, own in misses for body in set(bodies)
        ):
            return True
    return False


def _first_fits(
    graph: Graph, starts: Sequence[tuple[State, Sequence[int]]], progress: Progress
) -> tuple[list[Fit], list[Fit]]:
    """Descend from starts with their pinned bodies, and learn the noise from the best. Return the free and the held."""
    fits = [
        Adjustment(graph, starts[n][1]).fit(starts[n][0], rough=True) for n in progress(range(len(starts)))
    ]
    first = int(np.argmin([fit.cost for fit in fits]))
    pinned = starts[first][1]
    best = sides.replaced(graph, fits[first], pinned)
    least = best.cost
    for _ in progress(range(3)):
        change = learn_noise(graph, best.state, pinned)
        best = Adjustment(graph, pinned).fit(best.state)
        if change < 2:
            break
    best = free_biases(graph, best, pinned)
    both: tuple[list[Fit], list[Fit]] = [], []
    for n, (fit, (_, pinned)) in enumerate(zip(fits, starts, strict=True)):
        if n == first or pinned or fit.cost < 2 * least + 50:
            both[bool(pinned)].append(best if n == first else Adjustment(graph, pinned).fit(fit.state))
    return both


def _in_own_frame(graph: Graph, fits: list[Fit], *, flip: bool) -> Survey:
    """Choose among fits that share no frame. One that is another's mirror image is no rival: it has the same shape."""
    best, others = chosen_side(graph, fits, flip=False)
    level = graph.scene.site.planar and bool(graph.readings)

    def matched(other: State) -> tuple[float, State]:
        moved = other.moved(placing.rigid_fit(best.state.positions, other.positions, level=level))
        return float(np.linalg.norm(moved.positions - best.state.positions)), moved

    images = [best.state.mirrored()] * (not graph.handed)
    images += [other for other in others if matched(other.mirrored())[0] < matched(other)[0]]
    if flip and images:
        best = Fit(images[0], best.cost)
    state, frame = own_frame(graph, sides.flattened(graph, best).state, mirrored=bool(images))
    best = Fit(state, best.cost)
    rivals = [min(matched(other), matched(other.mirrored()), key=lambda pair: pair[0])[1] for other in others]
    return Survey(graph, state, rivals=rivals, frame=frame)
