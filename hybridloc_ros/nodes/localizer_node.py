"""Connects a localizer to ROS, for one robot or a team."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.estimator import FREQUENCY, STATUSES, Estimator
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.reloading import reload_site
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.team.groups import CentralTracker, central_tracker
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import Estimate, Measurement, PoseHint
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.nodes.diagnostics import SILENCE, Health
from hybridloc_ros.nodes.fault_log import FaultLog
from hybridloc_ros.nodes.floor_output import FloorOutput
from hybridloc_ros.nodes.inbox import Inbox
from hybridloc_ros.nodes.keeper import Keeper, memory_folder
from hybridloc_ros.nodes.map_link import MapLink, TfSettings, heading_known
from hybridloc_ros.nodes.measurement_clock import MeasurementClock
from hybridloc_ros.nodes.outputs import RobotOutputs
from hybridloc_ros.nodes.reloader import Reloader
from hybridloc_ros.nodes.views import Views
from hybridloc_ros.nodes.visualization import Drawing
from hybridloc_ros.site.changes import SiteChange
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.editing import edit_site, range_model_changes

_PROMPT_UP_TO = 20.0  # Hz: above it, the next period comes too soon for a pose in between to be of use


class LocalizerNode(ReportingNode):
    """Converts messages, calls the localizer, and publishes what it returns."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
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
        self._strict = self.parameter(
            "strict_odometry",
            False,
            "Publish `odometry` only while the pose, with its heading, can be trusted.",
        )
        self._px4 = self.parameter("px4", False, "Feed PX4 over its own ROS 2 link. This needs px4_msgs.")
        self._remember = self.parameter(
            "remember", True, "Keep the pose and the learned biases under ROS_HOME for the next start."
        )
        self._keeper: Keeper | None = None
        self._latest: dict[str, Estimate] = {}
        self._faults = FaultLog()
        self._restarts = 0  # how many of the localizer's restarts the outputs have followed
        self._stamps = MeasurementClock(self.now, self.problems)
        self._pose_owed = True  # no pose has been published in this period yet
        self._last_period = self._last_timer = -math.inf

    def mode_parameter(self) -> str:
        """Declare `mode`."""
        description = "tracking carries the pose between measurements; snapshot makes each fix on its own."
        return self.parameter("mode", "tracking", description, choices=("tracking", "snapshot"))

    def localizer_by_mode(self, scene: Scene) -> Estimator:
        """Declare `mode`, and make that localizer."""
        if self.mode_parameter() == "snapshot":
            return SnapshotLocalizer(scene, self._frequency, self.window)
        return central_tracker(scene, frugal=True)

    def start(self, localizer: Estimator, namespaces: Mapping[str, str]) -> None:
        """Localize these robots, each with its topics under its namespace."""
        self.localizer = localizer
        if isinstance(localizer, CentralTracker):
            self.serve("~/save_range_model", partial(self._save_range_model, localizer))
        simulated = self.get_parameter("use_sim_time").value
        if self._remember and not simulated and isinstance(localizer, CentralTracker):
            self._keeper = Keeper(localizer, namespaces, memory_folder(self.site_path, self.get_namespace()))
        Reloader(self, self.site_path, self.site, self._use_site)
        claims: dict[str, str] = {}
        self._outputs = {
            name: RobotOutputs(
                self, ns, MapLink(localizer, name, self._tf, claims), strict=self._strict, px4=self._px4
            )
            for name, ns in namespaces.items()
        }
        self._floors = {name: FloorOutput(self, ns) for name, ns in namespaces.items() if self.site.floors}
        self._drawing = Drawing(self, localizer, self._tf.map_frame)
        self._views = Views(self, localizer)
        self._inbox = Inbox(self, localizer, namespaces, self._tf.map_frame, self._on_arrival)
        for robot, namespace in namespaces.items():
            topic = topics.in_namespace(namespace, "initialpose")
            self.listen(topics.POSE, topic, partial(self._on_hint, robot), expected=False)
        self.create_timer(1 / self._frequency, self._on_timer)

    def destroy_node(self) -> None:
        """Save the memory."""
        if self._keeper and self._stamps.shared:
            self._keeper.close(self._latest)
        super().destroy_node()

    def health(self) -> Health:
        """Report each robot's status and uncertainty, and the sources at fault."""
        localizer = self.localizer
        if isinstance(localizer, CentralTracker):
            self.problems.counts.update(localizer.learned.warnings())
        statuses = self._statuses()
        figures: dict[str, object] = {f"{robot} status": status for robot, status in statuses.items()}
        for robot, estimate in self._latest.items():
            figures[f"{robot} position sigma (m)"] = f"{np.sqrt(np.trace(estimate.covariance[:3, :3])):.3f}"
            figures[f"{robot} heading"] = "known" if heading_known(estimate) else "unknown"
        summary = ", ".join(f"{robot}: {STATUSES[status]}" for robot, status in statuses.items())
        if self._inbox.awaits_calibration:
            summary += "; the markers await their calibration"
        working = set(statuses.values()) == {"ok"}
        return Health(working, summary, figures | self._faults.spans(), self._faults.warnings())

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
            outputs.publish_motion(estimate, self._inbox.odom_frames.get(estimate.robot))
            if self._floors:
                self._floors[estimate.robot].publish(estimate.floor, self.localizer.scene.site)
            odometry = self.localizer.odometry[self.localizer.scene.robots.index(estimate.robot)]
            if odometry.times and estimate.time - odometry.times[-1] > SILENCE:
                self.problems.add(f"the odometry of '{estimate.robot}' has stopped; check its publisher")
            self._latest[estimate.robot] = estimate
            if self._keeper and self._stamps.shared:  # stamps of another clock are a recording's
                self._keeper.note(estimate)
            if self._views.viewer:
                self._views.viewer.note(estimate)
            for source in self._faults.note(estimate):
                self.get_logger().info(f"{source} is no longer at fault")
        self._pose_owed = True
        self._inbox.wakes = (
            isinstance(self.localizer, Tracker)
            and self._frequency <= _PROMPT_UP_TO
            and any(outputs.has_pose_listeners for outputs in self._outputs.values())
        )

    def on_tick(self) -> None:
        """Keep up with the inputs, whatever the node's clock does, and draw."""
        if not self._stamps.shared or not 0 <= self.now() - self._last_timer < 0.25:
            self._on_arrival()
        for outputs in self._outputs.values():
            outputs.publish_path()
        self._drawing.publish(self._latest)
        self._views.publish(self.measurement_time(), self._latest, self._statuses())

    def _statuses(self) -> dict[str, str]:
        return {robot: self._status(robot) for robot in self._outputs}

    def _status(self, robot: str) -> str:
        """Withdraw an `ok` that has grown old: a localizer revises a status only when it has measurements."""
        status = self.localizer.statuses[self.localizer.scene.robots.index(robot)]
        age = self._last_period - self._latest[robot].time if robot in self._latest else 0.0
        stale = self._stamps.silence > SILENCE or age > SILENCE + 2 / self._frequency
        return "waiting" if status == "ok" and stale else status

    def _on_timer(self) -> None:
        previous, self._last_timer = self._last_timer, self.now()
        self._take_all()
        behind = self._last_timer - previous > 1.9 / self._frequency  # the timer has skipped a period
        if behind and self._stamps.shared and isinstance(self.localizer, SnapshotLocalizer):
            self.localizer.catch_up(self.measurement_time())
        self.on_period()

    def _on_arrival(self) -> None:
        placing = self._take_all()
        newest = self.localizer.timeline.newest
        # The stamps may outrun our timer: by a little where /clock trails them, or on a clock of their own.
        lead = 3.0 if self._stamps.shared else 1.5
        if newest is not None and newest > self._last_period + max(lead / self._frequency, 0.15):
            self.on_period()
        elif placing and self._pose_owed and self._inbox.wakes and isinstance(self.localizer, Tracker):
            for estimate in self.localizer.prompt_estimates(self.measurement_time()):
                if self._outputs[estimate.robot].publish_pose(estimate):
                    self._pose_owed = self._inbox.wakes = False

    def _take_all(self) -> bool:
        """Give the localizer what has arrived, and tell whether any of it bears on where a robot is."""
        localizer, now = self.localizer, self.now()
        messages, placing = self._inbox.collect()
        if self._keeper and any(isinstance(m, Measurement) and abs(m.time - now) <= LATEST for m in messages):
            self._keeper.recall()
        for message in messages:
            if not isinstance(message, Measurement) or self._stamps.admits(message, now):
                localizer.add(message)
                if self._views.viewer:
                    self._views.viewer.hear(message)
        if localizer.restarts != self._restarts:
            self._restarts = localizer.restarts
            self._latest, self._last_period, self._faults = {}, -math.inf, FaultLog()
            for outputs in self._outputs.values():
                outputs.restart()
        if (newest := localizer.timeline.newest) is not None:
            self._stamps.follow(newest)
        return placing

    def _use_site(self, site: Site, change: SiteChange) -> None:
        reload_site(self.localizer, site, change)
        self._inbox.follow_site()
        self._drawing.clear()
        self._views.viewer = None
        if self._keeper:
            self._keeper.follow_site()

    def _on_hint(self, robot: str, message: Any) -> None:
        if message.header.frame_id not in ("", self._tf.map_frame):
            raise InputError(f"the pose is in '{message.header.frame_id}'; give it in '{self._tf.map_frame}'")
        # Nav2's simple commander sends a blank message until it hears a pose, if its user has set none.
        unset = message.pose.pose == type(message.pose.pose)() and not any(message.pose.covariance)
        if unset and decoding.seconds(message.header.stamp) == 0:
            return
        self._take_all()
        # The message's stamp is ignored: it is often zero, or from RViz on another clock.
        pose, covariance = decoding.pose(message.pose.pose), np.reshape(message.pose.covariance, (6, 6))
        self.localizer.add(PoseHint(self.measurement_time(), robot, pose, covariance))
        self._outputs[robot].link.begin()

    def _save_range_model(self, tracker: CentralTracker) -> str:
        models = tracker.learned.range_models()
        if not (self._latest and models):
            raise InputError(
                "nothing has been learned yet; drive for a minute first. For TDoA, use `hybridloc calibrate`"
            )
        edit_site(self.site_path, self.site_path, range_model_changes(models))
        return f"saved {len(models)} beacons' offsets and scales in {self.site_path}"
