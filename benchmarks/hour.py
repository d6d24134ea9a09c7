"""A simulated hour through `floris_node`, as fast as it will go. The kinds are room, and imu for a drone."""

from collections.abc import Iterator, Sequence

from benchmarks.live import SITE, Bench, bench, drone
from benchmarks.measuring import chosen, print_table
from hybridloc_ros.measurements import Measurement
from hybridloc_ros.messages import decoding, topics
from hybridloc_ros.nodes.base import encode, message_type
from hybridloc_ros.simulation.client import site_text
from hybridloc_ros.simulation.room import Room

HEADER = ["MB", "CPU ms per message", "keeping up"]


def run(kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print the node's memory and its CPU time per message, for each ten minutes."""
    seconds = 12.0 if tiny else 3600.0
    if chosen("room", kinds):
        room = Room()
        with bench() as running:
            running.start("floris_node", site=SITE, use_sim_time=True)
            running.publisher(topics.TRANSFORMS, "calibration").publish(
                encode.calibration(0.0, room.calibration)
            )
            print_table(
                ["minute in the room", *HEADER],
                _rows(running, room.measurements(seconds + 0.01), seconds, 0.05),
            )
    if chosen("imu", kinds):
        site, measurements = drone(seconds + 0.01)
        with bench() as running:
            (running.folder / "site.yaml").write_text(site_text(site))
            running.start("floris_node", site=running.folder / "site.yaml", use_sim_time=True, frequency=50.0)
            print_table(["minute in flight", *HEADER], _rows(running, measurements, seconds, 0.02))


def _rows(
    running: Bench, measurements: Iterator[Measurement], seconds: float, tick: float
) -> Iterator[list[object]]:
    """Send each message once the node's poses are within 16 ticks of the clock."""
    latest = [1.0]
    running.node.create_subscription(
        message_type(topics.POSE),
        "pose",
        lambda m: latest.__setitem__(0, decoding.seconds(m.header.stamp)),
        10,
    )
    while (m := next(measurements)).time < 0.5:  # creates the publishers
        running.send(m)
    running.tick(ticked := 0.5)
    running.wait(lambda: False, 5)
    count, sixths, spent = 0, 1, running.usage("floris_node")[1]
    for m in measurements:
        if m.time > ticked + tick - 1e-6:
            running.wait(lambda: latest[0] > m.time - 16 * tick, 0.3)  # noqa: B023
            running.tick(ticked := m.time)
        running.send(m)
        count += 1
        if m.time >= seconds * sixths / 6:
            memory, cpu = running.usage("floris_node")
            yield [seconds * sixths / 360, memory, 1e3 * (cpu - spent) / count, latest[0] > m.time - 1]
            count, sixths, spent = 0, sixths + 1, cpu
