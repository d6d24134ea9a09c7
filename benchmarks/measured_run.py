"""Tracks a CSV recording with the version of the package on PYTHONPATH, and prints what that took as JSON.

usage: measured_run.py estimator|command FOLDER [options of `hybridloc replay`]
"""

import json
import os
import re
import resource
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import hybridloc_ros

MOST_BYTES = 4 * 10**9  # the released commit can take all of a machine's memory on a large team


def estimator(folder: Path) -> dict[str, Any]:
    """Time the tracker alone, as a whole and in each tenth of the messages."""
    from hybridloc_ros.localization.replay import replay
    from hybridloc_ros.localization.scene import Scene
    from hybridloc_ros.recordings.csv_folder import read_csv_folder
    from hybridloc_ros.recordings.metrics import compare, score

    try:
        from hybridloc_ros.localization.team.groups import central_tracker
        from hybridloc_ros.site.reading import load_site
    except ModuleNotFoundError:  # the released commit has them elsewhere
        from hybridloc_ros.localization.tracking.tracker import Tracker as central_tracker  # noqa: N813
        from hybridloc_ros.site_file import load_site

    site, recording = load_site(folder / "site.yaml"), read_csv_folder(folder)
    messages, marks, tracks = list(recording.messages), [], defaultdict(list)

    def marking() -> Iterator[object]:
        for tenth in np.array_split(np.arange(len(messages)), 10):
            marks.append(time.process_time())
            yield from messages[tenth[0] : tenth[-1] + 1]

    start = time.process_time()
    for estimate in replay(central_tracker(Scene(site)), marking()):
        tracks[estimate.robot].append(estimate)
    end = time.process_time()
    scores = score(
        [compare(tracks[name], rows) for name, rows in recording.truth.items()], planar=site.planar
    )
    return {
        "seconds": end - start,
        "tenths": np.diff([*marks, end]).tolist(),
        "rmse": scores.get("rmse", np.nan),
    }


def command(folder: Path, *options: str) -> dict[str, Any]:
    """Time `hybridloc replay`, from starting Python to the finished plot."""
    from hybridloc_ros.cli.main import main

    with tempfile.TemporaryDirectory() as out:
        sys.argv = ["hybridloc", "replay", str(folder), "--out", out, *options]
        if status := main():
            sys.exit(status)
        metrics = Path(out, "metrics.yaml")
        scores = yaml.safe_load(metrics.read_text()) if metrics.exists() else {}
    return {"seconds": time.process_time(), "rmse": scores.get("rmse", np.nan)}


if __name__ == "__main__":
    if not Path(hybridloc_ros.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"the wrong version was imported: {hybridloc_ros.__file__}")
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1]))
    figures = {"estimator": estimator, "command": command}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
    # Not getrusage, whose peak includes the parent's from before the exec.
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    print(json.dumps(figures | {"megabytes": int(peak[1]) * 1024 / 1e6}))
