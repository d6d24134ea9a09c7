"""A first path and layout from ranges alone: CLORIS's problem with no anchors.

Some places of the drive and the beacons form a network of distances. Its stress is majorized (SMACOF) from many
random starts at once, and the best results are kept.
"""

import numpy as np
from scipy.ndimage import median_filter

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.graph import Graph
from hybridloc_ros.calibration.survey.state import State
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.rotations import IDENTITY, exps
from hybridloc_ros.models.range import RangeObservation

_PLACES, _STARTS, _ROUNDS = 70, 16, 200
_MOMENTUM = 0.85
_LONGEST_GAP = 3.0  # s between two ranges to a beacon, for the distance between them to be interpolated


def from_ranges(graph: Graph, most: int) -> list[State]:
    """Return up to `most` different states, the best first; none if too few beacons are heard together."""
    bodies, height = list(graph.beacons.values()), graph.scene.height(0)
    distances, count = _distances(graph, bodies), len(bodies)
    heard = np.flatnonzero(np.isfinite(distances).sum(axis=1) > 2 + (height is None))
    if len(heard) < 10 and not (graph.ties and not graph.readings):
        return []
    places = _spread(distances, heard)
    table = np.full((count + len(places),) * 2, np.nan)
    table[count:, :count] = distances[places]
    for ties in graph.ties:
        first, second = np.searchsorted(bodies, ties.targets.T)
        table[first, second] = [getattr(o, "distance") for o in ties.observations]  # noqa: B009
    layouts = _majorized(np.fmin(table, table.T), count if height is not None and len(places) else len(table))

    states = []
    for layout in _different(layouts[:, :count])[:most]:
        beacons = layouts[layout, :count]
        positions = np.zeros((graph.index.bodies, 3))
        positions[bodies] = beacons
        if len(places):
            path = _path(
                distances[heard],
                distances[places],
                layouts[layout, count:],
                beacons,
                level=height is not None,
            )
            times = graph.index.keyframes
            positions[: len(times)] = np.column_stack(
                [np.interp(times, times[heard], axis) for axis in path.T]
            )
        states.append(
            graph.state(positions + (height or 0.0) * IDENTITY[2], np.tile(IDENTITY, (len(positions), 1, 1)))
        )
    return states


def headings(graph: Graph, state: State) -> Array:
    """Return the level attitudes (K, 3, 3) that best explain how the robot's radios differ in their ranges."""
    sums = np.zeros(len(graph.index.keyframes), complex)
    for each in graph.radios:
        errors, slopes = each.linearize(state)
        levers = np.array([getattr(o, "lever") for o in each.observations])  # noqa: B009
        rays = slopes[:, 0, :3] + slopes[:, 0, 6:9]
        errors = errors[:, 0] - (rays * turned(state.rotations[each.between.before], levers)).sum(axis=1)
        pulls = -errors.clip(-0.5, 0.5) * (rays @ [1, 1j, 0]) * (levers @ [1, -1j, 0])
        np.add.at(sums, each.between.nearest, pulls)
    return exps(
        np.outer(np.angle(sums + np.append(0, sums[:-1]) / 2 + np.append(sums[1:], 0) / 2), IDENTITY[2])
    )


def _distances(graph: Graph, bodies: list[int]) -> Array:
    """Return the distance (K, B) from each keyframe to each beacon; NaN where it is not heard."""
    times = graph.index.keyframes
    table = np.full((len(times), len(bodies)), np.nan)
    rows = np.array(
        [
            (o.time, body, o.distance)
            for each in graph.radios
            for o, body in zip(each.observations, each.targets[:, 0].tolist(), strict=True)
            if isinstance(o, RangeObservation)
        ]
    ).reshape(-1, 3)
    rows = rows[np.argsort(rows[:, 0])]
    for column, body in enumerate(bodies):
        stamps, _, ranges = rows[rows[:, 1] == body].T
        if len(stamps) > 2:
            after = np.searchsorted(stamps, times).clip(1, len(stamps) - 1)
            gaps = abs(stamps[after] - times) + abs(times - stamps[after - 1])
            smooth = np.interp(times, stamps, median_filter(ranges, 3, mode="nearest"))
            table[:, column] = np.where(gaps < _LONGEST_GAP, smooth, np.nan)
    return table


def _spread(distances: Array, heard: Array) -> Array:
    """Choose places evenly along the drive, by how much the distances change."""
    if len(heard) <= _PLACES:
        return heard
    travel = np.append(0, np.nan_to_num(abs(np.diff(distances[heard], axis=0))).sum(axis=1).cumsum())
    return np.asarray(heard[np.unique(np.searchsorted(travel, np.linspace(0, travel[-1], _PLACES)))])


def _majorized(table: Array, raised: int) -> Array:
    """Return layouts (S, N, 3) for distances (N, N), the best first. Only the first `raised` nodes leave z = 0."""
    weights, lengths = np.isfinite(table).astype(float), np.nan_to_num(table)
    laplacian = np.diag(weights.sum(axis=1) + 1e-6) - weights
    level, upward = np.linalg.inv(laplacian), np.zeros_like(laplacian)
    upward[:raised, :raised] = np.linalg.inv(laplacian[:raised, :raised])
    points = np.random.default_rng(0).normal(0, lengths.max() / 3, (_STARTS, len(table), 3))
    points[:, raised:, 2] = 0
    before = points
    for _ in range(_ROUNDS):
        ahead, before = points + _MOMENTUM * (points - before), points
        ratios = lengths / _apart(ahead)
        pulls = ratios.sum(axis=2, keepdims=True) * ahead - ratios @ ahead
        points = np.concatenate([level @ pulls[:, :, :2], upward @ pulls[:, :, 2:]], axis=2)
    return np.asarray(points[np.argsort((weights * abs(_apart(points) - lengths)).sum(axis=(1, 2)))])


def _apart(points: Array) -> Array:
    """Return the distances (S, N, N) within each of some layouts."""
    squares = (points * points).sum(axis=2, keepdims=True)
    return np.asarray(
        np.sqrt(abs(squares + squares.swapaxes(1, 2) - 2 * points @ points.swapaxes(1, 2)) + 1e-9)
    )


def _different(layouts: Array) -> list[int]:
    """Return the layouts whose beacons are not about as far apart as an earlier one's."""
    gaps = _apart(layouts)
    return [
        n
        for n in range(len(gaps))
        if all(abs(gaps[n] - gaps[m]).max() > 0.05 * gaps[0].max() for m in range(n))
    ]


def _path(distances: Array, known: Array, places: Array, beacons: Array, *, level: bool) -> Array:
    """Trilaterate from distances (n, B), starting each at the place whose `known` distances are most alike."""
    unlike = np.nan_to_num(abs(distances[:, None] - known), nan=np.nanmedian(known)).sum(axis=2)
    path, heard = places[unlike.argmin(axis=1)], np.isfinite(distances)[:, :, None]
    for _ in range(30):
        rays = path[:, None] - beacons
        misses = (
            np.nan_to_num(distances)[:, :, None] / (np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9) - 1
        )
        path = path + (heard * misses * rays).sum(axis=1) / heard.sum(axis=1) * [1, 1, not level]
    return np.asarray(path)
