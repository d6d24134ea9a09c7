import re
import shutil
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest

from hybridloc_ros.calibration.calibration_file import load_calibration, save_calibration
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import LATCHED
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site


@pytest.fixture
def site(tmp_path):
    return shutil.copy(share_folder() / "config/site.yaml", tmp_path / "lab.yaml")


def test_loads_latches_restarts_and_saves(ros, site):
    room, file = Room(), site.with_name("lab.calibration.yaml")
    save_calibration(file, replace(room.calibration, lever_arm=np.ones(3)))
    player = ros.player(executable="calibration_node", site=site)
    ros.says("calibration_node", "calibration loaded")
    late = ros.record(topics.TRANSFORMS, "/calibration", LATCHED)
    static = ros.record(topics.TRANSFORMS, "/tf_static", LATCHED)
    ros.wait(lambda: late and static)
    assert decoding.calibrations(late[0])[0].lever_arm == pytest.approx([1, 1, 1])
    assert [(link.header.frame_id, link.child_frame_id) for link in static[0].transforms] == [
        ("map", "visual")
    ]

    assert ros.call("/calibration_node/restart").success
    player.node.advance(1.0)
    ros.says("calibration_node", "0 of 30 samples: no marker")
    player.play(takewhile(lambda _: len(late) < 2, room.measurements(40, odometry=False)), start=1.0)
    ros.says("calibration_node", "lever arm held along")
    lever_arm = decoding.calibrations(late[1])[0].lever_arm
    assert lever_arm == pytest.approx(room.calibration.lever_arm, abs=0.05)
    assert load_calibration(file).lever_arm == pytest.approx(lever_arm)
    file.unlink()
    assert ros.call("/calibration_node/save").success
    assert file.exists()


def test_nothing_is_saved_before_there_is_a_calibration(ros, site):
    ros.start("calibration_node", site=site)
    reply = ros.call("/calibration_node/save")
    assert not reply.success
    assert "nothing to save yet" in reply.message


def test_a_replay_saves_no_calibration(ros, site):
    latched = ros.record(topics.TRANSFORMS, "/calibration", LATCHED)
    player = ros.player(executable="calibration_node", site=site, samples=20, save=False)
    player.play(takewhile(lambda _: not latched, Room().measurements(40, odometry=False)), rate=2)
    ros.says("calibration_node", "not saved")
    assert not site.with_name("lab.calibration.yaml").exists()


def test_a_damaged_file_is_named_and_kept(ros, site):
    file = site.with_name("lab.calibration.yaml")
    file.write_text("version: 1\ncamera: camera\n")
    assert "lab.calibration.yaml:1: the file needs a 'map_from_visual'" in ros.refusal(
        "calibration_node", site=site
    )
    assert file.read_text() == "version: 1\ncamera: camera\n"


def test_a_survey_maps_markers_and_calibrates_where_ranges_never_give_a_fix(ros, site):
    site.write_text(re.sub(r'("[5-8]": \{)frame: visual, (size: 0.25).*', r"\1\2}", site.read_text()))
    room, latched = Room(), ros.record(topics.TRANSFORMS, "/calibration", LATCHED)
    room.audible = {list(room.site.beacons)[index] for index in (3, 4)}
    player = ros.player(executable="calibration_node", site=site)
    assert not ros.call("/calibration_node/survey").success
    player.play(room.measurements(30), rate=2, start=1.0)
    ros.says("calibration_node", "too few beacons")
    assert ros.call("/calibration_node/survey").success
    surveyed = load_site(site.with_name("lab.surveyed.yaml"))
    assert (
        max(np.linalg.norm(surveyed.markers[name].position - m.position) for name, m in room.markers.items())
        < 0.15
    )
    found = decoding.calibrations(ros.wait(lambda: latched)[0])[0]
    assert found.map_from_visual.position == pytest.approx(surveyed.markers["0"].position, abs=1e-3)
    assert site.with_name("lab.calibration.yaml").exists()
    assert not ros.warnings()
