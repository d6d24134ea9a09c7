"""The demo's runs: which nodes take part, and in what order their clocks advance."""

import itertools
import math
import time
from collections.abc import Sequence
from pathlib import Path

from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.stepping import Stage, SteppedNode
from hybridloc_ros.sensors.cricket import speed_of_sound
from hybridloc_ros.simulation.drive import tour
from hybridloc_ros.simulation.room import Room

_OWN_TOPICS = {
    "ranges": topics.RANGE,
    "markers": topics.TRANSFORMS,
    "odom": topics.ODOMETRY,
    "imu": topics.IMU,
    "truth": topics.TRUTH,
    "pose": topics.POSE,
    "path": "nav_msgs/msg/Path",
}
_SHARED_TOPICS = {
    "/calibration": topics.TRANSFORMS,
    "/tf": topics.TRANSFORMS,
    "/tf_static": topics.TRANSFORMS,
    "/visualization": "visualization_msgs/msg/MarkerArray",
}


def run_room(stage: Stage, site: Path, port: Path, duration: float, mode: str) -> float:
    """Run one robot's four nodes against the simulated room, and return the time at which it set off."""
    room = stage.stepped("simulation_node", port=port)
    aruco = stage.stepped("aruco_node", site=site)
    calibration = stage.stepped("calibration_node", site=site, recalibrate=True)
    floris = stage.stepped("floris_node", site=site, mode=mode)
    stage.wait(port.exists)  # or on a busy machine the driver would warn of its absence
    cricket = stage.stepped("cricket_node", port=port)
    start = _begin(stage, [cricket, aruco, calibration, floris, room], [""])
    # The driver stamps a chirp on arrival, so the simulated clock stops at each chirp. Ticks are 0.01 s.
    chirps = (
        math.ceil(100 * (chirp.time + chirp.distance / speed_of_sound(20)))
        for chirp in Room(path=tour().pose).chirps()
        if math.isfinite(chirp.distance)
    )
    heard = set(itertools.takewhile(lambda tick: tick < 100 * duration, chirps))
    for tick in sorted(heard.union(range(10, round(100 * duration), 10))):
        now = start + tick / 100
        if tick in heard:
            cricket.advance(now)
            _await_range(stage, room, now)
        else:
            room.advance(now)
        if tick % 10 == 0:
            aruco.advance(now)
            floris.advance(now)
        if tick % 100 == 0:
            calibration.advance(now)
    return start


def run_team(stage: Stage, site: Path, robots: Sequence[str], duration: float, mode: str) -> None:
    """Run `cloris_node` against the simulated convoy: one for all, or in "distributed" mode one for each."""
    if mode == "distributed":
        nodes = [stage.stepped("cloris_node", namespace=f"/{name}", site=site, robot=name) for name in robots]
    else:
        nodes = [stage.stepped("cloris_node", site=site, mode=mode)]
    _run(stage, stage.stepped("team_simulation_node"), nodes, [f"/{name}" for name in robots], duration)


def run_drone(stage: Stage, site: Path, duration: float, mode: str) -> None:
    """Run `floris_node` against the simulated drone."""
    floris = stage.stepped("floris_node", site=site, mode=mode)
    _run(stage, stage.stepped("drone_simulation_node"), [floris], [""], duration)


def _run(
    stage: Stage, world: SteppedNode, nodes: Sequence[SteppedNode], prefixes: Sequence[str], duration: float
) -> None:
    start = _begin(stage, [*nodes, world], prefixes)
    for tick in range(1, round(10 * duration)):
        for node in (world, *nodes):
            node.advance(start + tick / 10)


def _begin(stage: Stage, nodes: Sequence[SteppedNode], prefixes: Sequence[str]) -> float:
    """Wait for the nodes, and start their clocks at about the real time. The last node sets the robots off."""
    stage.record("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    stage.time = start = float(round(time.time()))
    for node in nodes:
        node.ready()
    # A node reports that it is waiting until its port is open, or a simulation until it is heard. The stage records
    # the other topics only afterwards, or a simulation would set off for the stage alone.
    names = [node.name.lstrip("/") for node in nodes]

    def reported() -> bool:
        reports = [report.status[0] for report in stage.messages_on("/diagnostics")]
        running = [
            status.name for status in reports if not status.message.startswith(("waiting for", "no device"))
        ]
        return all(running.count(name) >= 2 for name in names)

    stage.recorded.clear()
    stage.wait(reported)
    own = {f"{prefix}/{topic}": kind for prefix in prefixes for topic, kind in _OWN_TOPICS.items()}
    for topic, kind in (own | _SHARED_TOPICS).items():
        stage.record(kind, topic, latched=topic in ("/calibration", "/tf_static"))
    for node in nodes:
        node.ready()
    for node in nodes:
        node.advance(start)
    return start


def _await_range(stage: Stage, room: SteppedNode, now: float) -> None:
    """Advance the room, and wait for the driver's own thread to read the chirp."""
    before = len(stage.recorded)
    room.advance(now)

    def arrived() -> bool:
        return any(topic == "/ranges" for _, topic, _, _ in stage.recorded[before:])

    stage.wait(arrived)
