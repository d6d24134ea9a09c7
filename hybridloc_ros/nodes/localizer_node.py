"""Connects a localizer to ROS, for one robot or a team."""

import math
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from visualization_msgs.msg import MarkerArray

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.estimator import FREQUENCY, STATUSES, Estimator
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.measurements import Estimate, MarkerFrame, Measurement, Message, PoseHint, Range
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import SILENCE, ReportingNode
from hybridloc_ros.nodes.measurement_clock import MeasurementClock
from hybridloc_ros.nodes.outputs import RobotOutputs, TfSettings
from hybridloc_ros.nodes.visualization import draw
from hybridloc_ros.site.editing import edit_site, range_model_changes


class LocalizerNode(ReportingNode):
    """Converts messages, calls the localizer, and publishes what it returns."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.site_path: Path
        self.site_path, self.site = self.site_parameter()
        self.window = self.parameter(
            "window", WINDOW, "How old a measurement in a snapshot may be, in seconds.", within=(0.01, 60)
        )
        self._frequency = self.parameter("frequency", FREQUENCY, "Poses per second.", within=(0.1, 200))
        self._tf = TfSettings(
            self.parameter("map_frame", "map", "The beacons' frame."),
            self.parameter(
                "publish_tf", True, "Whether to publish map -> odom, or without odometry map -> base."
            ),
            self.parameter(
                "transform_tolerance", 0.5, "Seconds by which map -> odom is dated ahead.", within=(0, 10)
            ),
        )
        self._latest: dict[str, Estimate] = {}
        self._stamps = MeasurementClock(self.now, self.problems)
        self._pose_owed = True  # none has gone out in this period yet
        self._behind = False
        self._last_period = self._rest_until = -math.inf

    def localizer_by_mode(self, scene: Scene) -> Estimator:
        """Declare `mode`, and make that localizer."""
        description = "tracking carries the pose between measurements; snapshot makes each fix on its own."
        if self.parameter("mode", "tracking", description, choices=("tracking", "snapshot")) == "snapshot":
            return SnapshotLocalizer(scene, self._frequency, self.window)
        tracker = Tracker(scene, frugal=True)
        self.serve("~/save_range_model", partial(self._save_range_model, tracker))
        return tracker

    def start(self, localizer: Estimator, namespaces: Mapping[str, str]) -> None:
        """Localize these robots, each with its topics under its namespace."""
        self.localizer = localizer
        robots = localizer.scene.site.robots
        self._outputs = {
            name: RobotOutputs(self, ns, robots[name].base_frame, localizer.scene.mounts.tree, self._tf)
            for name, ns in namespaces.items()
        }
        self._odometry_heard: set[str] = set()
        self._drawings = self.create_publisher(MarkerArray, "visualization", 1)
        for robot, namespace in namespaces.items():
            for source in topics.sensor_inputs(robots[robot]):
                self.listen_to(source, self._take, namespace)
            for kind, topic, handle in (
                (topics.ODOMETRY, robots[robot].odom_topic, self._on_odometry),
                (topics.POSE, "initialpose", self._on_hint),
            ):
                self.listen(
                    kind, topics.in_namespace(namespace, topic), partial(handle, robot), expected=False
                )
        calibrations = (topics.in_namespace(ns, "calibration") for ns in ("", *namespaces.values()))
        for topic in set(map(self.resolve_topic_name, calibrations)):
            self.listen_to(topics.calibration_input(topic), self._take)
        self.listen_to(topics.STATIC_INPUT, self._take)
        self._tf_listener = self.listen(topics.TRANSFORMS, "/tf", self._on_tf, expected=False, qos=10)
        self.create_timer(1 / self._frequency, self._on_timer)
        self.create_timer(0.25, self._draw, clock=self.steady_clock)

    def health(self) -> tuple[bool, str, dict[str, object]]:
        """Report each robot's status and uncertainty."""
        localizer = self.localizer
        if isinstance(localizer, Tracker):
            self.problems.counts.update(localizer.learned.warnings())
        statuses = {robot: localizer.statuses[localizer.scene.robots.index(robot)] for robot in self._outputs}
        if self._stamps.silence > SILENCE:  # the localizer knows of no time but its measurements'
            statuses = {robot: "waiting" if status == "ok" else status for robot, status in statuses.items()}
        figures: dict[str, object] = {f"{robot} status": status for robot, status in statuses.items()}
        for robot, estimate in self._latest.items():
            figures[f"{robot} position sigma (m)"] = f"{np.sqrt(np.trace(estimate.covariance[:3, :3])):.3f}"
        summary = ", ".join(f"{robot}: {STATUSES[status]}" for robot, status in statuses.items())
        return set(statuses.values()) == {"ok"}, summary, figures

    def measurement_time(self) -> float:
        """Return the present, on the clock that stamps the measurements."""
        return self._stamps.reached() if isinstance(self.localizer, SnapshotLocalizer) else self._stamps.now()

    def on_period(self) -> None:
        """Publish `odometry` and TF, and `pose` unless a measurement has already prompted it."""
        self._last_period = self.measurement_time()
        for estimate in self.localizer.estimates(self._last_period):
            outputs = self._outputs[estimate.robot]
            if self._pose_owed:
                outputs.publish_pose(estimate)
            odometry = self.localizer.odometry[self.localizer.scene.robots.index(estimate.robot)]
            outputs.publish_motion(estimate, odometry.at(estimate.time))
            if odometry.times and estimate.time - odometry.times[-1] > SILENCE:
                self.problems.add(f"the odometry of '{estimate.robot}' has stopped; check its publisher")
            self._latest[estimate.robot] = estimate
        self._pose_owed = True

    def _on_timer(self) -> None:
        """Skip periods on a slow machine, rather than let the measurements queue up."""
        if (started := time.monotonic()) < self._rest_until:
            self._behind = True
            return
        if self._behind and self._stamps.shared and isinstance(self.localizer, SnapshotLocalizer):
            self.localizer.catch_up(self.measurement_time())
        self.on_period()
        self._behind, self._rest_until = False, 2 * time.monotonic() - started

    def _take(self, message: Message) -> None:
        if isinstance(message, Measurement) and not self._stamps.admits(message):
            return
        localizer, restarts = self.localizer, self.localizer.restarts
        localizer.add(message)
        if localizer.restarts != restarts:
            self._latest, self._last_period = {}, -math.inf
            for outputs in self._outputs.values():
                outputs.restart()
        if (newest := localizer.timeline.newest) is None:
            return
        self._stamps.follow(newest)
        if newest > self._last_period + 1.5 / self._frequency:  # the stamps outrun our timer
            self._on_timer()
        elif self._pose_owed and isinstance(localizer, Tracker) and isinstance(message, Range | MarkerFrame):
            for estimate in localizer.estimates(self.measurement_time()):
                self._outputs[estimate.robot].publish_pose(estimate)
                self._pose_owed = False

    def _on_odometry(self, robot: str, message: Any) -> None:
        frame = message.header.frame_id or "odom"
        taken = any(other.odom_frame == frame for name, other in self._outputs.items() if name != robot)
        if taken:
            self.problems.add(
                f"the odometry frame '{frame}' is another robot's, so '{robot}' gets no TF; give each its own"
            )
        self._outputs[robot].odom_frame = "" if taken else frame
        self._odometry_heard.add(robot)
        self._take(decoding.odometry(message, robot)[0])

    def _on_hint(self, robot: str, message: Any) -> None:
        if message.header.frame_id not in ("", self._tf.map_frame):
            raise InputError(f"the pose is in '{message.header.frame_id}'; give it in '{self._tf.map_frame}'")
        # Its own stamp is often zero, or from RViz on another clock.
        covariance = np.reshape(message.pose.covariance, (6, 6))
        self._take(PoseHint(self.measurement_time(), robot, decoding.pose(message.pose.pose), covariance))

    def _on_tf(self, message: Any) -> None:
        """Keep from giving a base a second parent, when its odometry is on TF but not on our topic."""
        parents = {link.child_frame_id: link.header.frame_id for link in message.transforms}
        for robot, outputs in self._outputs.items():
            parent = parents.get(outputs.tree.root(outputs.base_frame)[0], self._tf.map_frame)
            if parent != self._tf.map_frame and robot not in self._odometry_heard and self._tf.publish:
                if outputs.odom_frame and robot in self._latest:
                    mend = f"remap it to get {self._tf.map_frame} -> {parent}"
                    self.problems.add(
                        f"TF has {parent} -> {outputs.base_frame}, but `odom` is silent; {mend}"
                    )
                outputs.odom_frame = parent

    def _save_range_model(self, tracker: Tracker) -> str:
        models = tracker.learned.range_models()
        if not (self._latest and models):
            raise InputError("nothing has been learned yet; drive for a minute first")
        edit_site(self.site_path, self.site_path, range_model_changes(models))
        return f"saved {len(models)} beacons' offsets and scales in {self.site_path}"

    def _draw(self) -> None:
        if self._tf_listener and len(self._odometry_heard) == len(self._outputs):
            self.destroy_subscription(self._tf_listener)  # /tf is busy, and has nothing more to tell
            self._tf_listener = None
        for outputs in self._outputs.values():
            outputs.publish_path()
        if self._drawings.get_subscription_count():
            self._drawings.publish(draw(self.localizer, self._latest, self._tf.map_frame))
