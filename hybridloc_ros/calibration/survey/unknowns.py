"""The variables that a survey frees beside the smoother's: landmarks, and the cameras' mounts and clocks."""

from collections.abc import Mapping

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.differences import beacon_place
from hybridloc_ros.calibration.survey.draft import Draft
from hybridloc_ros.calibration.survey.starts import Start
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.least_squares import Block
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.core.variables import Key, Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp
from hybridloc_ros.localization.smoother.chain import Chain
from hybridloc_ros.models.marker import MarkerObservation
from hybridloc_ros.models.range import RANGE_SCALE, RangeObservation

VISUAL: Key = ("visual", "")


def landmark_of(draft: Draft, observation: Observation) -> Variable | None:
    """Return the pose that takes an observation's stand-in, or its marker of the visual frame, into the map."""
    far, turn = TUNING.unsurveyed
    if isinstance(observation, RangeObservation) and observation.beacon in draft.beacons:
        return beacon_place(observation.beacon)
    if isinstance(observation, MarkerObservation):
        name = observation.sighting.marker
        if name in draft.markers or name in draft.visual:
            key = ("marker", name) if name in draft.markers else VISUAL
            return Variable(*key, (far,) * 3 + (turn,) * 3, is_pose=True)
    return None


def landmark_values(draft: Draft, start: Start) -> dict[Key, Array]:
    """Return where the landmarks' descent starts."""
    poses: dict[Key, Pose] = {("beacon", name): Pose(position) for name, position in start.beacons.items()}
    poses |= {("marker", name): pose for name, pose in start.sketch.markers.items() if name in draft.markers}
    poses |= {VISUAL: start.map_from_visual} if draft.visual else {}
    return {key: pose.minus(Pose()) for key, pose in poses.items()}


def marker_heights(draft: Draft, values: Mapping[Key, Array]) -> dict[Key, float]:
    """Return the height of each free marker, and of the lowest tenth of those in the visual frame."""
    heights = {key: float(value[2]) for key, value in values.items() if key[0] == "marker"}
    if VISUAL in values:
        points = np.array([draft.site.markers[name].position for name in draft.visual])
        heights[VISUAL] = float(np.percentile(points @ exp(values[VISUAL][3:])[2] + values[VISUAL][2], 10))
    return heights


class FloorPrior:
    """Keeps the markers above z = 0."""

    def __init__(self, draft: Draft, chain: Chain) -> None:
        self._draft, self._chain = draft, chain
        self._columns = {key: own for key, own in chain.columns.items() if key[0] in ("marker", VISUAL[0])}

    def linearize(self, values: Array) -> Block:
        """Compare the heights with the floor's."""
        heights = marker_heights(self._draft, {key: values[own] for key, own in self._columns.items()})
        errors = np.minimum(list(heights.values()), 0.0)[:, None] / TUNING.floor_softness
        unknowns = self._chain.unknowns[[self._columns[key][2] for key in heights]]
        slopes = (errors < 0)[:, None] / TUNING.floor_softness
        return Block(errors, slopes, unknowns[:, None], float((errors * errors).sum()))


class ScalePrior:
    """Keeps the ranges' scale near 1 with no heavy tail: in a small room, antenna patterns pass for a scale."""

    def __init__(self, chain: Chain) -> None:
        self._columns = chain.columns.get(RANGE_SCALE.key, np.zeros(1, int))[None]
        self._unknowns = chain.unknowns[self._columns]

    def linearize(self, values: Array) -> Block:
        """Compare the scale with 1."""
        errors = values[self._columns] / TUNING.guided_scale
        return Block(errors, np.full((1, 1, 1), 1 / TUNING.guided_scale), self._unknowns, errors.item() ** 2)
