"""A barometer, added from this file alone. docs/development.md walks through it."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from hybridloc_ros.cli.main import main
from hybridloc_ros.core.factors import FIXED, Factor, Linearization, Observation
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.kinds import KINDS, Kind, kind_of, register
from hybridloc_ros.kinds.columns import Name, Number
from hybridloc_ros.measurements import Measurement, Range
from hybridloc_ros.messages.decoding import seconds
from hybridloc_ros.nodes import floris_node
from hybridloc_ros.nodes.base import encode
from hybridloc_ros.nodes.processes import ros_arguments
from hybridloc_ros.nodes.stepping import SteppedNode
from hybridloc_ros.recordings.tum import read_tum
from hybridloc_ros.site.description import Device
from hybridloc_ros.site.reading import SECTIONS, device_reader, load_site

PASCALS_PER_METRE, AT_ZERO = -12.0, 101_325.0


@dataclass(frozen=True)
class Barometer(Device):
    sigma: float = 1.0  # pascals


@dataclass(frozen=True)
class Pressure(Measurement):
    barometer: str
    pascals: float

    @property
    def source(self):
        return self.barometer


@dataclass(frozen=True, eq=False)
class AltitudeObservation(Observation):
    barometer: str
    metres: float
    sigma: float

    @property
    def link(self):
        return self.barometer, "air"

    @property
    def factors(self):
        return (AltitudeFactor,)


class AltitudeFactor(Factor):
    """`altitude = z + bias`, where the weather sets the bias."""

    rows = ("altitude",)

    def __init__(self, observations):
        self._metres = np.array([[o.metres] for o in observations])
        self.sigmas = np.array([[o.sigma] for o in observations])

    @staticmethod
    def variables(observation):
        return [Variable("barometer bias", observation.barometer, (5.0,))]

    def linearize(self, observers, _targets, own):
        by_observer = np.tile(np.eye(6)[2], (len(own), 1, 1))
        residuals = observers.positions[:, 2:] + own - self._metres
        return Linearization(residuals, by_observer, 0 * by_observer, np.ones((len(own), 1, 1)))


class Pressures(Kind):
    title, measurement, observation = "pressures", Pressure, AltitudeObservation
    section, noun, read_device = "barometers", "barometer", staticmethod(device_reader(Barometer, "sigma"))
    file, columns = "pressures.csv", (Name("barometer", "barometers"), Number("pressure", "pascals"))
    message, usual_topic = "sensor_msgs/msg/FluidPressure", "pressure"

    def decode(self, message, device):
        return [Pressure(seconds(message.header.stamp), device, message.fluid_pressure)]

    def encode(self, reading, robot, encoder):
        message = encoder.stamped(self.message, reading.time, reading.barometer)
        message.fluid_pressure = reading.pascals
        return self.topic(robot, reading.barometer), message

    def observe(self, reading, robot, places):
        sigma = places.bodies[robot].sections[self.section][reading.barometer].sigma / -PASCALS_PER_METRE
        metres = (reading.pascals - AT_ZERO) / PASCALS_PER_METRE
        return [AltitudeObservation(reading.time, robot, FIXED, reading.barometer, metres, sigma)]


CORNERS = [[0, 0, 0], [8, 0, 3], [8, 6, 0], [0, 6, 3], [4, 0, 0], [4, 6, 3]]
BEACONS = "beacons:\n" + "".join(f"  {n}: {{position: {corner}}}\n" for n, corner in enumerate(CORNERS))
DRONE = "robots:\n  drone: {range_sensors: {tag: {}}, barometers: {baro: {sigma: 0.25}}}\n"
TEAMMATE = "  other: {range_sensors: {radio: {}}}\n"
WITH_BAROMETER = 0.045  # metres of error in height, at most: half of that with ranges alone


@pytest.fixture(autouse=True)
def registered():
    register(Pressures())
    yield
    del SECTIONS[KINDS.pop().section]
    register()


def path(time):
    return np.array([4 + 2 * np.cos(time / 3), 3 + 2 * np.sin(time / 3), 1.5 + 0.7 * np.sin(time)])


def flight():
    rng = np.random.default_rng(0)
    for tick, time in enumerate(np.arange(0.025, 8, 0.05).tolist()):
        yield Range(
            time, "tag", str(tick % 6), rng.normal(np.linalg.norm(path(time) - CORNERS[tick % 6]), 0.1)
        )
        yield Pressure(time, "baro", rng.normal(AT_ZERO + PASCALS_PER_METRE * (path(time)[2] + 3), 0.25))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "site.yaml").write_text(BEACONS + DRONE)
    for name, header, own in (
        ("ranges", "sensor,beacon,range", Range),
        ("pressures", "barometer,pressure", Pressure),
    ):
        rows = (",".join(map(str, list(vars(m).values())[:4])) for m in flight() if isinstance(m, own))
        (tmp_path / f"{name}.csv").write_text("\n".join([f"time,{header}", *rows]))
    return tmp_path


def height_error(times, heights):
    """Leave the mean out: the bias is only as good as the ranges' mean height."""
    return np.std(
        [height - path(time)[2] for time, height in zip(times, heights, strict=True) if 3 < time < 8]
    )


def replayed(recording, folder, *options):
    arguments = ["replay", recording, "--site", folder / "site.yaml", "--out", folder / "out", *options]
    assert not main(list(map(str, arguments)))
    return height_error(*read_tum(folder / "out/drone.tum")[:, [0, 3]].T)


def test_from_a_csv_folder(folder):
    assert replayed(folder, folder) < WITH_BAROMETER
    assert replayed(folder, folder, "--mode", "smoothing") < WITH_BAROMETER / 2
    (folder / "pressures.csv").unlink()
    assert replayed(folder, folder) > 1.5 * WITH_BAROMETER


def test_from_a_bag(folder):
    assert not main(["convert", str(folder), "--out", str(folder / "bag")])
    assert replayed(folder / "bag", folder) < WITH_BAROMETER


def test_in_a_distributed_team(folder):
    (folder / "site.yaml").write_text(BEACONS + DRONE + TEAMMATE)
    assert replayed(folder, folder, "--distributed") < WITH_BAROMETER


def test_snapshots_say_that_they_cannot_use_it(folder, capsys):
    replayed(folder, folder, "--mode", "snapshot")
    assert "pressures are unused in snapshots" in capsys.readouterr().err


def test_from_a_live_topic(ros, folder):
    site, clock = folder / "site.yaml", "/clock:=/floris_node/clock"
    arguments = ros_arguments([clock], {"site": site, "use_sim_time": True})
    ros.processes.append(subprocess.Popen([sys.executable, __file__, *arguments]))
    player = ros.player_of(SteppedNode(ros.stage, "/floris_node", ros.processes[-1]))
    drone = load_site(site).robots["drone"]
    player.play(flight(), send=lambda m: player.publish(*kind_of(m).encode(m, drone, encode)))
    times, heights = zip(*((e.time, e.position[2]) for e in player.estimates), strict=True)
    assert height_error(times, heights) < WITH_BAROMETER


if __name__ == "__main__":
    register(Pressures())
    floris_node.main()
