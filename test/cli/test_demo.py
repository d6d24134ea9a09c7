import os
import subprocess

import pytest
import yaml
from PIL import Image, ImageSequence
from scenes import HYBRIDLOC

from hybridloc_ros.cli.main import main


@pytest.mark.parametrize(
    ("options", "robots"),
    [(["--team", "--gif"], ["leader", "second", "third"]), (["--drone"], ["drone"])],
    ids=["team", "drone"],
)
def test_the_demo_warns_of_nothing_and_leaves_a_bag_that_replays(tmp_path, options, robots):
    pytest.importorskip("rclpy")
    pytest.importorskip("rosbags")
    environment = os.environ | {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity}: {message}"}
    command = [*HYBRIDLOC, "demo", *options, "--out", tmp_path]
    assert "WARN" not in subprocess.check_output(
        command, env=environment, stderr=subprocess.STDOUT, text=True
    )
    assert main(["replay", str(tmp_path / "bag"), "--out", str(tmp_path / "again")]) == 0
    for folder in (tmp_path, tmp_path / "again"):
        scores = yaml.safe_load((folder / "metrics.yaml").read_text())
        assert scores["rmse"] < 0.08
        assert list(scores["robots"]) == robots
        if "--team" in options:
            assert max(each["median"] for each in scores["robots"].values()) < 0.05
            assert min(each["coverage"] for each in scores["robots"].values()) > 0.9
    if "--gif" in options:
        with Image.open(tmp_path / "demo.gif") as gif:
            assert len({frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(gif)}) > 100
        assert (tmp_path / "demo.gif").stat().st_size < 1e6
