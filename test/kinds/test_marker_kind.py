from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import MarkerFrame
from hybridloc_ros.simulation.room import Room


@pytest.mark.parametrize(
    ("shift", "twice"), [(1.5, True), (0.0, False)], ids=["second print", "repeated row"]
)
def test_an_id_in_two_places_of_an_image_is_counted_and_left_out(shift, twice):
    room = Room()
    scene = Scene(room.site)
    scene.learn(room.calibration)
    frame = next(m for m in room.measurements(20) if isinstance(m, MarkerFrame) and len(m.sightings) > 1)
    first, *others = frame.sightings
    copy = replace(first, position=first.position + np.array([shift, 0, 0]))
    used = scene.observations(replace(frame, sightings=(*frame.sightings, copy)))
    assert [o.sighting for o in used] == (others if twice else [first, *others])
    counts = scene.problems.counts
    assert [n for reason, n in counts.items() if f"marker '{first.marker}' in two places" in reason] == [
        1
    ] * twice
