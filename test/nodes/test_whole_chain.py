"""From pty bytes and rendered images to `pose` and TF, through four nodes in their own processes."""

import shutil

import numpy as np
import pytest

from hybridloc_ros.calibration.calibration_file import calibration_beside, save_calibration
from hybridloc_ros.cli.demo_runs import run_room
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.decoding import estimate_of
from hybridloc_ros.nodes.base import LATCHED
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import tour
from hybridloc_ros.simulation.room import Room


def test_calibrates_and_then_finds_each_stop(ros, tmp_path):
    site, drive = shutil.copy(share_folder() / "config/site.yaml", tmp_path / "site.yaml"), tour()
    start = run_room(ros.stage, site, tmp_path / "port", drive.rests[-1][1], "snapshot")
    poses, ranges, transforms, drawings = map(
        ros.stage.messages_on, ("/pose", "/ranges", "/tf", "/visualization")
    )
    assert not ros.warnings()

    estimates = [estimate_of(message, "robot") for message in poses]
    assert not estimates[0].oriented  # ranges alone, before the calibration
    heard = []
    for begin, end in drive.rests:
        still = [estimate for estimate in estimates if begin + 2 < estimate.time - start < end - 0.5]
        misses = [estimate.pose.position - drive.pose(begin + 1).position for estimate in still]
        assert len(still) >= 14
        assert np.sqrt(np.mean(np.square(misses).sum(axis=1))) < 0.05
        heard.append(
            {
                r.header.frame_id
                for r in ranges
                if begin + 0.5 < decoding.seconds(r.header.stamp) - start < end
            }
        )
    assert len(heard[1]) == 2

    links = {
        (link.header.frame_id, link.child_frame_id) for message in transforms for link in message.transforms
    }
    assert links == {("map", "odom"), ("odom", "base_link")}
    assert {shape.ns for drawing in drawings for shape in drawing.markers if shape.points} == {
        "ranges",
        "bearings",
    }
    paths = ros.record("nav_msgs/msg/Path", "/path")
    ros.wait(lambda: paths and len(paths[-1].poses) > 100)
    late = ros.record(topics.TRANSFORMS, "/calibration", LATCHED)
    assert decoding.calibrations(ros.wait(lambda: late)[0])[0].map_from_visual.position == pytest.approx(
        [0, 0.9, 0.6], abs=0.05
    )


@pytest.mark.usefixtures("killable")
def test_each_node_can_be_killed_and_restarted_while_the_rest_run(ros, tmp_path):
    site = shutil.copy(share_folder() / "config/site.yaml", tmp_path / "site.yaml")
    save_calibration(calibration_beside(site), Room().calibration)
    outputs = {
        "cricket_node": ros.record(topics.RANGE, "/ranges"),
        "aruco_node": ros.record(topics.TRANSFORMS, "/markers"),
        "calibration_node": ros.record(topics.TRANSFORMS, "/calibration", LATCHED),
        "floris_node": (poses := ros.record(topics.POSE, "/pose")),
    }
    nodes = {
        name: ros.start(name, site=site, port=tmp_path / "port") for name in ("simulation_node", *outputs)
    }
    for name, messages in outputs.items():
        ros.wait(lambda: all(outputs.values()))
        ros.kill(nodes[name])
        ros.stage.wait(lambda: True)  # for what it had sent
        messages.clear()
        ros.start(name, site=site, port=tmp_path / "port")
    ros.says("floris_node", "localized")
    ros.wait(lambda: poses and estimate_of(poses[-1], "robot").covariance[5, 5] < 0.03**2)
    # Nothing follows the status once the markers no longer await their calibration.
    ros.wait(lambda: ros.status("floris_node").message.split(" | ")[0] == "robot: localized")


def test_the_simulation_runs_without_its_camera(ros, tmp_path):
    ranges, _ = ros.record(topics.RANGE, "/ranges"), ros.record(topics.ODOMETRY, "/odom")
    for name in ("simulation_node", "cricket_node"):
        ros.start(name, port=tmp_path / "port", camera=False)
    ros.wait(lambda: len({message.header.frame_id for message in ranges}) >= 3)
