import array

import cv2
import numpy as np
import pytest
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from scenes import standing

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.aruco_node import image_message
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.sensors.lens_file import save_lens
from hybridloc_ros.simulation.rendering import LENS, Renderer
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.description import Marker

MATRIX = [1006.126, 0.0, 655.864, 0.0, 1004.015, 490.614, 0.0, 0.0, 1.0]


def camera_info(matrix=MATRIX):
    info = encode.stamped("sensor_msgs/msg/CameraInfo", 1.0, "optical")
    info.k, info.d = matrix, [0.13497, -0.23359, 0.00067, 0.00485, 0.0]
    return info


def test_finds_the_markers_in_a_photograph_and_follows_camera_info(ros, data):
    ros.start("aruco_node", dictionary="DICT_5X5_1000", marker_size=0.145)
    markers = ros.record(topics.TRANSFORMS, "/markers")
    debug = ros.record("sensor_msgs/msg/Image", "/aruco_node/debug_image")
    images = ros.publisher("sensor_msgs/msg/Image", "/image", qos_profile_sensor_data)
    infos = ros.publisher("sensor_msgs/msg/CameraInfo", "/camera_info")
    header = camera_info().header
    header.stamp.sec, header.stamp.nanosec = 1_700_000_000, 123_456_789
    image = image_message(header, cv2.imread(str(data / "photos/fiducials/tag_245-246_d7_14cm.png"), 0))

    def show(info):
        return lambda: (infos.publish(info), images.publish(image))

    ros.says("aruco_node", "holds no calibration", show(camera_info([0.0] * 9)))
    halved = camera_info((np.array(MATRIX) * np.repeat([0.5, 0.5, 1], 3)).tolist())  # of a smaller mode
    halved.height, halved.width = image.height, image.width
    ros.says("aruco_node", "camera_info is implausible for 1280 x 960 images", show(halved))
    assert not markers
    ros.wait(lambda: markers and debug, show(camera_info()))
    assert sorted(link.child_frame_id for link in markers[0].transforms) == ["marker_245", "marker_246"]
    assert markers[0].transforms[0].header == header
    assert (debug[0].encoding, debug[0].width) == ("bgr8", image.width)

    depth = markers[0].transforms[0].transform.translation.z
    longer = camera_info((np.array(MATRIX) * [2, 1, 1, 1, 2, 1, 1, 1, 1]).tolist())
    ros.wait(lambda: markers[-1].transforms[0].transform.translation.z > 1.8 * depth, show(longer))


def test_one_camera_info_serves_many_images_with_other_stamps_and_a_reliable_camera_loses_none(ros):
    node = ros.stepped("aruco_node", marker_size=0.25)
    markers, room = ros.record(topics.TRANSFORMS, "/markers"), Room(path=standing(3, 2))
    images = ros.publisher("sensor_msgs/msg/Image", "/image")
    infos = ros.publisher("sensor_msgs/msg/CameraInfo", "/camera_info")
    node.ready()
    ros.says("aruco_node", "nothing heard on /image", lambda: node.advance(ros.stage.time + 1))
    ros.says("aruco_node", "nothing heard on /camera_info")
    ros.says("aruco_node", "holds no calibration", lambda: infos.publish(camera_info([0.0] * 9)))
    infos.publish(camera_info(LENS.matrix.ravel().tolist()))
    ros.wait(lambda: ros.status("aruco_node").message.startswith("markers in view: none"))

    def reliabilities():
        return [each.qos_profile.reliability for each in ros.node.get_subscriptions_info_by_topic("/image")]

    ros.wait(lambda: reliabilities() == [ReliabilityPolicy.RELIABLE] and images.get_subscription_count())
    node.ready()
    pixels = Renderer(room.markers).render(room.path(0) @ room.base_from_camera)
    for second in range(100, 130):
        images.publish(image_message(encode.stamped(topics.TRUTH, second, "optical").header, pixels))
        ros.wait(lambda: len(markers) > second - 100)  # noqa: B023
    assert [message.transforms[0].header.stamp.sec for message in markers] == list(range(100, 130))


def test_reads_compressed_images_from_a_remapped_topic(ros, data):
    ros.start(
        "aruco_node",
        "image:=/camera/image_raw",
        dictionary="5x5_1000",
        marker_size=0.145,
        image_transport="compressed",
    )
    markers = ros.record(topics.TRANSFORMS, "/markers")
    images = ros.publisher("sensor_msgs/msg/CompressedImage", "/camera/image_raw/compressed")
    infos = ros.publisher("sensor_msgs/msg/CameraInfo", "/camera_info")
    image = encode.stamped("sensor_msgs/msg/CompressedImage", 5.0, "optical")
    image.data = array.array("B", b"not a picture")
    ros.says("aruco_node", "cannot be decoded", lambda: (infos.publish(camera_info()), images.publish(image)))
    photograph = cv2.imread(str(data / "photos/fiducials/tag_01_d7_14cm.png"))
    image.data = array.array("B", cv2.imencode(".jpg", photograph)[1].tobytes())
    ros.wait(lambda: markers, lambda: images.publish(image))
    (link,) = markers[0].transforms
    # 208 pixels across, at a focal length of 1006.
    assert decoding.pose(link.transform).position[2] == pytest.approx(0.145 * 1006 / 208, rel=0.05)


def test_a_misspelt_dictionary_gets_a_suggestion(ros):
    assert "did you mean 'DICT_4X4_50'" in ros.refusal("aruco_node", dictionary="DICT_4X4_5")


def test_a_lens_file_stands_in_for_camera_info(ros, tmp_path):
    save_lens(tmp_path / "camera.yaml", LENS)
    ros.start("aruco_node", lens=str(tmp_path / "camera.yaml"))
    markers = ros.record(topics.TRANSFORMS, "/markers")
    images = ros.publisher("sensor_msgs/msg/Image", "/image")
    pixels = Renderer({"7": Marker(np.array([0.2, 0, 1]), np.diag([1.0, -1, -1]))}).render(Pose())
    ros.wait(lambda: markers, lambda: images.publish(image_message(camera_info().header, pixels)))
    assert decoding.pose(markers[0].transforms[0].transform).position == pytest.approx([0.2, 0, 1], abs=0.01)
