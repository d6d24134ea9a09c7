import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from scenes import HYBRIDLOC

from hybridloc_ros.checking import coverage
from hybridloc_ros.cli.main import main
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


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
    for run in ("drive", "replay"):
        scores = yaml.safe_load((tmp_path / "out" / run / "metrics.yaml").read_text())
        assert scores["rmse"] < 0.08
        assert scores["coverage"] > 0.95
    site, room = load_site(tmp_path / "out/lab.yaml"), Room()
    found, true = site.markers | site.beacons, room.markers | room.site.beacons
    assert max(np.linalg.norm(found[name].position - true[name].position) for name in true) < 0.15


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
