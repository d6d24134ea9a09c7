"""`aruco_node`'s whole callback beside bare OpenCV detection, on 1280 x 960 frames."""

from pathlib import Path

import cv2
import numpy as np

from benchmarks.datasets import DATA
from benchmarks.live import bench
from benchmarks.measuring import least_times, print_table
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.nodes.aruco_node import ArucoNode, image_message
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.sensors.aruco import MarkerDetector, predefined_dictionary
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.simulation.rendering import Renderer
from hybridloc_ros.simulation.room import Room

DICTIONARY = "DICT_5X5_1000"
LENS = Lens(np.array([[800.0, 0, 640], [0, 800, 480], [0, 0, 1]]), np.zeros(5), (960, 1280))


def run() -> None:
    """Time a rendered frame, and the public photographs where they are present."""
    room = Room()
    frames = {
        "rendered": Renderer(room.markers, DICTIONARY, LENS).render(
            Pose(np.array([3.0, 2, 0])) @ room.base_from_camera
        )
    }
    frames |= {
        path.name: cv2.imread(str(path), 0) for path in sorted(Path(DATA, "photos/fiducials").glob("*.png"))
    }
    cv2.setNumThreads(1)
    bare, rows = cv2.aruco.ArucoDetector(predefined_dictionary(DICTIONARY)), []
    with bench():
        node = ArucoNode()
        node._detector, node._lens, node._has_info = MarkerDetector(DICTIONARY), LENS, True
        for name, pixels in frames.items():
            message = image_message(encode.pose(1.0, "camera", Pose()).header, pixels)
            times = least_times(
                {"bare": lambda p=pixels: bare.detectMarkers(p), "node": lambda m=message: node._on_image(m)},
                40,
            )
            if not node._in_view:
                raise RuntimeError(f"the node found no marker in {name}, so its time says nothing")
            rows.append(
                [
                    name,
                    len(node._in_view),
                    1e3 * times["bare"],
                    1e3 * times["node"],
                    times["node"] / times["bare"],
                ]
            )
    print_table(["frame", "markers", "bare (ms)", "node (ms)", "ratio"], rows)
