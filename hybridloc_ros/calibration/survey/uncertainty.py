"""How far off a survey's landmarks and constants may be."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.adjustment import Adjustment
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.placing import flat_layout, level_plane
from hybridloc_ros.calibration.survey.readings import Readings
from hybridloc_ros.calibration.survey.state import Linear, Residuals, State
from hybridloc_ros.core.variables import HELD
from hybridloc_ros.geometry.rotations import IDENTITY, skews

_PATTERN = 0.75  # the size of a beacon's lasting errors, in sigmas of its ranges
_PATTERN_WIDTH = 0.7  # rad of direction from it, and the logarithm of the distance, over which they change


class Uncertainty:
    """The covariance of all unknowns but the keyframes.

    A radio's error is largely a smooth function of the direction and the distance from each beacon. The fit takes
    much of that for geometry, so no residual shows it. Its effect on the unknowns is added to their covariance.
    """

    def __init__(self, graph: Graph, state: State, pinned: Collection[int] = ()) -> None:
        # A bias that was not worth estimating is still uncertain.
        heights = [_Heights(graph, state)] if level_plane(graph, state) or flat_layout(graph, state) else []
        self._adjustment, self._state = Adjustment(graph, pinned, more=heights, idle=()), state

    def of_points(self, bodies: Sequence[int], arms: Array | None = None) -> Array:
        """Return the covariance (3 n, 3 n) of n points, each at the end of an arm (n, 3) from a landmark."""
        poses = self._at((6 * np.array(bodies, int)[:, None] + np.arange(6)).ravel())
        carried = np.zeros((len(bodies), 3, len(bodies), 6))
        arms, rows = np.zeros((len(bodies), 3)) if arms is None else arms, np.arange(len(bodies))
        carried[rows, :, rows, :3], carried[rows, :, rows, 3:] = IDENTITY, -skews(arms)
        slopes = carried.reshape(3 * len(bodies), 6 * len(bodies))
        return np.asarray(slopes @ poses @ slopes.T)

    def of_constants(self, places: Sequence[int]) -> Array:
        """Return the covariance of some constants."""
        return self._at(6 * self._adjustment.graph.index.bodies + np.array(places, int))

    def _at(self, columns: Array) -> Array:
        unknowns = self._adjustment.unknowns[columns]
        rows = np.where(unknowns == HELD, -1, unknowns - self._adjustment.border)
        return np.asarray(self._covariance[np.ix_(rows, rows)])

    @cached_property
    def _covariance(self) -> Array:
        """Its last row and column are zero, for what is held."""
        adjustment, state = self._adjustment, self._state
        solver, radios = adjustment.solver(state), adjustment.graph.radios
        covariance = solver.border_covariance
        if radios and covariance.size:
            columns = solver.solve(np.eye(solver.jacobian.shape[1], len(covariance), -adjustment.border))
            starts = np.cumsum([0, *(each.stated.size for each in adjustment.residuals)])
            gains = []
            for each in radios:
                start = starts[adjustment.residuals.index(each)]
                sizes = _PATTERN * np.sqrt(each.shares[:, None]) * each.stated * each.factors / each.sigmas
                gains.append(sizes * (solver.jacobian[start : start + len(sizes)] @ columns))
            covariance = covariance + _lasting(radios, np.vstack(gains), state)
        return np.pad(covariance, (0, 1))


class _Heights(Residuals):
    """A range has no slope by the height of a beacon that is level with the drive. Its curve still bounds that."""

    rows = ("height",)

    def __init__(self, graph: Graph, state: State) -> None:
        bodies = np.array(list(graph.beacons.values()))
        others = graph.path(state) if graph.readings else state.positions[bodies]
        reaches = np.linalg.norm(state.positions[bodies, None] - others, axis=2).mean(axis=1)
        sigmas = 2 * np.sqrt(reaches[:, None] * np.median((graph.radios or graph.ties)[0].stated))
        super().__init__(graph.index.columns([bodies], []), sigmas)

    def linearize(self, state: State) -> Linear:
        """Hold the heights loosely where they are."""
        del state
        return Linear(np.zeros_like(self.stated), np.tile(np.eye(1, 6, 2), (len(self.stated), 1, 1)))


def _lasting(radios: Sequence[Readings], gains: Array, state: State) -> Array:
    """Return the covariance that errors of unit size cause, where `gains` (n, r) is the effect of each reading's."""
    sensors, covariance = np.vstack([each.sensors(state) for each in radios]), np.zeros((gains.shape[1],) * 2)
    firsts = np.concatenate([each.targets[:, 0] for each in radios])
    seconds = np.concatenate([each.targets[:, -1] for each in radios])
    for beacon in np.union1d(firsts, seconds):
        rows = np.flatnonzero((firsts == beacon) | (seconds == beacon))
        rays = sensors[rows] - state.positions[beacon]
        lengths = np.linalg.norm(rays, axis=1, keepdims=True) + 1e-3
        places = np.hstack([rays / lengths, np.log(lengths)]) / _PATTERN_WIDTH
        halves = (places * places).sum(axis=1) / 2
        own = gains[rows] * np.where(firsts[rows] == beacon, 1, -1)[:, None]
        covariance += own.T @ np.exp(places @ places.T - halves - halves[:, None]) @ own
    return covariance


def frame_motions(points: Array, *, level: bool) -> Array:
    """Return how (3 n, 6 or 3) points move as their frame shifts and turns; if `level`, within the plane."""
    motions = np.concatenate(
        [np.tile(IDENTITY, (len(points), 1, 1)), skews(points - points.mean(axis=0))], axis=2
    )
    return np.asarray(motions.reshape(-1, 6)[:, [0, 1, 5] if level else slice(None)])
