"""Eight real peers in motion over DDS, through a kill and a restart, twenty times running."""

import subprocess
import sys

from benchmarks.measuring import print_table
from benchmarks.versions import ROOT

TEST = "test/nodes/test_cloris_node.py::test_eight_peers_track_in_motion_through_a_kill_and_a_restart"


def run(tiny: bool = False) -> None:
    """Repeat the test, which fails unless every peer tracks and then exits with status 0 on Ctrl-C."""
    rounds, clean = 1 if tiny else 20, 0
    for number in range(1, rounds + 1):
        command = [sys.executable, "-m", "pytest", "-q", "--tb=short", TEST]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        clean += not done.returncode
        print(f"round {number}: {done.stdout + done.stderr if done.returncode else 'clean'}", flush=True)
    print_table(["rounds", "clean"], [[rounds, clean]])
