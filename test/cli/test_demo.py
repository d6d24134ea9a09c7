import pytest
import yaml
from manual import follow
from PIL import Image, ImageSequence

from hybridloc_ros.cli.main import main


@pytest.fixture(autouse=True)
def _ready(tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    pytest.importorskip("rosbags")
    monkeypatch.setenv("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{severity}: {message}")
    monkeypatch.chdir(tmp_path)


def scores_in(folder):
    return yaml.safe_load((folder / "metrics.yaml").read_text())


def test_the_teams_demo_warns_of_nothing_and_leaves_a_bag_that_replays(tmp_path):
    assert "WARN" not in follow("docs/teams.md")
    for folder in ("team", "central"):
        scores = scores_in(tmp_path / "out" / folder)
        assert scores["rmse"] < 0.08
        assert list(scores["robots"]) == ["leader", "second", "third"]
        assert max(each["median"] for each in scores["robots"].values()) < 0.05
        assert min(each["coverage"] for each in scores["robots"].values()) > 0.9
    assert scores_in(tmp_path / "out/peers")["rmse"] < 0.15
    with Image.open(path := tmp_path / "out/team/demo.gif") as gif:
        assert len({frame.convert("RGB").tobytes() for frame in ImageSequence.Iterator(gif)}) > 100
    assert path.stat().st_size < 1e6


def test_the_drones_demo_warns_of_nothing_and_leaves_a_bag_that_replays(tmp_path):
    assert "WARN" not in follow("docs/drones.md")
    assert main(["replay", "out/drone/bag", "--out", "out/again"]) == 0
    for folder in ("drone", "again"):
        scores = scores_in(tmp_path / "out" / folder)
        assert scores["rmse"] < 0.08
        assert list(scores["robots"]) == ["drone"]
