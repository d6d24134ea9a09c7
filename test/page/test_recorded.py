"""The page that `replay` writes, in a real browser."""

import pytest
from browser import chromium, painted, place, table

from hybridloc_ros.cli.main import main
from hybridloc_ros.page import recorded
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.paths import truth_rows
from hybridloc_ros.simulation.room import Room

ROBOT = [47, 111, 237, 255]


@pytest.fixture(scope="module")
def open_page():
    with chromium() as opener:
        yield opener


@pytest.mark.parametrize("mode", ["tracking", "smoothing"])
def test_the_slider_moves_the_robot_and_the_plan_pans_and_zooms(open_page, tmp_path, monkeypatch, mode):
    monkeypatch.setattr(recorded, "_MOST_POSES", 100)
    room, folder = Room(), tmp_path / "<!--<script>"
    write_csv_folder(
        folder, Recording(room.measurements(10, markers=False), {"robot": truth_rows(room.path, 10)})
    )
    options = ["--site", share_folder() / "config/site.yaml", "--out", tmp_path, "--mode", mode]
    assert main(list(map(str, ["replay", folder, *options]))) == 0
    page = open_page((tmp_path / "page.html").as_uri())
    assert page.inner_text("h1") == f"<!--<script>, {mode}"
    assert 10 < int(page.get_attribute("#time", "max")) < 35

    slider, seen = page.locator("#time").bounding_box(), []
    page.mouse.move(slider["x"] + 8, middle := slider["y"] + slider["height"] / 2)
    page.mouse.down()
    for share in (0.5, 1.0):  # with the button still down
        page.mouse.move(slider["x"] + share * slider["width"], middle)
        seen.append((float(page.inner_text("#clock").split()[0]), place(page, "robot")))
    page.mouse.up()
    (half, before), (end, after) = seen
    assert after == pytest.approx(room.path(10).position, abs=0.2)
    assert before == pytest.approx(room.path(10 - end + half).position, abs=0.2)
    assert before != pytest.approx(after, abs=0.5)
    heard = [
        row for name, row in table(page, "sources").items() if name.startswith("beacon") and row[0] == "ok"
    ]
    assert len(heard) > 3
    assert all(abs(float(residual)) < 0.2 for _, _, residual, _ in heard if residual)

    page.click("#robots td")
    page.mouse.move(200, 200)
    page.mouse.down()
    page.mouse.move(201, 200)
    _, x, y = painted(page, ROBOT)
    page.mouse.move(261, 230)
    page.mouse.up()
    assert painted(page, ROBOT)[1:] == pytest.approx([x + 60, y + 30], abs=1)
    page.click("#zoom-in")
    assert painted(page, ROBOT)[1:] == pytest.approx([x + 96, y + 48], abs=5)  # the trail grows too

    page.click("#play")
    page.wait_for_function("end => document.getElementById('clock').value !== end", arg=f"{end:.1f} s")
    page.close()
