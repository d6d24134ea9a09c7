"""Picks, from one robot's recent observations, those that stand for one instant."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.models.neighbour import NeighbourObservation

WINDOW = 1.5  # seconds: a Cricket beacon waits up to 1.33 between chirps
_SAME_INSTANT = 0.05  # seconds between the images of several cameras
_ONE_IMAGE = 0.01  # seconds: some detectors stamp each marker as they publish it
_ROUNDING = 1e-5  # s: a steady radio has stamps exactly on a limit


@dataclass(frozen=True)
class Motion:
    """How fast a robot moves where nothing shows it."""

    speed: float = 0.5  # m/s
    turn: float = 0.5  # rad/s


ASSUMED = Motion()


def is_sighting(observation: Observation) -> bool:
    """Tell whether an observation is one of several in an image, whichever robot's camera took that."""
    return kind_of(
        observation.inner if isinstance(observation, NeighbourObservation) else observation
    ).batched


def as_of(time: float, observations: Iterable[Observation], window: float = WINDOW) -> list[Observation]:
    """Return the newest reading of each link and the newest image, with slack for the motion since.

    `observations` may reach back twice the window; the older half only shows how fast the robot moves.
    """
    links: dict[tuple[str, str], list[Observation]] = {}
    window += _ROUNDING
    recent = (
        observation
        for observation in observations
        if time - 2 * window <= observation.time <= time + _ROUNDING
    )
    in_order = sorted(recent, key=lambda observation: (observation.time, observation.link))
    for observation in in_order:
        links.setdefault(observation.link, []).append(observation)
    newest = [history[-1] for history in links.values() if history[-1].time >= time - window]
    images = {o.link[0]: o.time for o in in_order if is_sighting(o)}  # each camera's newest
    last_image = max(images.values(), default=time)
    newest = [
        o
        for o in newest
        if not is_sighting(o)
        or (o.time > images[o.link[0]] - _ONE_IMAGE and o.time >= last_image - _SAME_INSTANT)
    ]
    speed = _speed(links.values())
    return [kind_of(o).aged(o, speed * (time - o.time), ASSUMED.turn * (time - o.time)) for o in newest]


def turned_since(
    time: float, fix: PoseWithCovariance, observations: Iterable[Observation]
) -> PoseWithCovariance:
    """Widen a fix's heading by how far the robot may have turned since the image among `observations`."""
    age = min(
        (time - observation.time for observation in observations if observation.factors[0].angular),
        default=0.0,
    )
    doubt = np.diag([0, 0, 0, 0, 0, (ASSUMED.turn * age) ** 2])
    return replace(fix, covariance=fix.covariance + doubt)


def _speed(histories: Iterable[list[Observation]]) -> float:
    """Estimate the robot's speed from how fast its ranges have changed over the last second or so."""
    rates = []
    for *earlier, last in histories:
        first = next(
            (
                observation
                for observation in reversed(earlier)
                if observation.time < last.time - 0.5 - _ROUNDING
            ),
            None,
        )
        if (
            first
            and type(first) is type(last)
            and (travel := kind_of(last).least_travel(first, last)) is not None
        ):
            rates.append(travel / (last.time - first.time))
    # The typical beacon lies off to one side or above, and sees about half of the speed.
    if len(rates) >= 3:
        return 2 * statistics.median_low(rates)
    # So few may both miss the motion, or be an echo.
    return min(3 * max(rates, default=math.inf), ASSUMED.speed)
