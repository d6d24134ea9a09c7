"""What many tests need: simulated runs, and their errors."""

import sys
from types import SimpleNamespace

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.site.description import Beacon, RangeSensor, Robot, Site

HYBRIDLOC = [sys.executable, "-c", "import sys; from hybridloc_ros.cli.main import main; sys.exit(main())"]


def standing(x, y, heading=0.0):
    pose = Pose(np.array([x, y, 0.0]), about_z(heading))
    return lambda _: pose


def track(site, messages):
    return list(replay(Tracker(Scene(site)), messages))


def snapshots(site, messages):
    return list(replay(SnapshotLocalizer(Scene(site)), messages))


def errors(room, estimates, after=0.0):
    own = [e for e in estimates if e.time >= after and e.robot == room.robot]
    assert own
    return np.array([np.linalg.norm(e.pose.position - room.path(e.time).position) for e in own])


def rmse(room, estimates, after=0.0):
    return np.sqrt(np.mean(errors(room, estimates, after) ** 2))


def within_95(room, estimates, after=0.0):
    misses = [
        (e.pose.position - room.path(e.time).position, e.covariance[:3, :3])
        for e in estimates
        if e.time >= after
    ]
    return np.mean([miss @ np.linalg.solve(covariance, miss) < 7.815 for miss, covariance in misses])


def positions(estimates):
    return np.array([estimate.pose.position for estimate in estimates])


def hall(path, *, planar=False):
    """Return a robot with one UWB radio, among eight beacons at two heights round the simulated room."""
    places = [
        (x, y, 2.9 if (x + y) % 2 else 0.2)
        for x, y in [(-1, -1), (3, -2), (7, -1), (8, 3), (7, 5), (2, 5), (-1, 5), (-2, 1)]
    ]
    beacons = {f"A{index}": Beacon(np.array(place, float)) for index, place in enumerate(places)}
    robot = Robot({"radio": RangeSensor(Pose(np.array([0.0, 0.0, 0.1])), sigma=0.1)})
    return SimpleNamespace(site=Site(beacons, {}, {"robot": robot}, planar=planar), robot="robot", path=path)


def accused(estimates):
    return {fault.source: fault.cause for estimate in estimates for fault in estimate.faults}


def confidently_wrong(room, estimates):
    """Return the share of poses that are ok, yet over 0.5 m and 5 sigma off."""
    misses = [(e, e.pose.position - room.path(e.time).position) for e in estimates]
    return np.mean(
        [
            e.status == "ok" and m @ m > 0.25 and m @ np.linalg.solve(e.covariance[:3, :3], m) > 25
            for e, m in misses
        ]
    )
