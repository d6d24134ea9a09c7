import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from scenes import HYBRIDLOC

from hybridloc_ros.calibration.survey.placing import rigid_fit
from hybridloc_ros.checking import coverage
from hybridloc_ros.cli.main import main
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_reader import read_bag
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def rigid_errors(true, found):
    return np.linalg.norm(rigid_fit(true, found).apply(found) - true, axis=1)


def test_the_tutorials_commands_lead_to_a_pose(tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    (tmp_path / "config").symlink_to(ROOT / "config")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(coverage, "CELLS", 25)
    lines = "".join(blocks("docs/tutorial.md", "sh")).replace("\\\n", "").splitlines()
    for program, *words in map(shlex.split, lines):
        if words[0] == "demo":  # it starts and stops ROS, so it needs a process of its own
            subprocess.run([*HYBRIDLOC, *words], check=True)
        elif program == "hybridloc":
            assert main(words) == 0
        elif words[0] == "launch":
            declared = (ROOT / "launch" / words[2]).read_text() + (
                ROOT / "launch/sensors.launch.xml"
            ).read_text()
            assert all(f'<arg name="{word.split(":=")[0]}"' in declared for word in words[3:])
    scores = yaml.safe_load((tmp_path / "out/drive/metrics.yaml").read_text())
    assert scores["rmse"] < 0.08
    assert scores["coverage"] > 0.95
    # Nothing was measured, so the site and the poses are right up to a rigid fit.
    site, room = load_site(tmp_path / "out/lab.yaml"), Room()
    found, true = site.markers | site.beacons, room.markers | room.site.beacons
    places = (np.array([each[name].position for name in true]) for each in (true, found))
    assert rigid_errors(*places).max() < 0.15
    truth = read_bag(tmp_path / "out/drive/bag", site, Problems(), None).truth["robot"]
    poses = read_tum(tmp_path / "out/replay/robot.tum")
    assert len(poses) > 500
    assert (
        np.sqrt(np.mean(rigid_errors(Trajectory.of(truth).at(poses[50:, 0]).positions, poses[50:, 1:4]) ** 2))
        < 0.05
    )


def test_the_readmes_example_prints_what_it_says(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    (code,) = blocks("README.md", "python")
    exec(code)
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


def test_the_manuals_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())]
    assert len(links) > 30
    assert [link for page, link in links if not (page.parent / link).exists()] == []
