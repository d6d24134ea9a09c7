"""A barometer with a bias of its own, added from this file alone. docs/development.md walks through it."""

from dataclasses import dataclass

import numpy as np
import pytest

from hybridloc_ros.core.factors import FIXED, Factor, Linearization, Observation
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene, observe
from hybridloc_ros.localization.smoother.smoothing import smooth
from hybridloc_ros.measurements import Measurement, Range
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site


@dataclass(frozen=True)
class Altitude(Measurement):
    robot: str
    metres: float

    @property
    def source(self):
        return f"barometer of {self.robot}"


@dataclass(frozen=True, eq=False)
class AltitudeObservation(Observation):
    reading: Altitude

    @property
    def link(self):
        return self.reading.source, "air"

    @property
    def factors(self):
        return (AltitudeFactor,)


class AltitudeFactor(Factor):
    """`altitude = z + bias`, where the weather sets the bias."""

    rows = ("altitude",)

    def __init__(self, observations):
        self._metres = np.array([[o.reading.metres] for o in observations])
        self.sigmas = np.full_like(self._metres, 0.02)

    @staticmethod
    def variables(observation):
        return [Variable("barometer bias", observation.reading.robot, (5.0,))]

    def linearize(self, observers, _targets, own):
        by_observer = np.tile(np.eye(6)[2], (len(own), 1, 1))
        residuals = observers.positions[:, 2:] + own - self._metres
        return Linearization(residuals, by_observer, 0 * by_observer, np.ones((len(own), 1, 1)))


@observe.register
def _altitude(reading: Altitude, scene: Scene):
    return [AltitudeObservation(reading.time, scene.robots.index(reading.robot), FIXED, reading)]


BIAS = 3.0
CORNERS = [[0, 0, 0], [8, 0, 3], [8, 6, 0], [0, 6, 3], [4, 0, 0], [4, 6, 3]]
SITE = Site(
    {str(n): Beacon(np.array(corner, float)) for n, corner in enumerate(CORNERS)},
    {},
    {"drone": Robot({"tag": RangeSensor()})},
)


def path(time):
    return np.array([4 + 2 * np.cos(time / 3), 3 + 2 * np.sin(time / 3), 1.5 + 0.7 * np.sin(time)])


def flight():
    rng = np.random.default_rng(0)
    for tick, time in enumerate(np.arange(0, 15, 0.05)):
        distance = np.linalg.norm(path(time) - CORNERS[tick % 6])
        yield Range(time, "tag", str(tick % 6), rng.normal(distance, 0.1))
        yield Altitude(time, "drone", rng.normal(path(time)[2] + BIAS, 0.02))


def by_filter(messages):
    tracker = Tracker(Scene(SITE))
    return list(replay(tracker, messages)), tracker.learned


def by_smoother(messages):
    return smooth(Scene(SITE), messages, 10.0)


def height_error(estimates):
    """Leave the mean out: the bias is only as good as the ranges' mean height."""
    return np.std([e.position[2] - path(e.time)[2] for e in estimates if e.time > 5])


@pytest.mark.parametrize("estimator", [by_filter, by_smoother])
def test_both_estimators_use_it_and_learn_its_bias(estimator):
    estimates, learned = estimator(list(flight()))
    without, _ = estimator([m for m in flight() if isinstance(m, Range)])
    assert height_error(estimates) < 0.5 * height_error(without)
    assert learned.value(("barometer bias", "drone")) == pytest.approx(BIAS, abs=0.08)
