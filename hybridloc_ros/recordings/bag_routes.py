"""Decides what to do with each topic of a bag."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import KINDS, ODOMETRY
from hybridloc_ros.measurements import MarkerFrame, Message
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.messages.field_paths import FieldsOf
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_links import Links
from hybridloc_ros.recordings.recording import unlisted
from hybridloc_ros.site.description import Robot, Site

if TYPE_CHECKING:
    from hybridloc_ros.sensors.aruco import MarkerDetector

MakeDetector: TypeAlias = Callable[[], "MarkerDetector"]  # so that OpenCV is loaded only for images

_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_CAMERA_INFO = "sensor_msgs/msg/CameraInfo"


class Routes:
    """The `decoders` for the topics of a bag, given their types. The truth is set aside in `truth` as it passes."""

    def __init__(
        self, kinds: Mapping[str, str], site: Site, detector: MakeDetector, fields_of: FieldsOf
    ) -> None:
        self._kinds, self._detector, self._fields_of = kinds, detector, fields_of
        self.decoders: dict[str, list[topics.Decoder]] = {}
        self.truth: dict[str, list[list[float]]] = {}
        self.problems = Problems()
        self.refusals: list[str] = []  # why a topic of the right name cannot be read
        self.readable: set[str] = set()  # topics that a range sensor which has none could read
        self._links = Links(site)
        for name, robot in site.robots.items():
            self._add_robot(name, robot, "" if len(site.robots) == 1 else f"/{topics.ros_name(name)}/")
        self._add_tf("", "")
        if "/calibration" not in self.decoders:
            self._add(topics.calibration_input("/calibration"), "", exact=True)
        for kind in KINDS:
            recorded = [topic for topic, message in kinds.items() if message == kind.message]
            if (
                kind.optional
                and recorded
                and not any(r.sections.get(kind.section) for r in site.robots.values())
            ):
                self.problems.add(unlisted(kind, f"on {recorded[0]}"))

    def _add_robot(self, name: str, robot: Robot, namespace: str) -> None:
        own = [topic for topic in self._kinds if namespace in topic]
        sources = [source for kind in KINDS if kind is not ODOMETRY for source in kind.inputs(name, robot)]
        found = [(source, self._add(source, namespace)) for source in sources]
        has_markers = any(topic for source, topic in found if source.kind == topics.TRANSFORMS)
        has_markers = has_markers or (bool(robot.cameras) and self._add_images(robot, own))
        excused = {source.excuses for source, topic in found if topic}
        for source, topic in found:
            if (
                not topic
                and source.topic not in excused
                and not (has_markers and source.kind == topics.TRANSFORMS)
            ):
                self._explain_absence(name, source, namespace)

        near = next((topic for _, topic in found if topic), "")
        truth = topics.Input("truth", topics.TRUTH, partial(self._keep_truth, name), expected=False)
        for source in (topics.calibration_input(), truth):
            self._add(source, namespace, near)
        odometry = self._add(ODOMETRY.inputs(name, robot)[0], namespace, near)
        if tf_namespace := self._tf_namespace(namespace, near):
            teammate = name if namespace else ""
            self._add_tf(tf_namespace, teammate)
            if teammate and odometry:
                self.decoders[odometry][-1] = self._links.prefixed(teammate, self.decoders[odometry][-1])
            self.problems.counts.update(self._links.clashes(teammate))

    def _explain_absence(self, robot: str, source: topics.Input, namespace: str) -> None:
        refusals = [
            f"{topic}: {reason}"
            for topic in self._named(source, namespace)
            if (reason := self._refusal(source, topic))
        ]
        self.refusals += refusals
        if source.expected and not refusals:
            alike = [topic for topic in self._kinds if namespace in topic and self._is_alike(source, topic)]
            self.readable.update(alike if source.kind == topics.RANGE else ())
            among = ", ".join(alike)
            mend = f"set `topic` in the site file if it is among {among}" if alike else "was it recorded?"
            self.problems.add(f"the bag has no topic '{source.topic}' for robot '{robot}'; {mend}")

    def _is_alike(self, source: topics.Input, topic: str) -> bool:
        return not topic.endswith("/tf_static") and not self._refusal(source, topic)

    def _refusal(self, source: topics.Input, topic: str) -> str:
        """Say why an input cannot read a topic, if it cannot."""
        try:
            source.decoder(self._kinds[topic], self._fields_of)
        except InputError as error:
            return str(error)
        return ""

    def _named(self, source: topics.Input, namespace: str) -> list[str]:
        """List the topics that have an input's name, under any namespace that may be the robot's."""
        ending = "/" + source.topic.lstrip("/")
        return [
            topic
            for topic in self._kinds
            if f"/{topic}".endswith(ending) and (namespace in topic or source.topic == ending)
        ]

    def _add(
        self, source: topics.Input, namespace: str, near: str = "", *, exact: bool = False
    ) -> str | None:
        """Find an input under whichever namespace it was recorded: among several, that of the topic `near`."""
        ending = "/" + source.topic.lstrip("/")
        named = [topic for topic in self._named(source, namespace) if topic == ending or not exact]
        found = [topic for topic in named if not self._refusal(source, topic)]
        beside = [topic for topic in found if near.startswith(topic.removesuffix(ending) + "/")]
        if beside:
            found = [max(beside, key=len)]
        elif ending in found:
            found = [ending]
        if len(found) > 1:
            reason = f"the bag has both {found[0]} and {found[1]}; name one as `topic` or `odom_topic` in the site file"
            if source.expected:
                raise InputError(reason)
            self.problems.add(reason)
        elif found:
            decoder = source.decoder(self._kinds[found[0]], self._fields_of)
            self.decoders.setdefault(found[0], []).append(decoder)
            return found[0]
        return None

    def _tf_namespace(self, namespace: str, near: str) -> str:
        """Find where a robot has a TF tree of its own, as Nav2 remaps it: above its sensors, or else the only one."""
        parts = (topic.rpartition("/") for topic in self._kinds if namespace in topic)
        spaces = {space for space, _, name in parts if name in ("tf", "tf_static")}
        above = [space for space in spaces if near.startswith(f"{space}/")]
        return max(above, key=len) if above else spaces.pop() if len(spaces) == 1 else ""

    def _add_tf(self, namespace: str, teammate: str) -> None:
        for name in ("tf", "tf_static"):
            if self._kinds.get(topic := f"{namespace}/{name}") == topics.TRANSFORMS:
                decoder = self._links.decoder(teammate, static=name == "tf_static")
                self.decoders.setdefault(topic, []).append(decoder)

    def _add_images(self, robot: Robot, own: list[str]) -> bool:
        """Detect markers in one image topic per camera_info, the one nearest it by name. Tell whether there is any."""
        images = sorted(
            (topic for topic in own if self._kinds[topic] in _IMAGES and "debug" not in topic), key=len
        )
        infos = [topic for topic in own if self._kinds[topic] == _CAMERA_INFO]
        if images and not infos:
            self.problems.add(
                f"the bag has images on {images[0]} but no camera_info, so they are unused; record that too"
            )
        streams = {_nearest_by_name(info, images): info for info in infos if images}
        framed = any(camera.frame for camera in robot.cameras.values())
        if len(streams) > 1 and len(robot.cameras) == 1 and not framed:
            raise InputError(
                f"the bag has images on {' and '.join(streams)}; set the camera's `frame` in the site file to choose"
            )
        for image, info in streams.items():
            camera = _RecordedCamera(robot, self._detector(), rectified="rect" in image)
            self.decoders[info], self.decoders[image] = [camera.calibrate], [camera.detect]
        return bool(streams)

    def _keep_truth(self, robot: str, message: Any) -> list[Message]:
        row = decoding.pose_row(message)
        if not math.isfinite(sum(row)):
            raise InputError("a true pose is not a number, and is left out")
        self.truth.setdefault(robot, []).append(row)
        return []


def _nearest_by_name(topic: str, others: list[str]) -> str:
    return max(others, key=lambda other: len(set(other.split("/")) & set(topic.split("/"))))


class _RecordedCamera:
    """Does for a bag what `aruco_node` does live. Images wait for the first camera_info."""

    def __init__(self, robot: Robot, detector: "MarkerDetector", *, rectified: bool) -> None:
        self._robot, self._detector, self._rectified = robot, detector, rectified
        self._info: Any = None
        self._waiting: list[tuple[Any, float]] = []

    def calibrate(self, info: Any, _arrival: float) -> list[MarkerFrame]:
        self._info, waiting, self._waiting = info, self._waiting, []
        return [frame for image, arrival in waiting for frame in self.detect(image, arrival)]

    def detect(self, image: Any, arrival: float) -> list[MarkerFrame]:
        from hybridloc_ros.sensors.images import grey_image
        from hybridloc_ros.sensors.lens import Lens

        if self._info is None:
            self._waiting = [*self._waiting[-30:], (image, arrival)]
            return []
        lens = Lens.from_camera_info(self._info, rectified=self._rectified)
        sightings = tuple(found.sighting for found in self._detector.detect(grey_image(image), lens))
        camera = decoding.camera_of(image.header.frame_id, self._robot.cameras)
        return [MarkerFrame(decoding.seconds(image.header.stamp) or arrival, camera, sightings)]
