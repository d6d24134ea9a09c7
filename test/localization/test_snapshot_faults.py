"""Snapshot mode is never `ok` while wrong, and reads range differences."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import standing

from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.measurements import MarkerFrame
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.room import Faults, Room, surveyed_site
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site

CORNERS = {"A": (0, 0), "B": (6, 0), "C": (6, 4), "D": (0, 4)}
TAG = {"robot": Robot({"tag": RangeSensor(sigma=0.05)})}
FLOOR = Site({name: Beacon(np.array([*at, 2.4])) for name, at in CORNERS.items()}, {}, TAG, planar=True)
HALL = Site(
    {f"{n}{z}": Beacon(np.array([*at, 2.5 * z])) for n, at in CORNERS.items() for z in (0, 1)}, {}, TAG
)
RADIO, PATH = UwbModel(rate=5, offset_sigma=0.01), Drive().pose
RANGES = list(until(20, Uwb(FLOOR, PATH, RADIO).ranges()))


class Fixes:
    def __init__(self, site, messages, path=PATH):
        scene = Scene(site)
        self.all, self.warnings = (
            list(replay(SnapshotLocalizer(scene, 4), messages, 4)),
            scene.problems.counts,
        )
        self.errors = np.array([np.linalg.norm(e.position - path(e.time).position) for e in self.all])
        sigmas = np.array([math.sqrt(np.trace(e.covariance[:3, :3])) for e in self.all])
        self.ok = np.array([e.status == "ok" for e in self.all])
        self.wrong = np.mean(self.ok & (self.errors > np.maximum(0.3, 4 * sigmas)))
        self.named = {fault.source for e in self.all for fault in e.faults}


def test_healthy_ranges_with_echoes_are_ok_and_nothing_is_named():
    fixes = Fixes(FLOOR, until(20, Uwb(FLOOR, PATH, replace(RADIO, outliers=0.02)).ranges()))
    assert fixes.ok.mean() > 0.9
    assert not fixes.named


@pytest.mark.parametrize("pair", ["AB", "AD"])
def test_swapped_beacons(pair):
    fixes = Fixes(FLOOR, faults.swapped(RANGES, *pair))
    assert fixes.errors.max() > 2
    assert fixes.wrong <= 0.02


def test_a_stuck_range_is_left_out_and_named():
    fixes = Fixes(FLOOR, faults.stuck(RANGES, "B", (5, 15)))
    assert fixes.named == {"beacon 'B'"}
    assert (fixes.wrong, fixes.all[-1].faults) == (0, ())
    assert fixes.ok.mean() > 0.8


def test_coarse_ranges_of_a_robot_at_rest_are_not_stuck():
    ranges = until(8, Uwb(FLOOR, standing(2, 1), replace(RADIO, sigma=0.02)).ranges())
    fixes = Fixes(FLOOR, [replace(r, distance=round(r.distance, 1)) for r in ranges], standing(2, 1))
    assert fixes.ok[1:].all()
    assert not fixes.named


@pytest.mark.parametrize("planar", [False, True])
def test_markers_with_another_detectors_axes(planar):
    room = Room(replace(surveyed_site(), planar=planar), faults=Faults(0, 0, 0))
    frames = [m for m in room.measurements(8) if isinstance(m, MarkerFrame)]
    fixes = Fixes(room.site, faults.turned(frames, room.markers, math.pi))
    assert fixes.wrong == 0
    assert all(e.pose.rotation[2, 2] > 0.9 for e in fixes.all if e.status == "ok")
    assert "`axes`" in str([*fixes.warnings, *(e.faults for e in fixes.all)]) or not fixes.ok.any()


def test_a_lone_marker_that_is_misread_now_and_then():
    room = Room(replace(surveyed_site(), planar=True), standing(3.2, 2), Faults(0, 0, 0))
    frames = [
        replace(m, sightings=m.sightings[:1]) for m in room.measurements(6) if isinstance(m, MarkerFrame)
    ]
    fixes = Fixes(
        room.site, faults.misread(frames, frames[0].sightings[0].marker, "1", span=(3, 3.6)), room.path
    )
    assert fixes.errors.max() > 1
    assert fixes.wrong == 0
    assert fixes.ok.mean() > 0.5


def test_the_warning_that_markers_contradict_the_ranges_never_goes_with_ok():
    room = Room(surveyed_site(), standing(3.2, 2), Faults(0, 0, 0))
    markers = {
        name: replace(m, position=m.position + np.array([0, 1.5, 0])) for name, m in room.markers.items()
    }
    fixes = Fixes(replace(room.site, markers=markers), room.measurements(6), room.path)
    assert any("markers contradict the ranges" in warning for warning in fixes.warnings)
    assert not fixes.ok[-8:].any()


@pytest.mark.parametrize("pairing", ["chain", "any", "reference"])
def test_range_differences_give_fixes(pairing):
    path = Flight().pose
    fixes = Fixes(HALL, until(6, Uwb(HALL, path, replace(RADIO, rate=20)).range_differences(pairing)), path)
    assert np.median(fixes.errors) < 0.15
    assert fixes.ok.mean() > 0.9
    assert fixes.wrong == 0


def test_range_differences_overrule_a_misread_marker():
    room = Room(surveyed_site(), standing(3.2, 2), Faults(0, 0, 0))
    frames = [
        replace(m, sightings=m.sightings[:1]) for m in room.measurements(2) if isinstance(m, MarkerFrame)
    ]
    frames = faults.misread(frames, frames[0].sightings[0].marker, "1")
    differences = Uwb(room.site, room.path, RADIO).range_differences()
    assert Fixes(room.site, until(2, iter(frames), differences), room.path).errors[-1] < 0.2
