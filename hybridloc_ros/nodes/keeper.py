"""Decides when a localizer's memory is read and saved, and where."""

import math
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from hybridloc_ros.errors import InputError
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.filter.recall import Recollection
from hybridloc_ros.localization.filter.tracker import Tracker
from hybridloc_ros.localization.memory import lasting_biases, load_memory, save_memory
from hybridloc_ros.localization.team.part import PartTracker
from hybridloc_ros.measurements import Estimate
from hybridloc_ros.nodes.map_link import heading_known
from hybridloc_ros.site.changes import digest

_GLANCE, _PERIOD = (
    0.5,
    60.0,
)  # seconds between two looks at a robot, and between saves while nothing else changes
_STILL = 0.1, 0.03  # metres and radians within which a robot has not moved


def memory_folder(site_path: Path, namespace: str) -> Path:
    """Return where the memories are of the robots that one site file and one namespace have."""
    home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
    return home / "hybridloc" / f"{site_path.stem[:40]}-{digest([str(site_path.resolve()), namespace])[:8]}"


class Keeper:
    """Saves a pose when its robot stops, and withdraws it when the robot moves: a power cut leaves no stale one.

    The writing is left to a thread, since a slow disk must not hold up a pose.
    """

    def __init__(self, localizer: Estimator, robots: Iterable[str], folder: Path) -> None:
        self._localizer, self._paths = localizer, {robot: folder / f"{robot}.json" for robot in robots}
        self._writer, self._writes = ThreadPoolExecutor(1), dict[str, Future[None]]()
        self._seen: dict[str, Estimate] = {}  # at the last look
        self._saved: dict[str, tuple[float, Estimate | None]] = {}  # when, and with which pose
        self._site = digest(localizer.scene.site)
        self._recollections = [found for robot in self._paths if (found := self._load(robot))]
        self._biases = {each.robot: each.biases for each in self._recollections}  # as of the last `ok`

    def follow_site(self) -> None:
        """Save anew, for the site that is now in use."""
        self._site = digest(self._localizer.scene.site)
        self._recollections, self._biases = [], {}
        self._saved = dict.fromkeys(self._saved, (-math.inf, None))

    def recall(self) -> None:
        """Give the localizer the memories, unless it has had them."""
        while self._recollections:
            self._localizer.add(self._recollections.pop())

    def note(self, estimate: Estimate) -> None:
        """Take a robot's next estimate, and save its memory if that is due."""
        robot = estimate.robot
        before = self._seen.setdefault(robot, estimate)
        if 0 <= estimate.time - before.time < _GLANCE or not self._is_idle(robot):
            return
        self._seen[robot] = estimate
        parked = estimate if _is_sure(estimate) and _is_near(before, estimate) else None
        if robot not in self._saved and not parked and _is_near(before, estimate):
            return  # the robot has not moved since the start, so its old memory still holds
        when, saved = self._saved.get(robot, (-math.inf, None))
        same = _is_near(saved, parked) if saved and parked else saved is parked
        if not (same and 0 <= estimate.time - when < _PERIOD):
            self._save(estimate, parked)

    def close(self, latest: Mapping[str, Estimate]) -> None:
        """Save each robot that has been followed as it is now, and wait for the disk."""
        for robot in self._saved.keys() & latest.keys():
            self._save(latest[robot], latest[robot] if _is_sure(latest[robot]) else None)
        self._writer.shutdown()

    def _load(self, robot: str) -> Recollection | None:
        try:
            return load_memory(
                self._paths[robot], self._site, robot, self._localizer.scene.robots.index(robot)
            )
        except (InputError, OSError) as error:
            self._localizer.scene.problems.add(
                f"{error}; '{robot}' starts without its memory, and saves a new one"
            )
            return None

    def _is_idle(self, robot: str) -> bool:
        """Tell whether a robot's last save has ended, and count it if it failed."""
        if (write := self._writes.get(robot)) and not write.done():
            return False
        if write and (error := self._writes.pop(robot).exception()):
            self._localizer.scene.problems.add(f"the memory was not saved under ROS_HOME: {error}")
        return True

    def _save(self, estimate: Estimate, parked: Estimate | None) -> None:
        robot, localizer = estimate.robot, self._localizer
        # The parts of a team tell each other what they learn, and would count a remembered bias once for each.
        if (
            isinstance(localizer, Tracker)
            and not isinstance(localizer, PartTracker)
            and estimate.status == "ok"
        ):
            self._biases[robot] = lasting_biases(localizer.learned, localizer.scene.robots.index(robot))
        self._saved[robot] = estimate.time, parked
        arguments = self._paths[robot], self._site, parked, self._biases.get(robot, {})
        self._writes[robot] = self._writer.submit(save_memory, *arguments)


def _is_sure(estimate: Estimate) -> bool:
    return estimate.status in ("ok", "coasting") and heading_known(estimate)


def _is_near(first: Estimate, second: Estimate) -> bool:
    step = second.pose.minus(first.pose).tolist()
    return math.hypot(*step[:3]) < _STILL[0] and abs(step[5]) < _STILL[1]
