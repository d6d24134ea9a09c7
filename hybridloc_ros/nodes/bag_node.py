"""`bag_node`: has `ros2 bag` record or play a site's input topics, and no others."""

import re
import shutil
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path
from typing import Any

from tf2_msgs.msg import TFMessage

from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import sensor_inputs
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import ReportingNode, run
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.editing import copy_site

_PATIENCE = 60.0  # seconds to wait for the nodes
_TAIL = 1.0  # seconds that they get for the last messages


class BagNode(ReportingNode):
    """Plays once the other nodes hear the player, without an earlier run's `map -> odom`. It ends with the bag."""

    def __init__(self) -> None:
        super().__init__("bag_node")
        self._site_path, site = self.site_parameter()
        bag = self.parameter("bag", "", "The bag's folder.")
        record = self.parameter("record", False, "Record a new bag, instead of playing one.")
        rate = self.parameter(
            "rate", 1.0, "How many times faster than real time to play.", within=(0.01, 100)
        )
        camera = self.parameter("camera", False, "Take the camera's images, in place of its markers.")
        awaited = self.parameter(
            "wait_for", "", "The nodes that must be ready before playing, with spaces between."
        )
        self._map_frame = self.parameter("map_frame", "map", "Transforms from this frame are not played.")
        self._bag, self._recording = Path(bag).expanduser(), record
        if not bag or self._bag.exists() == record:
            raise InputError(
                f"parameter 'bag' is '{bag}'; name {'a new folder' if record else 'a bag that exists'}"
            )
        if not (ros2 := shutil.which("ros2")):
            raise InputError("the ros2 command is not installed; `hybridloc replay` needs none")
        wanted = sorted({self.resolve_topic_name(topic) for topic in input_topics(site, images=camera)})
        if camera:
            wanted.append(self.resolve_topic_name("image") + "/compressed")
        self._resume: Any = None
        self._deadline, self._ended = time.monotonic() + _PATIENCE, 0.0
        if record:
            command = [
                "record",
                "--output",
                str(self._bag),
                "--regex",
                f"^({'|'.join(map(re.escape, wanted))})$",
            ]
        else:
            self._prepare_to_play(awaited.split())
            remap = f"{self.resolve_topic_name('/tf')}:={self.resolve_topic_name('~/tf')}"
            command = ["play", str(self._bag), "--clock", "--rate", str(rate), "--start-paused"]
            command += ["--remap", remap, "--topics", *wanted]
        self._process = subprocess.Popen([ros2, "bag", *command], stdin=subprocess.DEVNULL)

    def on_tick(self) -> None:
        """Start the player when it is time, and end after it."""
        now = time.monotonic()
        if (status := self._process.poll()) is not None:
            self._ended = self._ended or now
            self.exit_status = status if status or now > self._ended + _TAIL else None
        elif self._resume and self._resume.service_is_ready():
            # A stamped report shows that a node hears /clock. By its second report, the node has found every topic.
            late = [name for name in self._awaited if self._reports[name] < 2]
            if late and now > self._deadline:
                self.problems.add(
                    f"playing without {', '.join(late)}; check that each runs, with use_sim_time"
                )
            if not late or now > self._deadline:
                self._resume.call_async(self._resume.srv_type.Request()).add_done_callback(self._on_resumed)

    def destroy_node(self) -> None:
        """Let `ros2 bag` finish, and leave the site file in a new bag, where a replay looks for it."""
        self._process.send_signal(signal.SIGINT)
        self._process.wait()
        if self._recording and self._bag.is_dir():
            copy_site(self._site_path, self._bag / "site.yaml")
        super().destroy_node()

    def _prepare_to_play(self, awaited: list[str]) -> None:
        from rosbag2_interfaces.srv import Resume  # it comes with `ros2 bag`

        self._awaited = [f"{self.get_namespace()}/{name}".lstrip("/") for name in awaited]
        self._reports: Counter[str] = Counter()
        self._resume = self.create_client(Resume, "/rosbag2_player/resume")
        self._transforms = self.create_publisher(TFMessage, "/tf", 100)
        self.listen(topics.TRANSFORMS, "~/tf", self._on_tf, expected=False)
        self.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", self._on_report, expected=False)

    def _on_resumed(self, _: Any) -> None:
        self._resume = None

    def _on_report(self, report: Any) -> None:
        if report.header.stamp.sec or report.header.stamp.nanosec:
            self._reports.update(status.name for status in report.status if status.name in self._awaited)

    def _on_tf(self, message: Any) -> None:
        message.transforms = [link for link in message.transforms if link.header.frame_id != self._map_frame]
        if message.transforms:
            self._transforms.publish(message)


def input_topics(site: Site, *, images: bool) -> list[str]:
    """List all that a localizer of this site may read, and the truth. A team's topics are under its robots' names."""
    listed = ["/tf", "/tf_static"]
    for name, robot in site.robots.items():
        own = [source.topic for source in sensor_inputs(name, robot)]
        if images:  # the detector is about to find the markers again
            own = [*(topic for topic in own if topic != "markers"), "image", "camera_info"]
        own += ["calibration", "initialpose", "truth"]
        for namespace in ("", topics.ros_name(name)) if len(site.robots) > 1 else ("",):
            listed += [topics.in_namespace(namespace, topic) for topic in own]
    return listed


def main() -> None:
    """Run the node."""
    run(BagNode)


if __name__ == "__main__":
    main()
