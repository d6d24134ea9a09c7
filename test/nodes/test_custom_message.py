"""A driver with a message type of its own, which is generated here."""

import os
import shutil
import subprocess
import sys

import pytest

from hybridloc_ros.messages import decoding, topics

PACKAGE = {
    "msg/Report.msg": "uint8[] anchors\nint32[] millimetres\nuint8[] against\nint32[] excess\n",
    "CMakeLists.txt": """
cmake_minimum_required(VERSION 3.20)
project(acme_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(acme_msgs msg/Report.msg)
ament_package()
""",
    "package.xml": """<package format="3">
<name>acme_msgs</name><version>0.0.0</version><description>A test.</description>
<maintainer email="maintainers@example.org">hybridloc_ros maintainers</maintainer><license>Apache-2.0</license>
<member_of_group>rosidl_interface_packages</member_of_group>
</package>""",
}
DRIVER = """
import math, signal, sys, rclpy
from acme_msgs.msg import Report
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
signal.signal(signal.SIGINT, lambda *_: sys.exit())
node = rclpy.create_node("acme")
publisher = node.create_publisher(Report, "acme", 10)
ranges = [round(1000 * math.dist((3, 2), anchor)) for anchor in [(0, 0), (10, 0), (10, 8), (0, 8)]]
excess = [ranges[k] - ranges[k - 1] for k in range(4)]
report = Report(anchors=[1, 2, 3, 4], millimetres=ranges, against=[4, 1, 2, 3], excess=excess)
node.create_timer(0.1, lambda: publisher.publish(report))
rclpy.spin(node)
"""
SITE = """
planar: true
beacons: {1: {position: [0, 0, 0]}, 2: {position: [10, 0, 0]}, 3: {position: [10, 8, 0]}, 4: {position: [0, 8, 0]}}
robots: {robot: {range_sensors: {tag: {topic: /acme%s}}}}
"""
FIELDS = {
    "unmapped": "",
    "ranges": ', fields: {id: "anchors[]", range: "millimetres[]", unit: mm}',
    "tdoa": ', fields: {id: "anchors[]", reference: "against[]", difference: "excess[]", unit: mm}',
}


def generate(folder):
    """Build the package, and return the environment that sourcing it would give."""
    for name, text in PACKAGE.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    prefixes, install = os.environ.get("AMENT_PREFIX_PATH", sys.prefix), folder / "install"
    environment = os.environ | {"AMENT_PREFIX_PATH": prefixes, "CMAKE_PREFIX_PATH": prefixes}
    options = [
        f"-DCMAKE_INSTALL_PREFIX={install}",
        f"-DPython3_EXECUTABLE={sys.executable}",
        "-DBUILD_TESTING=OFF",
    ]
    for step in (["-S", ".", "-B", "build", *options], ["--build", "build", "--target", "install"]):
        subprocess.run(["cmake", *step], cwd=folder, env=environment, check=True)
    paths = {"PYTHONPATH": next(install.glob("**/*-packages")), "LD_LIBRARY_PATH": install / "lib"}
    return {
        name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)])) for name, path in paths.items()
    }


@pytest.mark.skipif(not shutil.which("cmake"), reason="generating a message needs cmake")
def test_a_node_loads_the_type_that_it_finds_on_its_topic(ros, tmp_path, monkeypatch):
    def start(name, fields):
        (tmp_path / f"{name}.yaml").write_text(SITE % fields)
        ros.start("floris_node", f"__ns:=/{name}", site=tmp_path / f"{name}.yaml")

    sourced = generate(tmp_path / "acme_msgs")
    start("unsourced", FIELDS["ranges"])
    for name, value in sourced.items():
        monkeypatch.setenv(name, value)
    for name, fields in FIELDS.items():
        start(name, fields)
    ros.processes.append(subprocess.Popen([sys.executable, "-c", DRIVER]))

    for name in ("ranges", "tdoa"):
        poses = ros.record(topics.POSE, f"/{name}/pose")
        ros.wait(lambda: len(poses) > 10)  # noqa: B023
        assert decoding.pose(poses[-1].pose.pose).position == pytest.approx([3, 2, 0], abs=0.03)
    ros.says("unsourced/floris_node", "source the workspace that has acme_msgs")
    proposal = ros.says("unmapped/floris_node", "acme_msgs/msg/Report").message
    assert "millimetres[]" in proposal
    assert "fields" in proposal
