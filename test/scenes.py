"""What many tests need: simulated runs, and their errors."""

import sys

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer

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
