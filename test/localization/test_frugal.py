"""The tracker as a live node runs it, between knots."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import standing

from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation.room import Faults, Room


@pytest.mark.parametrize("odometry", [False, True])
def test_a_frugal_tracker_keeps_up_and_a_prompt_estimate_holds_the_newest_range(odometry):
    room = Room(path=standing(3, 2), faults=Faults(echoes=0, dropouts=0))
    measurements = list(room.measurements(5.03, odometry=odometry))
    latest = {m.beacon: m for m in measurements if isinstance(m, Range)}
    one, another, *_ = sorted(latest.values(), key=lambda m: m.time)  # the beacons that are next due
    thorough, frugal = trackers = [Tracker(Scene(room.site), frugal=frugal) for frugal in (False, True)]
    for tracker in trackers:
        for message in (room.calibration, *measurements, replace(one, time=4.96)):
            tracker.add(message)
    (early,), (expected,) = frugal.estimates(5.04), thorough.estimates(5.04)
    assert np.linalg.norm(early.position - expected.position) < 0.01

    for tracker in trackers:
        tracker.add(replace(another, time=5.04))
    (stale,), (expected,) = frugal.estimates(5.045), thorough.estimates(5.045)
    assert stale.position != pytest.approx(expected.position, abs=1e-5)
    assert frugal.prompt_estimates(5.045)[0].position == pytest.approx(expected.position, abs=1e-9)
