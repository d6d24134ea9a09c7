"""Holds the measured positions against a survey that did not use them, and names the slip that explains a misfit."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey import placing
from hybridloc_ros.calibration.survey.adjustment import Adjustment, Fit
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.calibration.survey.uncertainty import Uncertainty, frame_motions
from hybridloc_ros.geometry.pose import Pose

TAPE = 0.03  # m of error in each measured coordinate
_FALSE_ALARMS = 1e-4
_CAUTION = 1.4  # on the free survey's covariance: real errors have heavy tails
_GROSS = 2.0  # the cost for each reading, from which a misfit fails even though no slip explains it
_UNITS = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001, "decimetres": 0.1}
_SUSPECTS = 8  # the landmarks that miss most, among which a slip is looked for
_MIRROR = np.array([1.0, -1.0, 1.0])


class Disagreement(NamedTuple):
    """Why the measured positions cannot be right."""

    cause: str
    mend: str
    suspects: tuple[Landmark, ...]
    state: State  # the free survey, in the map as far as the sound positions give that


class _Slip(NamedTuple):
    """What the user may have done, and the positions (n, 3) that were meant; NaN for one that is unknown."""

    cause: str
    mend: str
    meant: Array
    suspects: tuple[Landmark, ...] = ()
    size: float = 0.0  # m: a small slip is likelier than a large one


def find_disagreement(graph: Graph, free: Fit, held_cost: float) -> Disagreement | None:
    """Return what is wrong with the measured positions, if the drive fits far better without them."""
    names = [name for name in graph.index.landmarks if name in graph.draft.measured]
    gain = held_cost - free.cost
    if gain < 9 + 3 * len(names):
        return None
    given = np.array([graph.draft.measured[name].position for name in names])
    comparison = _Comparison(graph, free.state)
    if comparison.excess(given) < 0:
        return None
    for slips in (
        _exact_slips(names, given, comparison),
        _single_slips(names, given, comparison),
        _common_slips(given, comparison),
    ):
        scored = sorted(((comparison.excess(slip.meant), slip) for slip in slips), key=lambda pair: pair[0])
        likely = [slip for excess, slip in scored if excess < min(0, scored[0][0] + 12)][:3]
        if fitting := [slip for slip in likely if comparison.cost(slip.meant) < free.cost + gain / 2]:
            fitting.sort(key=lambda slip: slip.size)
            cause = "; or ".join(slip.cause for slip in fitting)
            mend = (
                fitting[0].mend
                if len(fitting) == 1
                else "check those in the site file, or delete their positions"
            )
            suspects = tuple(dict.fromkeys(name for slip in fitting for name in slip.suspects))
            return Disagreement(cause, mend, suspects, comparison.in_the_map(fitting[0].meant))
    # Behind walls, or from one spot, a free survey strays by itself. That matters only if it places beacons.
    readings = sum(
        float(each.shares @ np.isin(each.targets, graph.measured).any(axis=1)) for each in graph.sensed
    )
    if gain < _GROSS * readings and set(graph.beacons.values()) <= set(graph.measured):
        return None
    suspects = tuple(names[row] for row in comparison.worst(given)[:3])
    cause = f"the measured positions do not fit the drive, least of all {', '.join(map(_named, suspects))}"
    mend = "check their ids and axes, or delete them"
    if graph.guide:
        cause = "the measured positions do not fit the poses"
        mend = "delete any that was measured in another frame"
    return Disagreement(cause, mend, suspects, comparison.in_the_map(given))


class _Comparison:
    """Compares positions with the free survey's, in whichever frame and mirror image suits them best."""

    def __init__(self, graph: Graph, state: State) -> None:
        self.graph, self._state, self.found = graph, state, state.positions[graph.measured]
        self.level = graph.scene.site.planar and bool(graph.readings)
        self._covariance = _CAUTION * Uncertainty(graph, state).of_points(graph.measured)
        self._covariance += TAPE**2 * np.eye(len(self._covariance))
        self._beacons = np.isin(graph.measured, list(graph.beacons.values()))
        self._plane = placing.level_plane(graph, state) if self.level or graph.guide else None

    def excess(self, meant: Array) -> float:
        """Return by how much the chi-square of some positions exceeds what chance allows."""
        rows = np.flatnonzero(np.isfinite(meant[:, 0]))
        columns = (3 * rows[:, None] + np.arange(3)).ravel()
        covariance, freedom = self._covariance[np.ix_(columns, columns)], len(columns)
        if not self.graph.guide:
            motions = frame_motions(self.found[rows], level=self.level)
            covariance, freedom = covariance + 1e3 * motions @ motions.T, freedom - motions.shape[1]
        gaps = self.gaps(meant)[rows].ravel()
        return float(gaps @ np.linalg.solve(covariance, gaps) - chdtri(max(freedom, 1), _FALSE_ALARMS))

    def cost(self, meant: Array) -> float:
        """Return that of a fit which holds these positions. The chi-square is only its linear guess."""
        state, rows = self.in_the_map(meant), np.isfinite(meant[:, 0])
        pinned, positions = np.array(self.graph.measured)[rows], state.positions.copy()
        positions[pinned] = meant[rows]
        return (
            Adjustment(self.graph, pinned.tolist()).fit(replace(state, positions=positions), rough=True).cost
        )

    def gaps(self, meant: Array) -> Array:
        """Return the ways (n, 3) from the found places to some positions."""
        signs, pose = self._alignment(meant)
        points = pose.apply(meant * signs)
        for row in np.flatnonzero(self._beacons) if self._plane else ():
            assert self._plane
            if self._plane.height(points[row]) * self._plane.height(self.found[row]) < 0:
                points[row] = self._plane.image(points[row])
        return np.asarray(points - self.found)

    def worst(self, meant: Array) -> list[int]:
        """Return the rows that miss most."""
        return list(np.argsort(-np.linalg.norm(self.gaps(meant), axis=1))[:_SUSPECTS].tolist())

    def in_the_map(self, meant: Array) -> State:
        """Return the free survey in the frame of some positions."""
        signs, pose = self._alignment(meant)
        state = self._state.moved(pose.inverse())
        return state.mirrored() if signs[1] < 0 else state

    def scale(self, given: Array) -> float:
        """Return the size of the found layout over that of some positions."""
        found, other = (
            np.linalg.norm((each - each.mean(axis=0))[:, : 3 - self.level]) for each in (self.found, given)
        )
        return float(found / (other + 1e-9))

    def _alignment(self, meant: Array) -> tuple[Array, Pose]:
        rows = np.isfinite(meant[:, 0])
        if self.graph.guide:
            return np.ones(3), Pose()
        images = [np.ones(3)] if self.graph.handed else [np.ones(3), _MIRROR]
        fits = [
            (signs, placing.rigid_fit(self.found[rows], meant[rows] * signs, level=self.level))
            for signs in images
        ]
        return min(
            fits, key=lambda fit: float(np.linalg.norm(fit[1].apply(meant[rows] * fit[0]) - self.found[rows]))
        )


def _exact_slips(names: list[Landmark], given: Array, comparison: _Comparison) -> Iterator[_Slip]:
    """Yield the slips that leave nothing to choose: a unit, swapped axes, and swapped ids."""
    for unit, metres in _UNITS.items():
        yield _Slip(
            f"the measured positions are in {unit}",
            f"multiply them by {metres:g}, for metres",
            given * metres,
        )
    yield _Slip(
        "the measured positions are a mirror image", "swap x and y, so that z points up", given * _MIRROR
    )
    for pair in itertools.combinations(sorted(comparison.worst(given)), 2):
        swapped, both = given.copy(), tuple(sorted(names[row] for row in pair))
        swapped[list(pair)] = given[list(pair[::-1])]
        cause = f"the positions of {_named(both[0])} and {_named(both[1])} are swapped"
        yield _Slip(cause, "swap them back in the site file", swapped, both)


def _single_slips(names: list[Landmark], given: Array, comparison: _Comparison) -> Iterator[_Slip]:
    """Yield each landmark as the one whose position is wrong."""
    for row in comparison.worst(given) if len(given) > 2 or comparison.graph.guide else ():
        others = np.where(np.arange(len(given))[:, None] == row, np.nan, given)
        found = comparison.in_the_map(others).positions[comparison.graph.measured[row]]
        place = ", ".join(f"{number:.2f}" for number in found.round(2) + 0.0)
        gap = np.linalg.norm(found - given[row])
        cause = f"{_named(names[row])} is {gap:.2f} m from its measured position, at [{place}]"
        yield _Slip(cause, "measure it again, or delete its position", others, (names[row],), float(gap))


def _common_slips(given: Array, comparison: _Comparison) -> Iterator[_Slip]:
    """Yield the slips that all positions share, and whose size is unknown."""
    scale = comparison.scale(given)
    ruler = "the markers' size" if comparison.graph.cameras else "the unit of the ranges"
    yield _Slip(
        f"the drive gives distances {scale:.2f} times the measured ones", f"check {ruler}", given * scale
    )
    if comparison.level:
        lift = -float(np.median(comparison.gaps(given)[:, 2]))
        cause = f"the measured positions are all {abs(lift):.2f} m too {'low' if lift > 0 else 'high'} for the robot"
        yield _Slip(
            cause, "check the robot's `height` and its sensors' mounts", given + np.array([0, 0, lift])
        )


def _named(landmark: Landmark) -> str:
    return " ".join(landmark)
