"""The service `~/reload`."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from hybridloc_ros.errors import InputError
from hybridloc_ros.nodes.base import ReportingNode
from hybridloc_ros.site.changes import SiteChange
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site


class Reloader:
    """Reads the site file on a thread, since a large one takes seconds, and then calls `use` between two poses."""

    def __init__(
        self, node: ReportingNode, path: Path, site: Site, use: Callable[[Site, SiteChange], None]
    ) -> None:
        self._node, self._path, self._site, self._use = node, path, site, use
        # In a group of its own, so that the node's timers run while the reply waits.
        node.create_service(Trigger, "~/reload", self._reply, callback_group=MutuallyExclusiveCallbackGroup())

    async def _reply(self, _: Any, response: Any) -> Any:
        ended = Future(executor=self._node.executor)
        with ThreadPoolExecutor(1) as reader:
            reading = reader.submit(self._read)
            reading.add_done_callback(ended.set_result)
            await ended
        try:
            self._site, change = reading.result()
        except InputError as error:
            response.success, response.message = False, f"{error}. The old site stays in use."
            self._node.get_logger().warning(response.message)
            return response
        self._use(self._site, change)
        response.success, response.message = True, f"reloaded {self._path}: {change}"
        self._node.get_logger().info(response.message)
        return response

    def _read(self) -> tuple[Site, SiteChange]:
        site = load_site(self._path)
        return site, SiteChange.between(self._site, site)
