"""Chooses the few hundred instants at which a survey solves for the robot's pose, and the readings that it uses."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.models.marker import MarkerObservation

_KEYFRAMES = 250
_PERIODS = (0.3, 2.0)  # s between keyframes: at least, and with a radio at most
_VIEWS = 8  # of each marker, however briefly it was in view
_READINGS = 2500  # of the radios, and of the cameras, unless the nearest alone are more


def choose_keyframes(observations: Sequence[Observation]) -> Array:
    """Return rising times: one in each period, at its fullest image if it has any."""
    if not observations:
        return np.zeros(1)
    images, views = defaultdict[float, int](int), defaultdict[str, list[float]](list)
    for o in observations:
        if isinstance(o, MarkerObservation):
            images[o.time] += 1
            views[o.sighting.marker].append(o.time)
    radio = np.array([o.time for o in observations if not isinstance(o, MarkerObservation)])
    start, end = min(o.time for o in observations), max(o.time for o in observations)
    period = np.clip((end - start) / _KEYFRAMES, _PERIODS[0], _PERIODS[1] if len(radio) else np.inf)

    chosen = {int(slot): start + slot * period for slot in np.unique(np.round((radio - start) / period))}
    slots = {time: (time - start) / period for time in images}
    for time in sorted(images, key=lambda time: images[time] - 4 * abs(slots[time] - round(slots[time]))):
        chosen[round(slots[time])] = time
    times = set(chosen.values())
    for own in views.values():
        if len(times.intersection(own)) < _VIEWS:
            times.update(np.sort(own)[np.linspace(0, len(own) - 1, _VIEWS).round().astype(int)].tolist())
    rising = np.array(sorted(times))
    return np.asarray(rising[np.diff(rising, prepend=-np.inf) > 1e-3])


def near_keyframes(observations: Sequence[Observation], keyframes: Array) -> list[Observation]:
    """Keep the few readings of each radio link, and images of each camera, that are nearest to each keyframe."""
    times = np.array([o.time for o in observations])
    nearest = np.searchsorted((keyframes[1:] + keyframes[:-1]) / 2, times)
    cells, slots = defaultdict[Hashable, dict[float, int]](dict), nearest.tolist()
    ranked: tuple[list[tuple[int, int]], ...] = [], []
    for row in np.argsort(abs(times - keyframes[nearest]), kind="stable").tolist():
        o = observations[row]
        cell = cells[o.camera if isinstance(o, MarkerObservation) else o.link, slots[row]]
        ranked[isinstance(o, MarkerObservation)].append((cell.setdefault(o.time, len(cell)), row))
    kept = []
    for own in filter(None, ranked):
        ranks, rows = np.array(own).T
        kept += rows[ranks < max(np.sum(np.bincount(ranks).cumsum() <= _READINGS), 1)].tolist()
    return [observations[row] for row in sorted(kept, key=times.__getitem__)]
