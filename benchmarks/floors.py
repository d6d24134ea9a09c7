"""How soon and how safely the floor is found, in simulated buildings of three floors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.measuring import chosen
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.simulation.building import Building

BUILDINGS = {
    "usual": Building(),
    "no wheels": Building(wheels=False),
    "stacked beacons": Building(stagger=0.0),
    "thin ceilings": Building(passing=1.0, delay=0.0),
    "thick ceilings": Building(passing=0.3, delay=1.5),
    "sealed floors": Building(passing=0.0),
    "shielded lift": Building(shielded=True),
    "fast lift": Building(lift_speed=2.0, storey=3.0),
    "coarse radio": Building(sigma=0.3),
}


def scores(building: Building, estimates: Sequence[Estimate]) -> dict[str, float]:
    """Score a run. In a moving lift a floor is wrong once the robot is a whole storey from it."""
    times, ok = np.array([e.time for e in estimates]), np.array([e.status == "ok" for e in estimates])
    truth = np.array([building.pose(time).position for time in times])
    storeys = (truth[:, 2] - building.site.robots["robot"].height) / building.storey
    off = abs(np.array([float(e.floor or "inf") for e in estimates]) - storeys)
    right = off < 0.99
    stays = [(start <= times) & (times <= end) for start, end in building.visits]
    delays = [
        times[stay & ~right].max(initial=start) - start
        for stay, (start, _) in zip(stays, building.visits, strict=True)
    ]
    standing = np.any(stays, axis=0)
    errors = np.linalg.norm([e.position for e in estimates] - truth, axis=1)[standing & ok]
    return {
        "longest delay (s)": max(delays),
        "wrong while ok": int((ok & ~right).sum()),
        "farthest ride while ok (storeys)": float(off[ok].max()),
        "ok on a floor": float(ok[standing].mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
    }


def run(kinds: Sequence[str] = ()) -> None:
    """Print the scores of each building, with a seed of its own."""
    for seed, (name, described) in enumerate(BUILDINGS.items()):
        if chosen(name, kinds):
            building = replace(described, seed=seed)
            found = scores(building, list(replay(Tracker(Scene(building.site)), building.messages())))
            print(f"{name:16}", ", ".join(f"{key} {value:.2g}" for key, value in found.items()), flush=True)
