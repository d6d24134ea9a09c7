"""`aruco_node`: images in, marker poses out."""

import array
from pathlib import Path
from typing import Any

from sensor_msgs.msg import Image
from tf2_msgs.msg import TFMessage

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import MarkerFrame
from hybridloc_ros.messages.decoding import seconds
from hybridloc_ros.nodes.base import ReportingNode, encode, run
from hybridloc_ros.nodes.diagnostics import Health
from hybridloc_ros.sensors.aruco import MarkerDetector, annotate
from hybridloc_ros.sensors.images import grey_image
from hybridloc_ros.sensors.lens import Lens
from hybridloc_ros.sensors.lens_file import load_lens
from hybridloc_ros.site.description import DICTIONARY, MARKER_SIZE
from hybridloc_ros.site.reading import load_site


class ArucoNode(ReportingNode):
    """Detects markers in the newest image. Images that arrive meanwhile are dropped."""

    def __init__(self) -> None:
        super().__init__("aruco_node")
        site = self.parameter("site", "", "A site file, for the markers that state their own size. Optional.")
        self._detector = MarkerDetector(
            self.parameter("dictionary", DICTIONARY, "One of OpenCV's predefined dictionaries."),
            self.parameter(
                "marker_size",
                MARKER_SIZE,
                "The side of a marker's black square, in metres.",
                within=(0.001, 10),
            ),
            load_site(Path(site).expanduser()).marker_sizes if site else {},
        )
        self._rectified = self.parameter("rectified", False, "Whether the images are already undistorted.")
        transport = self.parameter(
            "image_transport",
            "raw",
            "With compressed, images are read from `image/compressed`.",
            choices=("raw", "compressed"),
        )
        lens = self.parameter("lens", "", "A camera.yaml, to use in place of `camera_info`. Optional.")
        self._lens = load_lens(Path(lens).expanduser(), rectified=self._rectified) if lens else None
        self._has_info = bool(lens)
        self._in_view: list[str] = []
        self._markers = self.create_publisher(TFMessage, "markers", 10)
        self._debug = self.create_publisher(Image, "~/debug_image", 1)
        if not lens:
            self.listen("sensor_msgs/msg/CameraInfo", "camera_info", self._on_info, expected=False, depth=1)
        if transport == "raw":
            self.listen("sensor_msgs/msg/Image", "image", self._on_image, depth=1, large=True)
        else:
            topic = self.resolve_topic_name("image").removesuffix("/compressed") + "/compressed"
            self.listen("sensor_msgs/msg/CompressedImage", topic, self._on_image, depth=1, large=True)

    def health(self) -> Health:
        """Report the markers in view."""
        if not self._has_info and self.diagnostics.starting:
            return Health(False, "starting")
        if not self._has_info:
            return Health(
                False, f"nothing heard on {self.resolve_topic_name('camera_info')}; markers need it"
            )
        return Health(self._lens is not None, f"markers in view: {', '.join(self._in_view) or 'none'}")

    def _on_info(self, info: Any) -> None:
        self._has_info, self._lens = True, None
        self._lens = Lens.from_camera_info(info, rectified=self._rectified)

    def _on_image(self, message: Any) -> None:
        if not self._has_info and self.diagnostics.starting:
            return
        if self._lens is None:
            raise InputError("images are skipped until a calibrated camera_info arrives")
        image = grey_image(message)
        detections = self._detector.detect(image, self._lens)
        self._in_view = [detection.sighting.marker for detection in detections]
        sightings = tuple(detection.sighting for detection in detections)
        markers = encode.markers(
            MarkerFrame(seconds(message.header.stamp), message.header.frame_id, sightings)
        )
        for transform in markers.transforms:
            transform.header = message.header  # to the nanosecond
        self._markers.publish(markers)
        if self._debug.get_subscription_count():
            self._debug.publish(image_message(message.header, annotate(image, detections)))


def image_message(header: Any, pixels: Array) -> Any:
    """Wrap grey or BGR pixels as a `sensor_msgs/Image`."""
    height, width = pixels.shape[:2]
    message = Image(header=header, height=height, width=width, step=pixels.size // height)
    message.encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    message.data = array.array("B", pixels.tobytes())  # any other type is checked byte by byte
    return message


def main() -> None:
    """Run the node."""
    run(ArucoNode)


if __name__ == "__main__":
    main()
