import importlib
import os
import sys
from pathlib import Path

import pytest

from hybridloc_ros.nodes.processes import isolate

isolate()
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the types of a message's fields
sys.path.insert(0, str(Path(__file__).parent))  # Ubuntu 22.04's pytest has no `pythonpath` setting


def _skip_for_want_of_pip(report):
    """Apt has neither package. A test that fails only because one is absent, in any process, is skipped."""
    said = f"{report.longrepr} {report.capstderr}" if report.failed else ""
    for name in ("rosbags", "cvxpy"):
        if any(f"{words}{name}" in said for words in ("No module named '", "the Python package ", " needs ")):
            try:
                importlib.import_module(name)
            except ModuleNotFoundError:
                report.outcome = "skipped"
                report.longrepr = report.nodeid.partition("::")[0], 1, f"needs `pip install {name}`"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    _skip_for_want_of_pip((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    _skip_for_want_of_pip((yield).get_result())


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("HYBRIDLOC_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("the public recordings are absent: set HYBRIDLOC_DATA (docs/development.md)")
    return folder
