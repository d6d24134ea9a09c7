"""The time of importing the solvers, beside that of NumPy and SciPy's linear algebra."""

import subprocess
import sys

from benchmarks.measuring import print_table

SCRIPT = "import time; start = time.process_time(); {}; print(time.process_time() - start)"
SIDES = ["import numpy, scipy.linalg", "from hybridloc_ros import floris, cloris, self_calibrate"]


def run() -> None:
    """Print the least CPU time of each import, over fresh interpreters that take turns."""
    rounds = [[_seconds(statement) for statement in SIDES] for _ in range(9)]
    peer, ours = map(min, zip(*rounds, strict=True))
    print_table([*(f"`{statement}`, s" for statement in SIDES), "ratio"], [[peer, ours, ours / peer]])


def _seconds(statement: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", SCRIPT.format(statement)]))
