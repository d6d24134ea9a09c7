"""Tracking in the simulated Cricket room, over several seeds."""

import numpy as np

from benchmarks.measuring import print_table
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.simulation.drive import Drive
from hybridloc_ros.simulation.room import Faults, Room, surveyed_site

SEEDS = range(6)


def misses(room: Room, duration: float, **sensors: bool) -> np.ndarray:
    """Return rows of time, error and squared Mahalanobis error, from 6 s on."""
    rows = []
    for e in replay(Tracker(Scene(room.site)), room.measurements(duration, **sensors)):
        miss = e.pose.position - room.path(e.time).position
        rows.append([e.time, np.linalg.norm(miss), miss @ np.linalg.solve(e.covariance[:3, :3], miss)])
    return np.array([row for row in rows if row[0] >= 6])


def run() -> None:
    """Print a row for each set of sensors."""
    site, rows = surveyed_site(), []
    parked, moving = Pose(np.array([5.6, 3.2, 0]), about_z(-2.5)), Drive(start=10.5).pose

    def carried(time: float) -> Pose:
        return parked if time < 10 else moving(time - 10)

    print(f"The jump is {np.linalg.norm(moving(0).position - parked.position):.1f} m.\n")
    for markers, odometry in ((True, True), (True, False), (False, True), (False, False)):
        sensors = {"markers": markers, "odometry": odometry}
        clean, echoing = (
            np.vstack(
                [misses(Room(site, faults=Faults(echoes=share), seed=seed), 60, **sensors) for seed in SEEDS]
            )
            for share in (0, 0.2)
        )
        jumps = [misses(Room(site, carried, seed=seed), 16, **sensors) for seed in SEEDS]
        back = max(jump[jump[:, 1] > 0.3, 0].max() + 0.1 - 10 for jump in jumps)
        rmse = [np.sqrt(np.mean(errors[:, 1] ** 2)) for errors in (clean, echoing)]
        names = ["ranges", *(name for name, used in sensors.items() if used)]
        rows.append(
            [", ".join(names), rmse[0], np.mean(clean[:, 2] < 7.815), rmse[1], rmse[1] / rmse[0], back]
        )
    print_table(
        [
            "sensors",
            "RMSE (m)",
            "inside the 95% ellipsoid",
            "with 20% echoes (m)",
            "ratio",
            "back within 0.3 m (s)",
        ],
        rows,
    )
