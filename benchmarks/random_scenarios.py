"""Draws a site, a robot, a drive and perhaps one fault from a seed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Measurement, Odometry, Range
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.imu import ImuModel, imu_samples
from hybridloc_ros.simulation.loops import paced, random_loop
from hybridloc_ros.simulation.paths import Flight, Path, until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Beacon, Camera, Imu, Marker, RangeSensor, Robot, Site

WHEELS, IMU, RADIO, CAMERA = "odometry of 'robot'", "IMU 'imu'", "range sensor 'radio'", "camera 'camera'"
BEACON, OTHER_BEACON, MARKER = "beacon 'B0'", "beacon 'B1'", "marker 'M0'"
_LOOKING_AHEAD = Pose.of([0.15, 0, 0.4], [-0.5, 0.5, -0.5, 0.5])
_FACING_X = Pose.of([0, 0, 0], [0.5, 0.5, 0.5, 0.5]).rotation


@dataclass
class Scenario:
    """One run, with its truth."""

    description: str
    site: Site
    path: Path
    seconds: float
    messages: list[Measurement]  # in the order of arrival
    fault: str = ""
    culprits: tuple[str, ...] = ()  # the sources that it is right to name for the fault
    obstructed: set[str] = field(default_factory=set)  # and those that it is not wrong to name


def scenario(seed: int, seconds: float | None = None) -> Scenario:
    """Return a run of 90 s; or, for every tenth seed, one of 400 s with long stops. Three in five have a fault."""
    rng = np.random.default_rng([seed, 11])
    seconds = seconds or (400.0 if seed % 10 == 9 else 90.0)
    vehicle = str(rng.choice(["differential", "differential", "omnidirectional", "trolley", "drone"]))
    size = rng.uniform([7, 6, 2.6], [28, 16, 5])
    site, path = _site(rng, size, flying=vehicle == "drone"), _path(rng, size, vehicle, seconds)
    robot, rate = site.robots["robot"], float(rng.choice([1, 2, 4, 8, 15][: 3 if seconds > 100 else 5]))
    radio = UwbModel(
        rate=rate,
        busy=float(rng.integers(2)),
        sigma=rng.uniform(0.02, 0.06),
        offset_sigma=0.05,
        scale=rng.normal(1, 0.004),
        multipath_sigma=rng.uniform(0.02, 0.08),
        multipath_length=rng.uniform(0.5, 2.5),
        outliers=float(rng.choice([0, 0.02])),
        dropped=rng.uniform(0, 0.15),
    )
    streams: dict[str, Iterator[Measurement]] = {
        RADIO: Uwb(site, path, radio, seed=seed).ranges(rng.random())
    }
    if vehicle in ("differential", "omnidirectional"):
        streams[WHEELS] = wheel_odometry(path, "robot", float(rng.choice([10, 20])), seed=seed)
    if robot.imus:
        vibration, biases = rng.uniform(1, 10), rng.normal(0, [[0.08], [0.006]], (2, 3))
        model = ImuModel(50.0, 4e-3 * vibration, 2e-4 * vibration, tuple(biases[0]), tuple(biases[1]))
        streams[IMU] = imu_samples(path, model, seed=seed)
    if robot.cameras:
        streams[CAMERA] = Room(site, path, seed=seed).marker_frames(5.0)
    words = [
        vehicle,
        f"{len(site.beacons)} beacons at {rate:g} Hz",
        *["IMU"] * len(robot.imus),
        *robot.cameras,
    ]
    run = Scenario(", ".join(words), site, path, seconds, list(until(seconds, *streams.values())))
    _obstruct(rng, run)
    if rng.random() < 0.6:
        _plant(rng, run, set(streams))
    return run


def _along_walls(rng: np.random.Generator, size: Array, count: int) -> Iterator[tuple[float, float, float]]:
    """Yield x, y and the heading into the room, for places that are spread round its walls."""
    width, depth = size[:2]
    corners = np.array([[0, 0], [width, 0], [width, depth], [0, depth], [0, 0]])
    for way in (4 * (rng.random() + (np.arange(count) + rng.uniform(0, 0.5, count)) / count)) % 4:
        wall = int(way)
        yield *(corners[wall] + (way - wall) * (corners[wall + 1] - corners[wall])), (wall + 1) * math.pi / 2


def _site(rng: np.random.Generator, size: Array, *, flying: bool) -> Site:
    count, low = int(rng.integers(4 + flying, 11)), rng.choice([0.3, size[2] - 0.03])
    beacons = {
        f"B{index}": Beacon(np.array([x, y, low if index % 2 else size[2]]))
        for index, (x, y, _) in enumerate(_along_walls(rng, size, count))
    }
    robot = Robot(
        {"radio": RangeSensor(Pose(np.append(rng.uniform(-0.2, 0.2, 2), 0.25)))},
        {"camera": Camera(_LOOKING_AHEAD, bearing_sigma=0.004)} if rng.random() < 0.3 else {},
        imus={"imu": Imu()} if rng.random() < 0.5 else {},
    )
    markers = {
        f"M{index}": Marker(np.array([x, y, rng.uniform(0.3, 1.2)]), about_z(heading) @ _FACING_X)
        for index, (x, y, heading) in enumerate(_along_walls(rng, size, 8 * len(robot.cameras)))
    }
    bounds = np.array([np.zeros(3), size - [0, 0, 0.4]]) if flying else None
    return Site(beacons, markers, {"robot": robot}, not flying, bounds)


def _path(rng: np.random.Generator, size: Array, vehicle: str, seconds: float) -> Path:
    speed, reach = rng.uniform(0.3, 1.2), size * rng.uniform(0.2, 0.42, 3)
    if vehicle == "drone":
        lap = 6 * math.hypot(*reach[:2]) / speed
        path = Flight(size * [0.5, 0.5, 0.4], reach * [1, 1, 0.5], lap, rng.uniform(-3, 3)).pose
    else:
        path = random_loop(
            rng, size[:2] / 2, reach[:2], speed, "ahead" if vehicle == "differential" else "free"
        )
    changes, time = [], 0.0
    while (time := time + rng.uniform(6, 25)) < seconds:
        pace = float(rng.choice([0, 0, 0.4, -0.5]))
        changes.append((time, pace))
        time += rng.uniform(2.5, 10 if pace else seconds / 4 + 2.5)
        changes.append((time, 1.0))
    return paced(path, changes)


def _obstruct(rng: np.random.Generator, run: Scenario) -> None:
    """Add what healthy radios meet: people in the way, and a stretch out of reach."""
    if rng.random() < 0.5:
        run.description += ", busy"
        for start in rng.uniform(0, run.seconds, int(run.seconds / 8)):
            beacon, span = str(rng.choice(list(run.site.beacons))), (start, start + rng.uniform(0.5, 4))
            run.messages = faults.blocked(run.messages, {beacon: rng.uniform(0.3, 2)}, span)
            run.obstructed.add(f"beacon '{beacon}'")
    if rng.random() < 0.2:
        run.description += ", a gap"
        start = rng.uniform(0.2, 0.6) * run.seconds
        run.messages = faults.unheard(run.messages, run.site.beacons, (start, start + rng.uniform(3, 20)))


def _plant(rng: np.random.Generator, run: Scenario, sensors: set[str]) -> None:
    """Plant one fault, of a random size and onset, in a source that the others can check."""
    m, site, size = run.messages, run.site, rng.uniform(1, 3)
    onset = rng.uniform(0.2, 0.5) * min(run.seconds, 90)
    span, sign = (onset, onset + rng.choice([15, math.inf])), float(rng.choice([-1, 1]))
    shift = about_z(rng.uniform(0, math.tau)) @ [0.7 * size, 0, 0]
    leap = Pose(np.zeros(3), about_z(0.7 * size * sign))
    plants: dict[str, dict[str, Callable[[], list | Site]]] = {
        BEACON: {
            "stuck beacon": lambda: faults.stuck(m, "B0", span),
            "blocked beacon": lambda: faults.blocked(m, {"B0": 0.7 * size}, span),
            "misplaced beacon": lambda: faults.moved_beacon(site, "B0", shift),
            "swapped beacons": lambda: faults.swapped(m, "B0", "B1"),
        },
        RADIO: {
            "late radio": lambda: faults.misstamped(m, Range, 0.25 * size),
            "warming radio": lambda: faults.warming(m, 0.3 * size / run.seconds),
        },
        WHEELS: {
            "frozen odometry": lambda: faults.scaled_odometry(m, "robot", 0, 0, span),
            "slipping wheels": lambda: faults.slipping(m, "robot", 0.2 * size, (onset, onset + 5)),
            "scaled odometry": lambda: faults.scaled_odometry(m, "robot", (1 + 0.4 * size) ** sign),
            "mirrored odometry": lambda: faults.scaled_odometry(m, "robot", turn=-1),
            "leaping odometry": lambda: faults.leaping(m, "robot", leap, onset),
            "unsigned odometry": lambda: faults.unsigned_speed(m, "robot"),
            "misstamped odometry": lambda: faults.misstamped(m, Odometry, 0.25 * size * sign),
        },
        IMU: {
            "frozen IMU": lambda: faults.frozen_imu(m, "imu", span),
            "mirrored IMU": lambda: faults.scaled_imu(m, "imu", rate=-1),
            "biased IMU": lambda: faults.biased_gyroscope(m, "imu", 0.07 * size * sign, span),
            "misstamped IMU": lambda: faults.misstamped(m, ImuSample, 0.25 * size * sign),
        },
        MARKER: {
            "misplaced marker": lambda: faults.moved_marker(site, "M0", shift),
            "resized marker": lambda: faults.resized(m, ["M0"], 1 + 0.25 * size),
        },
        CAMERA: {"misstamped camera": lambda: faults.misstamped(m, MarkerFrame, 0.25 * size * sign)},
    }
    checked = sensors - (set() if len(sensors) > 1 else {RADIO})
    if len(site.beacons) >= 6 - site.planar:
        checked.add(BEACON)
    if sum(s.marker == "M0" for frame in m for s in getattr(frame, "sightings", ())) > 25:
        checked.add(MARKER)
    if choices := [(source, name) for source in sorted(checked) for name in plants[source]]:
        source, run.fault = choices[rng.integers(len(choices))]
        run.culprits = (source, OTHER_BEACON) if run.fault == "swapped beacons" else (source,)
        if isinstance(planted := plants[source][run.fault](), Site):
            run.site = planted
        else:
            run.messages = planted
