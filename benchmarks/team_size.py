"""How central tracking's CPU time grows with the team, in a simulated warehouse, beside the released commit."""

from collections import defaultdict
from contextlib import ExitStack
from statistics import fmean

from benchmarks.measuring import print_table
from benchmarks.scratch import recorded_warehouse
from benchmarks.versions import RELEASED, ROOT, measure, released_tree
from hybridloc_ros.simulation.warehouse import Warehouse

SIDES = {5: 4, 50: 10}  # by robots: the floor grows with the team, so that each has teammates as near
SECONDS = 20


def run(tiny: bool = False) -> None:
    """Print a row for each team, timing the tracker alone. The teams take turns, since the machine's speed drifts."""
    sides, rows = {2: 3, 3: 3} if tiny else SIDES, []
    with ExitStack() as stack:
        released = stack.enter_context(released_tree())
        folders = {
            robots: stack.enter_context(recorded_warehouse(Warehouse(side, robots), 4 if tiny else SECONDS))
            for robots, side in sides.items()
        }
        runs = defaultdict(list)
        small, large = sides
        for tree in (ROOT, released, ROOT):
            for robots in (small, large, small):
                runs[tree, robots].append(measure(tree, "estimator", folders[robots]))
    seconds = {key: fmean(each["seconds"] for each in own) for key, own in runs.items()}
    for robots in sides:
        now, then = seconds[ROOT, robots], seconds[released, robots]
        errors = (runs[tree, robots][0]["rmse"] for tree in (ROOT, released))
        rows.append([robots, now, now / seconds[ROOT, small], then, now / then, *errors])
    print_table(["robots", "CPU (s)", "growth", f"{RELEASED}'s", "ratio", "RMSE (m)", f"{RELEASED}'s"], rows)
