"""Accuracy and speed on the public recordings, through the real command."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks.measuring import print_table
from hybridloc_ros.measurements import MarkerFrame
from hybridloc_ros.recordings.csv_folder import read_csv_folder, write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.site.reading import load_site

DATA = Path(os.environ.get("HYBRIDLOC_DATA") or Path(__file__).parents[2] / "shared" / "data")


def replay(folder: Path, *options: object) -> tuple[dict[str, float], float]:
    """Return the scores, and the seconds from starting Python to the finished plot."""
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("hybridloc"), "replay", folder, "--out", out]
        start = time.monotonic()
        subprocess.run([*command, *options], check=True, capture_output=True)
        metrics = Path(out, "metrics.yaml")
        return yaml.safe_load(metrics.read_text()) if metrics.exists() else {}, time.monotonic() - start


def run() -> None:
    """Print a row for each recording and mode, and then what cooperation is worth."""
    if not DATA.is_dir():
        print("skipped: set HYBRIDLOC_DATA to the public recordings (docs/development.md)")
        return
    rows = []
    for folder in sorted(path.parent for path in DATA.glob("*/site.yaml")):
        messages = read_csv_folder(folder).messages
        for mode in ("tracking", "smoothing"):
            scores, seconds = replay(folder, "--mode", mode)
            speed = (messages[-1].time - messages[0].time) / seconds
            rows.append([folder.name, mode, scores["rmse"], scores["coverage"], scores["within_95"], speed])
    print_table(
        ["recording", "mode", "RMSE (m)", "coverage", "inside the 95% ellipsoid", "times real time"], rows
    )

    folder, rows = DATA / "mrclam-6", []
    recording, landmarks = read_csv_folder(folder), load_site(folder / "site.yaml").markers
    cases = {
        "no robot sees another": lambda _, marker: marker in landmarks,
        "only robot 3 sees landmarks": lambda camera, marker: camera == "camera3" or marker not in landmarks,
    }
    for case, keep in cases.items():
        messages = [
            MarkerFrame(m.time, m.camera, tuple(s for s in m.sightings if keep(m.camera, s.marker)))
            if isinstance(m, MarkerFrame)
            else m
            for m in recording.messages
        ]
        with tempfile.TemporaryDirectory() as scratch:
            write_csv_folder(Path(scratch), Recording(messages, recording.truth))
            scores, _ = replay(Path(scratch), "--site", folder / "site.yaml")
        rows.append([case, scores["rmse"], scores["coverage"], scores["within_95"]])
    print_table(["mrclam-6, tracking", "RMSE (m)", "coverage", "inside the 95% ellipsoid"], rows)
