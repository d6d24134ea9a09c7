"""How central tracking's CPU time grows with the team, in a simulated warehouse, beside the released commit."""

from benchmarks.measuring import print_table
from benchmarks.scratch import recorded_warehouse
from benchmarks.versions import RELEASED, ROOT, measure, released_tree
from hybridloc_ros.simulation.warehouse import Warehouse

SIDES = {5: 4, 50: 10}  # by robots: the floor grows with the team, so that each has teammates as near
SECONDS = 20


def run(tiny: bool = False) -> None:
    """Print a row for each team, timing the tracker alone."""
    rows = []
    with released_tree() as released:
        for robots, side in ({2: 3, 3: 3} if tiny else SIDES).items():
            with recorded_warehouse(Warehouse(side, robots), 4 if tiny else SECONDS) as folder:
                now, then = (measure(tree, "estimator", folder) for tree in (ROOT, released))
            growth = now["seconds"] / rows[0][1] if rows else 1.0
            ratio = now["seconds"] / then["seconds"]
            rows.append([robots, now["seconds"], growth, then["seconds"], ratio, now["rmse"], then["rmse"]])
    print_table(["robots", "CPU (s)", "growth", f"{RELEASED}'s", "ratio", "RMSE (m)", f"{RELEASED}'s"], rows)
