"""Message types that no wheel has: PX4's, and a made-up driver's. To save a build, both are in one package here."""

import ctypes
import math
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import Estimate, ImuSample
from hybridloc_ros.messages import decoding, px4, topics
from hybridloc_ros.nodes.listener import blank_message, message_type
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.imu import ImuModel, imu_samples
from hybridloc_ros.simulation.paths import Flight, until
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.site.reading import load_site

DRONE = share_folder() / "config/drone.yaml"

PACKAGE = {
    "msg/Report.msg": "uint8[] anchors\nint32[] millimetres\nuint8[] against\nint32[] excess\n",
    # The fields of PX4 1.14 and later.
    "msg/SensorCombined.msg": "uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; "
    "int32 accelerometer_timestamp_relative; float32[3] accelerometer_m_s2; uint32 accelerometer_integral_dt; "
    "uint8 accelerometer_clipping; uint8 gyro_clipping; uint8 accel_calibration_count; uint8 gyro_calibration_count",
    "msg/VehicleOdometry.msg": "uint64 timestamp; uint64 timestamp_sample; uint8 POSE_FRAME_NED=1; uint8 pose_frame; "
    "float32[3] position; float32[4] q; uint8 VELOCITY_FRAME_NED=1; uint8 velocity_frame; float32[3] velocity; "
    "float32[3] angular_velocity; float32[3] position_variance; float32[3] orientation_variance; "
    "float32[3] velocity_variance; uint8 reset_counter; int8 quality",
    "CMakeLists.txt": """
cmake_minimum_required(VERSION 3.20)
project(px4_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(px4_msgs msg/Report.msg msg/SensorCombined.msg msg/VehicleOdometry.msg)
ament_package()
""",
    "package.xml": """<package format="3">
<name>px4_msgs</name><version>0.0.0</version><description>A test.</description>
<maintainer email="maintainers@example.org">hybridloc_ros maintainers</maintainer><license>Apache-2.0</license>
<member_of_group>rosidl_interface_packages</member_of_group>
</package>""",
}
DRIVER = """
import math, signal, sys, rclpy
from px4_msgs.msg import Report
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


@pytest.fixture(scope="module")
def sourced(tmp_path_factory):
    """Build the package, load it into this process, and return the environment that sourcing it would give."""
    if not shutil.which("cmake"):
        pytest.skip("generating a message needs cmake")
    folder = tmp_path_factory.mktemp("px4_msgs")
    for name, text in PACKAGE.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("; ", "\n"))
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
    # A running process has read LD_LIBRARY_PATH already. Each round loads those whose own needs are loaded.
    for library in [*install.glob("lib/*.so")] * 4:
        with suppress(OSError):
            ctypes.CDLL(str(library))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(paths["PYTHONPATH"])
        yield {
            name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)]))
            for name, path in paths.items()
        }


def test_a_node_loads_the_type_that_it_finds_on_its_topic(ros, sourced, tmp_path, monkeypatch):
    def start(name, fields):
        (tmp_path / f"{name}.yaml").write_text(SITE % fields)
        ros.start("floris_node", f"__ns:=/{name}", site=tmp_path / f"{name}.yaml")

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
    ros.says("unsourced/floris_node", "source the workspace that has px4_msgs")
    proposal = ros.says("unmapped/floris_node", "px4_msgs/msg/Report").message
    assert "millimetres[]" in proposal
    assert "fields" in proposal


@pytest.mark.usefixtures("sourced")
def test_an_estimate_in_px4s_frames_as_worked_out_by_hand():
    # Facing north and rolled a quarter turn to the right, so that the base's y axis points up and its z axis east.
    pose = Pose(np.array([1.0, 2, 3]), about_z(math.pi / 2) @ [[1, 0, 0], [0, 0, -1], [0, 1, 0]])
    twist, twist_variances = np.array([4.0, 5, 6, 0.1, 0.2, 0.3]), np.diag([7.0, 8, 9, 1, 1, 1])
    estimate = Estimate(
        1.7e9 + 0.25, "", pose, np.diag([1, 2, 3, 0.01, 0.02, 0.03]), "ok", twist, twist_variances
    )
    px4.set_odometry(message := blank_message(px4.VEHICLE_ODOMETRY), estimate, heading_known=True)
    assert message.timestamp == message.timestamp_sample == 1_700_000_000_250_000
    assert (message.pose_frame, message.velocity_frame) == (1, 1)
    assert message.position == pytest.approx([2, 1, -3])
    assert message.position_variance == pytest.approx([2, 1, 3])
    assert message.q == pytest.approx([0.5**0.5, 0.5**0.5, 0, 0], abs=1e-6)
    assert message.orientation_variance == pytest.approx([0.02, 0.03, 0.01])
    assert message.velocity == pytest.approx([4, 6, -5])
    assert message.velocity_variance == pytest.approx([7, 9, 8])
    assert message.angular_velocity == pytest.approx([0.1, -0.2, -0.3])


def test_a_drone_flies_over_px4s_link_and_no_route_carries_an_untrusted_pose(ros, sourced, monkeypatch):
    assert "'px4' needs px4_msgs" in ros.refusal("floris_node", site=DRONE, px4=True)
    for name, value in sourced.items():
        monkeypatch.setenv(name, value)
    path, start = Flight(heading=2.0).pose, 1.7e9
    ranges = Uwb(load_site(DRONE), path, UwbModel(offset_sigma=0.03)).ranges()
    flight = list(
        until(15, (m for m in ranges if not 10 < m.time < 13.5), imu_samples(path, ImuModel(rate=50)))
    )
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    sent = ros.record(px4.VEHICLE_ODOMETRY, "/fmu/in/vehicle_visual_odometry", qos)
    trusted = ros.record(topics.POSE, "/trusted_pose")
    player = ros.player("imu:=fmu/out/sensor_combined", site=DRONE, px4=True, strict_odometry=True)
    qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
    imu = ros.publisher(px4.SENSOR_COMBINED, "/fmu/out/sensor_combined", qos, listeners=0)
    ros.wait(imu.get_subscription_count)
    player.node.ready()

    def send(m):
        if not isinstance(m, ImuSample):
            return player.send(m)
        (ax, ay, az), (wx, wy, wz) = m.acceleration.tolist(), m.angular_velocity.tolist()
        readings = {"accelerometer_m_s2": [ax, -ay, -az], "gyro_rad": [wx, -wy, -wz]}
        return imu.publish(message_type(px4.SENSOR_COMBINED)(timestamp=round(m.time * 1e6), **readings))

    player.play(flight, start=start, send=send)
    times = np.array([message.timestamp_sample / 1e6 - start for message in sent])
    assert math.isnan(sent[0].q[0])  # the heading is not known yet
    assert math.isnan(sent[0].velocity[0])
    assert not ((times > 12.3) & (times < 13.5)).any()  # coasting
    assert {m.reset_counter for m, time in zip(sent, times, strict=True) if 8 < time < 12} == {
        (counter := sent[times.searchsorted(8)].reset_counter)
    }
    assert times[-1] > 14.5
    assert sent[-1].reset_counter > counter

    whole = [message for message in sent if not math.isnan(message.q[0])]
    assert [m.header.stamp for m in trusted] == [m.header.stamp for m in player.odometry]
    assert len(whole) == len(trusted) > 30
    for message, ours in zip(whole, trusted, strict=True):
        xx, yy, zz = ours.pose.covariance[[0, 7, 14]]
        assert message.position_variance == pytest.approx([yy, xx, zz])
        if 8 < (time := message.timestamp_sample / 1e6 - start) < 10:
            (x, y, z), forward = path(time).position, path(time).rotation[:, 0]
            vx, vy, vz = (path(time + 0.01).position - path(time - 0.01).position) / 0.02
            assert message.position == pytest.approx([y, x, -z], abs=0.2)
            assert message.velocity == pytest.approx([vy, vx, -vz], abs=0.25)
            attitude = Pose.of([0, 0, 0], np.roll(message.q, -1)).rotation
            assert attitude[:, 0] == pytest.approx([forward[1], forward[0], -forward[2]], abs=0.3)
            assert attitude[2, 2] > 0.9
