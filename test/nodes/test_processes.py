import os
import subprocess
import sys

import pytest
from geometry_msgs.msg import Point

from hybridloc_ros.nodes.processes import isolate

# It prefers the domain of the test's process.
RIVAL = """
import os
from hybridloc_ros.nodes.processes import isolate
os.getpid = lambda: int(os.environ["ROS_DOMAIN_ID"]) - 30
isolate()
print(os.environ["ROS_DOMAIN_ID"])
"""


def test_a_process_keeps_its_domain_and_no_other_gets_it():
    ours = os.environ["ROS_DOMAIN_ID"]
    isolate()
    assert os.environ["ROS_DOMAIN_ID"] == ours
    theirs = subprocess.check_output([sys.executable, "-c", RIVAL], text=True)
    assert int(theirs) in set(range(30, 100)) - {int(ours)}


def test_the_tests_check_the_types_of_message_fields_as_humble_always_does():

    with pytest.raises(AssertionError):
        Point(x=1)
