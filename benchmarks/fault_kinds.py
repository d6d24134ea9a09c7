"""The kinds of fault that `faults` plants: in which source of a recording, when, and how badly."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.datasets import Dataset
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z, exp
from hybridloc_ros.measurements import ImuSample, MarkerFrame, Message, Odometry, Range, RangeDifference
from hybridloc_ros.simulation import faults
from hybridloc_ros.simulation.faults import ALWAYS, Span
from hybridloc_ros.site.description import Site


@dataclass(frozen=True, eq=False)
class Planted:
    """One fault. Mistakes of the set-up last the whole run, and failures begin and end within it."""

    kind: str
    messages: list[Message]
    span: Span
    culprits: list[
        str
    ]  # as `Estimate.faults` names them; none where the input is usable or the fault momentary
    removed: list[Message]  # the clean messages, without the culprits' during the span
    site: Site | None = None  # if the fault is there
    fair: tuple[str, ...] = ()  # other sources that it is no mistake to name


def plant_all(data: Dataset) -> Iterator[Planted]:
    """Yield every kind of fault that the recording has a source for, each in the busiest such source."""
    first, last = data.span
    span = first + 0.4 * (last - first), first + 0.75 * (last - first)
    for plant in (_beacons, _odometry, _markers, _imu):
        yield from plant(data, span)


def _busiest(names: Iterable[str]) -> list[str]:
    return [name for name, _ in Counter(names).most_common()]


def _during(data: Dataset, kind: type, span: Span) -> list:
    return [m for m in data.messages if isinstance(m, kind) and span[0] <= m.time < span[1]]


def _beacons(data: Dataset, span: Span) -> Iterator[Planted]:
    messages, readings = data.messages, _during(data, Range | RangeDifference, span)
    beacons = _busiest(m.beacon for m in readings if m.beacon in data.site.beacons)
    if len(beacons) < 2:
        return
    one, two = beacons[:2]
    # A fault that hides in the noise harms nobody, so they grow with it.
    sigma = max(
        sensor.sigma for robot in data.site.robots.values() for sensor in robot.range_sensors.values()
    )
    size = max(1.5, 8 * sigma)

    def case(
        kind: str, faulty: list[Message], when: Span, names: list[str], site: Site | None = None
    ) -> Planted:
        culprits = [f"beacon '{name}'" for name in names]
        return Planted(kind, faulty, when, culprits, faults.unheard(messages, names, when), site)

    yield case("range stuck", faults.stuck(messages, one, span), span, [one])
    yield case("range blocked", faults.blocked(messages, {one: size}, span), span, [one])
    several = dict(
        zip(beacons[: max(2, len(beacons) // 2 - 1)], size * np.linspace(0.7, 2, 20), strict=False)
    )
    yield case("ranges blocked, several", faults.blocked(messages, several, span), span, list(several))
    # Away from the robots, since a move across the line of sight changes no range.
    away = data.site.beacons[one].position - np.vstack(list(data.truth.values()))[:, 1:4].mean(axis=0)
    shift = size * np.append(away[:2], 0) / np.linalg.norm(away[:2])
    yield case("beacon moved", messages, ALWAYS, [one], faults.moved_beacon(data.site, one, shift))
    yield case("beacons swapped", faults.swapped(messages, one, two), ALWAYS, [one, two])

    sensor = _busiest(m.sensor for m in readings)[0]
    removed = faults.silent(faults.silent(messages, Range, sensor), RangeDifference, sensor)
    for unit, factor in {"feet": 1 / 0.3048, "millimetres": 1000.0}.items():
        faulty = faults.scaled_ranges(messages, sensor, factor)
        yield Planted(f"ranges in {unit}", faulty, ALWAYS, [f"range sensor '{sensor}'"], removed)


def _odometry(data: Dataset, span: Span) -> Iterator[Planted]:
    messages, robots = data.messages, _busiest(m.robot for m in _during(data, Odometry, span))
    if not robots:
        return
    robot = robots[0]
    name = f"odometry of '{robot}'"
    yield Planted("odometry twist only", faults.twist_only(messages, robot), ALWAYS, [], messages)
    leapt = faults.leaping(messages, robot, Pose(np.array([1.5, 1.0, 0.0]), about_z(0.5)), span[0])
    yield Planted("odometry leaping", leapt, span, [], messages, fair=(name,))
    cases = {
        "slipping": (faults.slipping(messages, robot, 0.5, span), span),
        "frozen": (faults.scaled_odometry(messages, robot, 0, 0, span), span),
        "backward": (faults.scaled_odometry(messages, robot, travel=-1), ALWAYS),
        "turning the wrong way": (faults.scaled_odometry(messages, robot, turn=-1), ALWAYS),
        "in feet": (faults.scaled_odometry(messages, robot, travel=1 / 0.3048), ALWAYS),
    }
    for kind, (faulty, when) in cases.items():
        yield Planted(
            f"odometry {kind}", faulty, when, [name], faults.silent(messages, Odometry, robot, when)
        )


def _markers(data: Dataset, span: Span) -> Iterator[Planted]:
    messages, fixed = data.messages, data.site.markers
    seen = [(m, s) for m in _during(data, MarkerFrame, ALWAYS) for s in m.sightings if s.marker in fixed]
    if not seen:
        return
    one, camera = _busiest(s.marker for _, s in seen)[0], _busiest(m.camera for m, _ in seen)[0]

    def farthest(marker: str) -> str:
        return max(fixed, key=lambda name: math.dist(fixed[name].position, fixed[marker].position))

    def case(kind: str, faulty: list[Message], site: Site | None = None) -> Planted:
        return Planted(kind, faulty, ALWAYS, [f"marker '{one}'"], faults.unseen(messages, [one]), site)

    yield case("marker moved", messages, faults.moved_marker(data.site, one, [0.8, 0.6, 0]))
    yield case("marker of the wrong size", faults.resized(messages, [one], 1.5))
    other = farthest(one)
    for kind, share, when in [("marker misread", 0.3, span), ("marker repeated", 1.0, ALWAYS)]:
        faulty = faults.misread(messages, one, other, share, when)
        if any(s.marker == one and when[0] <= m.time < when[1] for m, s in seen):
            yield Planted(
                kind, faulty, when, [f"marker '{other}'"], faults.unseen(messages, [one, other], when)
            )

    name, blind = f"camera '{camera}'", faults.silent(messages, MarkerFrame, camera)
    every = tuple(f"marker '{marker}'" for marker in fixed)
    faulty = faults.wrong_focal_length(messages, camera, 0.5)
    yield Planted("camera with half its focal length", faulty, ALWAYS, [name], blind)
    if any(s.rotation is not None for _, s in seen):
        yield case("marker turned", faults.turned(messages, [one], math.pi / 2))
        yield Planted(
            "markers all turned", faults.turned(messages, fixed, math.pi), ALWAYS, [name], blind, fair=every
        )
    if len(data.site.robots) > 1:
        frame, sighting = seen[0]
        moment, wrong = (frame.time, frame.time + 1e-6), farthest(sighting.marker)
        faulty = faults.misread(messages, sighting.marker, wrong, span=moment)
        yield Planted(
            "marker misread at the start", faulty, ALWAYS, [], messages, fair=(f"marker '{wrong}'",)
        )


def _imu(data: Dataset, span: Span) -> Iterator[Planted]:
    messages, samples = data.messages, _during(data, ImuSample, span)
    if not samples:
        return
    imu = samples[0].imu
    # Real full scales are never reached in these gentle runs, so clip where half of the samples exceed it.
    rate = float(np.median([abs(m.angular_velocity).max() for m in samples]))
    force = float(np.median([abs(m.acceleration).max() for m in samples]))
    cases = {
        "in g": (faults.scaled_imu(messages, imu, force=1 / 9.81), ALWAYS),
        "in degrees": (faults.scaled_imu(messages, imu, rate=180 / math.pi), ALWAYS),
        "without gravity": (faults.gravity_removed(messages, imu), ALWAYS),
        "upside down": (faults.remounted(messages, imu, exp(np.array([math.pi, 0, 0]))), ALWAYS),
        "on its side": (faults.remounted(messages, imu, exp(np.array([0, math.pi / 2, 0]))), ALWAYS),
        "saturated": (faults.saturated(messages, imu, force, rate, span), span),
        "silent": (faults.silent(messages, ImuSample, imu, span), span),
    }
    removed = {when: faults.silent(messages, ImuSample, imu, when) for when in (span, ALWAYS)}
    for kind, (faulty, when) in cases.items():
        yield Planted(f"IMU {kind}", faulty, when, [f"IMU '{imu}'"], removed[when])
