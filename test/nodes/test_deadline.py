import subprocess
import sys

import pytest

# A call through PyDLL holds the GIL, as rclpy's teardown does.
SCRIPT = """
import ctypes
from hybridloc_ros.nodes.deadline import deadline
with deadline(1, {status}):
    ctypes.PyDLL(None).sleep({inside})
ctypes.PyDLL(None).sleep(2)
print("went on")
"""


@pytest.mark.parametrize(
    ("status", "inside", "outcome"), [(0, 600, (0, "")), (3, 600, (3, "")), (3, 0, (0, "went on\n"))]
)
def test_a_hanging_teardown_ends_the_process_with_its_status(status, inside, outcome):
    command = [sys.executable, "-c", SCRIPT.format(status=status, inside=inside)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stdout) == outcome
