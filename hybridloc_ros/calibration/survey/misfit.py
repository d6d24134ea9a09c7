"""How well a survey explains the readings of each landmark, also on a part of the drive that it has not used."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.adjustment import Adjustment
from hybridloc_ros.calibration.survey.draft import Landmark
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.state import Residuals, State
from hybridloc_ros.calibration.survey.survey import Survey

_FITTING = 3.5  # sigmas
_HELD_OUT = 0.25  # of the keyframes: the last ones


class Tally(NamedTuple):
    """Of some readings, how many fit."""

    fitting: int
    readings: int

    @property
    def share(self) -> float:
        """That which fits."""
        return self.fitting / max(self.readings, 1)


def tallies(
    graph: Graph, state: State, used: Mapping[Residuals, Array] | None = None
) -> dict[Landmark, Tally]:
    """Count each landmark's readings. A marker counts by its positions or its orientations, whichever fit worse."""
    counts = defaultdict[Landmark, defaultdict[tuple[str, ...], list[bool]]](lambda: defaultdict(list))
    for each in graph.sensed:
        limits = _FITTING * np.maximum(each.sigmas, each.stated)
        fits = np.asarray((abs(each.linearize(state).errors) < limits).all(axis=1))
        for row in np.flatnonzero(used.get(each, False)).tolist() if used else range(len(fits)):
            for landmark in each.landmarks[row]:
                counts[landmark][each.rows].append(bool(fits[row]))
    return {
        landmark: min((Tally(sum(own), len(own)) for own in kinds.values()), key=lambda tally: tally.share)
        for landmark, kinds in counts.items()
    }


def held_out_tallies(survey: Survey) -> dict[Landmark, Tally]:
    """Fit the site without the end of the drive, find the robot there in that site, and count the readings there.

    A landmark that was mostly measured in that part cannot be tested so, and is left out.
    """
    graph, state = survey.graph, survey.state
    first = int((1 - _HELD_OUT) * len(graph.index.keyframes))
    late: dict[Residuals, Array] = {each: each.between.nearest >= first for each in graph.readings}
    if first < 10:
        return {}
    early = Adjustment(graph, survey.pinned, {each: ~rows for each, rows in late.items()}).fit(state).state
    rows = np.arange(first, len(graph.index.keyframes))
    positions, rotations = early.positions.copy(), early.rotations.copy()
    positions[rows], rotations[rows] = state.positions[rows], state.rotations[rows]
    site = Adjustment(graph, list(graph.index.landmarks.values()), idle=graph.index.kinds)
    tested = tallies(graph, site.fit(replace(early, positions=positions, rotations=rotations)).state, late)
    whole = tallies(graph, state)
    return {name: tally for name, tally in tested.items() if 2 * tally.readings < whole[name].readings}


def pooled(counts: Mapping[Landmark, Tally]) -> Tally:
    """Sum the landmarks' tallies."""
    return Tally(
        sum(each.fitting for each in counts.values()), sum(each.readings for each in counts.values())
    )
