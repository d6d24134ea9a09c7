import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros.calibration.calibration_file import load_calibration, save_calibration
from hybridloc_ros.measurements import Odometry, Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import LATCHED, encode
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site


@pytest.fixture
def site(tmp_path):
    return shutil.copy(share_folder() / "config/site.yaml", tmp_path / "lab.yaml")


def test_loads_latches_restarts_and_saves(ros, site):
    room, file = Room(), site.with_name("lab.calibration.yaml")
    save_calibration(file, replace(room.calibration, lever_arm=np.ones(3)))
    ros.start("calibration_node", site=site, samples=20)
    ros.says("calibration_node", "calibration loaded")
    late = ros.record(topics.TRANSFORMS, "/calibration", LATCHED)
    static = ros.record(topics.TRANSFORMS, "/tf_static", LATCHED)
    ros.wait(lambda: late and static)
    assert decoding.calibrations(late[0])[0].lever_arm == pytest.approx([1, 1, 1])
    assert [(link.header.frame_id, link.child_frame_id) for link in static[0].transforms] == [
        ("map", "visual")
    ]

    assert ros.call("/calibration_node/restart").success
    ros.says("calibration_node", "0 of 20 samples: no marker")
    ranges, markers = ros.publisher(topics.RANGE, "/ranges"), ros.publisher(topics.TRANSFORMS, "/markers")
    for m in room.measurements(40, odometry=False):
        ranges.publish(encode.range(m)) if isinstance(m, Range) else markers.publish(encode.markers(m))
        ros.spin(0.01)
        if len(late) == 2:
            break
    ros.says("calibration_node", "lever arm held along")
    # How many samples it had depends on when its timer fired; test_calibrator.py holds the accuracy.
    lever_arm = decoding.calibrations(ros.wait(lambda: late[1:])[0])[0].lever_arm
    assert lever_arm == pytest.approx(room.calibration.lever_arm, abs=0.15)
    assert load_calibration(file).lever_arm == pytest.approx(lever_arm)
    file.unlink()
    assert ros.call("/calibration_node/save").success
    assert file.exists()


def test_nothing_is_saved_before_there_is_a_calibration(ros, site):
    ros.start("calibration_node", site=site)
    reply = ros.call("/calibration_node/save")
    assert not reply.success
    assert "nothing to save yet" in reply.message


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
    ros.start("calibration_node", site=site)
    assert not ros.call("/calibration_node/survey").success
    ranges, markers = ros.publisher(topics.RANGE, "/ranges"), ros.publisher(topics.TRANSFORMS, "/markers")
    wheels = ros.publisher(topics.ODOMETRY, "/odom")
    for m in room.measurements(30):
        if isinstance(m, Odometry):
            wheels.publish(encode.odometry(m.time, "odom", "base_link", m.pose))
        else:
            ranges.publish(encode.range(m)) if isinstance(m, Range) else markers.publish(encode.markers(m))
        ros.spin(0.005)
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
