"""Each way to install gives a package that does its job outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import xml.etree.ElementTree as ET
from pathlib import Path

import pytest

from hybridloc_ros.cli.main import main

ROOT = Path(__file__).parents[1]
JOB = """
import sys, hybridloc_ros
from hybridloc_ros.share import share_folder
print(hybridloc_ros.__file__, share_folder() / "launch/robot.launch.xml")
"""


def run(*command, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git", "colcon", "colcon --symlink-install"])
def test_install(tmp_path, way):
    source, prefix = tmp_path / "source", tmp_path / "install/hybridloc_ros"
    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns(".*", "out", "build", "install", "log", "*.egg-info", "__pycache__"),
    )
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-build-isolation", "--no-index", "--use-pep517"],
    )
    if way == "wheel":
        run(*pip, "wheel", *offline, source, "--wheel-dir", tmp_path)
        run(*pip, "install", *offline, "--ignore-installed", "--prefix", prefix, *tmp_path.glob("*.whl"))
    elif way == "git":
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "all"],
        ):
            run("git", *step, cwd=source)
        run(*pip, "install", *offline, "--ignore-installed", "--prefix", prefix, f"git+file://{source}")
    else:
        pytest.importorskip("colcon_ros")
        run(sys.executable, "-m", "colcon", "build", *way.split()[1:], "--base-paths", source, cwd=tmp_path)

    paths = [*prefix.rglob("*-packages"), *([tmp_path / "build/hybridloc_ros"] * ("symlink" in way))]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}}
    for path in map(Path, run(sys.executable, "-c", JOB, **options).split()):
        assert path.is_file()
        assert path.is_relative_to(tmp_path)
    (command,) = (path for path in prefix.rglob("hybridloc") if path.is_file())
    assert "rover: " in run(command, "replay", source / "test/fixtures/v1", "--out", "result", **options)


def test_rosdep_needs_no_pip_and_gives_all_but_two_packages_of_the_desk_commands():
    keys = [tag.text for tag in ET.parse(ROOT / "package.xml").getroot() if tag.tag.endswith("depend")]
    assert not [key for key in keys if key.endswith("-pip") and key != "python3-pip"]  # apt has pip itself
    assert len(set(keys)) == len(keys)

    code = "\n".join(path.read_text() for path in (ROOT / "hybridloc_ros").rglob("*.py"))
    modules = set(re.findall(r"^ *(?:from|import) (\w+)[\w.]*(?: import|$| as )", code, re.MULTILINE))
    modules |= set(re.findall(r'"(\w+)/(?:msg|srv)/\w+"', code))  # types that are loaded by name
    modules -= {*sys.stdlib_module_names, "hybridloc_ros", "px4_msgs"}  # that one only on request
    apt = {module: f"python3-{module.lower()}" for module in modules} | {"cv2": "python3-opencv"}
    assert {module for module in modules if not {module, apt[module]} & set(keys)} == {"cvxpy", "rosbags"}


@pytest.mark.parametrize(("in_venv", "mend"), [(True, "-m pip install rosbags`"), (False, "python3 -m venv")])
def test_a_command_that_lacks_a_package_names_it(tmp_path, monkeypatch, capsys, in_venv, mend):
    for name in [*sys.modules, "rosbags"]:
        if name.startswith("rosbags"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith(("hybridloc_ros.recordings.bag_", "hybridloc_ros.cli.convert")):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(sys, "base_prefix", "/elsewhere" if in_venv else sys.prefix)
    assert main(["convert", str(ROOT / "test/fixtures/v1"), "--out", str(tmp_path / "bag")]) == 1
    said = capsys.readouterr().err
    assert "needs the Python package rosbags" in said
    assert mend in said
