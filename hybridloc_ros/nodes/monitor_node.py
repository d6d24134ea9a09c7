"""`monitor_node`: serves a live page of the site and its robots to any browser."""

import math
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.rotations import heading
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Calibration, Message
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import ReportingNode, run
from hybridloc_ros.nodes.diagnostics import HARDWARE_ID, SEPARATOR, Health
from hybridloc_ros.nodes.listener import Gate
from hybridloc_ros.nodes.views import VIEW_TOPIC, VIEW_TYPE
from hybridloc_ros.page.board import SILENCE, Board
from hybridloc_ros.page.document import document
from hybridloc_ros.page.floor import UNKNOWN, FloorPlan, shrunk
from hybridloc_ros.page.layout import fingerprint, layout
from hybridloc_ros.page.server import PageServer
from hybridloc_ros.page.view import Advice, View
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site


class MonitorNode(ReportingNode):
    """Joins the localizers' views, the map and the nodes' warnings. It publishes nothing but its diagnostics."""

    def __init__(self) -> None:
        super().__init__("monitor_node")
        self._path, site = self.site_parameter()
        port = self.parameter("http_port", 8080, "The page's port. 0 takes any free one.", within=(0, 65535))
        address = self.parameter(
            "http_address",
            "127.0.0.1",
            "Where to listen. 0.0.0.0 opens the page to the network, with no login.",
        )
        if not address:  # which a socket would take for all addresses
            raise InputError("parameter 'http_address' is empty; give 127.0.0.1, or 0.0.0.0 for the network")
        self._board, self._polled = Board(), Gate()
        self._floor: FloorPlan | None = None
        self._calibration: Calibration | None = None
        self._namespaces: set[str] = set()  # those that are listened to
        self._warnings: dict[str, tuple[float, list[str]]] = {}  # by node, with their arrival
        self._modified = self._path.stat().st_mtime_ns
        self._show(site)
        quiet = {"expected": False, "gate": self._polled}
        self.listen("nav_msgs/msg/OccupancyGrid", "map", self._on_map, latched=True, depth=1, **quiet)
        self.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics", self._on_diagnostics, **quiet)
        self.on_tick()
        board, page = self._board, document("live").encode()
        routes = {
            "/": ("text/html", lambda: page),
            "/layout": ("application/json", lambda: board.layout),
            "/trails": ("application/json", board.trails),
            "/present": ("application/json", lambda: board.present),
        }
        self._server = PageServer(address, port, routes)
        self.get_logger().info(f"the page is at {self._server.url}")

    def destroy_node(self) -> None:
        """Stop serving."""
        self._server.close()
        super().destroy_node()

    def health(self) -> Health:
        """Say where the page is."""
        warnings = [self._floor.warning] if self._floor and self._floor.warning else []
        return Health(summary=f"serving {self._server.url}", warnings=warnings)

    def on_tick(self) -> None:
        """Take what has arrived, and renew what the pages fetch."""
        for listener in self.listeners:
            listener.drain()
        now = time.monotonic()
        views = self._board.current_views(now)
        self._warnings = {node: heard for node, heard in self._warnings.items() if now - heard[0] < SILENCE}
        in_views = tuple(f"{fault.subject}: " for view in views for fault in view.faults)
        warnings = [
            Advice(node, text)
            for node, (_, texts) in self._warnings.items()
            for text in texts
            if not text.startswith(in_views)
        ]
        if any(view.site != self._fingerprint for view in views):
            self._follow_site_file()
        if any(view.site != self._fingerprint for view in views):
            advice = (
                "a localizer has other beacons or markers than are drawn; give every node the same site file"
            )
            warnings.append(Advice(self._path.name, advice))
        self._board.refresh(now, warnings)

    def _show(self, site: Site) -> None:
        self._site, self._fingerprint = site, fingerprint(site)
        self._board.set_robots(site.robots)
        for namespace in {"", *map(topics.ros_name, site.robots)} - self._namespaces:
            self._namespaces.add(namespace)
            topic = topics.in_namespace(namespace, VIEW_TOPIC)
            self.listen(VIEW_TYPE, topic, self._on_view, expected=False, gate=self._polled, depth=10)
            calibration = topics.calibration_input(topics.in_namespace(namespace, "calibration"))
            self.listen_to(calibration, self._on_calibration, gate=self._polled)
        self._lay_out()

    def _lay_out(self) -> None:
        scene = Scene(self._site)
        if self._calibration:
            scene.learn(self._calibration)
        self._board.set_layout(layout(self._path.name, scene, self._floor))

    def _follow_site_file(self) -> None:
        """Read the site file again if it has changed, as a localizer has after its `~/reload` or a restart."""
        try:
            modified = self._path.stat().st_mtime_ns
            if modified != self._modified:
                self._modified = modified
                self._show(load_site(self._path))
        except (OSError, InputError) as error:
            self.problems.add(str(error))

    def _on_view(self, message: Any) -> None:
        view = View.from_json(message.data)
        if any(robot.name not in self._site.robots for robot in view.robots):
            self._follow_site_file()
        self._board.take(view, time.monotonic())

    def _on_calibration(self, calibration: Message) -> None:
        assert isinstance(calibration, Calibration)
        self._calibration = calibration
        self._lay_out()

    def _on_map(self, message: Any) -> None:
        info, cells = message.info, np.frombuffer(message.data, np.int8)
        if not (0 < cells.size == info.width * info.height and 0 < info.resolution < math.inf):
            raise InputError("the map's size or resolution does not fit its cells; check its publisher")
        origin = decoding.pose(info.origin)
        rows = cells.reshape(info.height, info.width)[::-1]
        occupancy = np.where(rows < 0, np.float32(UNKNOWN), rows.clip(0, 100) / np.float32(100))
        corner = np.array([*origin.position[:2], heading(origin.rotation)])
        self._floor = FloorPlan(
            shrunk(occupancy), info.resolution * np.array([info.width, info.height]), corner
        )
        self._lay_out()

    def _on_diagnostics(self, message: Any) -> None:
        ours = f"{self.get_namespace().rstrip('/')}/"
        for status in message.status:
            if status.hardware_id == HARDWARE_ID and f"/{status.name}".startswith(ours):
                summary, *warnings = status.message.split(SEPARATOR)
                # A localizer's summary is the robots' statuses, which the page has.
                localizes = any(pair.key.endswith(" status") for pair in status.values)
                if status.level != DiagnosticStatus.OK and not (warnings or localizes):
                    warnings = [summary]
                self._warnings[status.name] = time.monotonic(), warnings


def main() -> None:
    """Run the node."""
    run(MonitorNode)


if __name__ == "__main__":
    main()
