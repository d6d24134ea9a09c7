import math
from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros.checking import coverage
from hybridloc_ros.checking.coverage import Floor
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.kinds import ANGLE, RANGE, TDOA
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.description import Beacon

ROOM = Room()


@pytest.fixture(autouse=True)
def _coarse_grid(monkeypatch):
    monkeypatch.setattr(coverage, "CELLS", 35)


def floor(reach=math.inf, **changes):
    scene = Scene(replace(ROOM.site, **changes))
    scene.learn(ROOM.calibration)
    return Floor(scene, reach)


def test_the_error_of_ranges_is_their_dilution_of_precision():
    room = floor()
    errors = room.coverage(markers=False).errors
    for row, column in np.ndindex(errors.shape):
        listener = [room.x_edges[column : column + 2].mean() - 0.05, room.y_edges[row : row + 2].mean(), 0.3]
        rays = np.array([beacon.position - listener for beacon in ROOM.site.beacons.values()])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        variance = 0.02**2 * np.trace(np.linalg.inv(rays.T @ rays))
        assert errors[row, column] == pytest.approx(math.sqrt(variance), rel=0.05)


def test_ceiling_beacons_without_bounds_are_ambiguous_until_a_marker_is_seen():
    room = floor(bounds=None)
    assert room.coverage(markers=False).mirrored.all()
    assert not room.coverage(markers=True).mirrored[1:-1, 1:-1].any()


def test_markers_fill_the_corners_that_few_beacons_reach():
    room = floor(reach=3.2)
    alone, hybrid = room.coverage(markers=False), room.coverage(markers=True)
    assert alone.blind[0, 0]
    assert not alone.blind[2, 3]
    assert not hybrid.blind.any()
    assert np.nanmedian(hybrid.errors) < np.nanmedian(alone.errors)


def test_range_differences_do_worse_than_ranges_and_need_one_more_beacon():
    scene = Scene(replace(ROOM.site, planar=True))
    ranges, differences = (Floor(scene, math.inf, radio).coverage(markers=False) for radio in (RANGE, TDOA))
    assert (differences.errors > 0.9 * ranges.errors).all()
    assert differences.errors[0, 0] > 1.5 * ranges.errors[0, 0]  # most of all at the edge
    two = Scene(replace(scene.site, beacons=dict(list(scene.site.beacons.items())[:2])))
    assert Floor(two, math.inf, TDOA).coverage(markers=False).blind.all()


def test_an_array_on_a_beacon_covers_only_what_lies_before_it_and_worse_from_afar():
    array = Beacon(np.array([3.0, 2.0, 2.4]), rotation=about_z(0.0))
    room = Floor(Scene(replace(ROOM.site, planar=True, beacons={"A": array})), math.inf, ANGLE)
    found, xs = room.coverage(markers=False), (room.x_edges[1:] + room.x_edges[:-1]) / 2
    assert found.blind[:, xs < 2.9].all()
    assert (np.diff(found.errors[2, xs > 3.1]) > 0).all()
