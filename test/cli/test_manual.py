"""The manual's commands run as they stand, and its links lead somewhere."""

import re

import numpy as np
import pytest
import yaml
from manual import PAGES, ROOT, examples, follow

from hybridloc_ros.calibration.survey.placing import rigid_fit
from hybridloc_ros.checking import coverage
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_reader import read_bag
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

# test_demo.py follows the first two, and test_lens.py the third. The others have tests of their own below.
FOLLOWED_APART = {f"docs/{name}.md" for name in ("teams", "drones", "cameras", "install", "tutorial")}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    pytest.importorskip("rclpy")
    pytest.importorskip("rosbags")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("first_run"))
        follow("docs/install.md")
    return folder / "out/demo"


@pytest.fixture
def after_the_demo(demo, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/demo").symlink_to(demo)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(coverage, "CELLS", 25)


def rigid_errors(true, found):
    return np.linalg.norm(rigid_fit(true, found).apply(found) - true, axis=1)


def test_the_first_run_localizes(demo):
    scores = yaml.safe_load((demo / "metrics.yaml").read_text())
    assert scores["rmse"] < 0.08
    assert scores["coverage"] > 0.95


@pytest.mark.usefixtures("after_the_demo")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in FOLLOWED_APART and any(examples(page))]
)
def test_a_pages_commands_run_and_print_what_it_says(page):
    follow(page)


@pytest.mark.usefixtures("after_the_demo")
def test_the_tutorials_commands_lead_to_a_pose(tmp_path):
    follow("docs/tutorial.md")
    # Nothing was measured, so the site and the poses are right up to a rigid fit.
    site, room = load_site(tmp_path / "out/lab.yaml"), Room()
    found, true = site.markers | site.beacons, room.markers | room.site.beacons
    places = (np.array([each[name].position for name in true]) for each in (true, found))
    assert rigid_errors(*places).max() < 0.15
    truth = read_bag(tmp_path / "out/demo/bag", site, Problems(), None).truth["robot"]
    poses = read_tum(tmp_path / "out/replay/robot.tum")
    assert len(poses) > 500
    assert (
        np.sqrt(np.mean(rigid_errors(Trajectory.of(truth).at(poses[50:, 0]).positions, poses[50:, 1:4]) ** 2))
        < 0.05
    )


@pytest.mark.parametrize("page", ["docs/python.md", "docs/floris.md", "docs/cloris.md"])
def test_a_python_example_prints_what_it_says(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    code = re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.rpartition("# ")[2].strip()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_manuals_links_lead_somewhere():
    links = [
        (page, (ROOT / page).parent / file if file else ROOT / page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", (ROOT / page).read_text())
    ]
    assert len(links) > 30
    assert [(page, file) for page, file, _ in links if not file.exists()] == []
    assert [(page, anchor) for page, file, anchor in links if anchor and anchor not in anchors(file)] == []
    assert {file for page, file, _ in links if page == "README.md"} >= {ROOT / page for page in PAGES[1:]}
