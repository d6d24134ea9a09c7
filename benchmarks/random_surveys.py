"""The verdicts of `hybridloc calibrate` on random rooms, robots and drives, half of them with a user's slip."""

import math
import time
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.measuring import print_table
from hybridloc_ros.calibration.survey.disagreement import TAPE
from hybridloc_ros.calibration.survey.placing import rigid_fit
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import MarkerFrame, Message
from hybridloc_ros.simulation.imu import imu_samples
from hybridloc_ros.simulation.paths import Flight, Path, until
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.simulation.uwb import Uwb, UwbModel
from hybridloc_ros.simulation.wheels import wheel_odometry
from hybridloc_ros.site.description import Beacon, Camera, Imu, Marker, RangeSensor, Robot, Site

SLIPS = ("wrong measure", "swapped ids", "unit", "marker size", "short drive", "straight drive")
_ROBOTS = ("radio", "radio and wheels", "radio, wheels and camera", "drone", "drone with an IMU")
_WRONG = (0.4, 4.0)  # a position is wrong beyond both: metres, and sigmas
_FORWARD = Pose.of([0.1, 0, 0.4], [-0.5, 0.5, -0.5, 0.5])
_UPRIGHT = Pose.of([0, 0, 0], [0.5, 0.5, 0.5, 0.5]).rotation  # of a marker that faces along x


def run(tiny: bool = False) -> None:
    """Survey 200 rooms. A wrong pass writes a position that is over 0.4 m and 4 sigma off."""
    tallies, start = defaultdict[str, Counter[str]](Counter), time.process_time()
    for seed in range(count := 4 if tiny else 200):
        slip = SLIPS[seed // 2 % len(SLIPS)] if seed % 2 else "none"
        outcome, story = trial(seed, slip)
        tallies[slip][outcome] += 1
        if outcome == "wrong pass" or (outcome == "fail" and slip == "none"):
            print(f"seed {seed}, slip {slip}: {story}", flush=True)
    outcomes = ("pass", "wrong pass", "fail")
    print_table(["slip", *outcomes], ([slip, *(own[o] for o in outcomes)] for slip, own in tallies.items()))
    print(f"{(time.process_time() - start) / count:.1f} s of CPU each")


def trial(seed: int, slip: str) -> tuple[str, str]:
    """Return one survey's outcome, and its story."""
    rng = np.random.default_rng([seed, 22])
    robot = _ROBOTS[2] if slip == "marker size" else str(rng.choice(_ROBOTS))
    size = np.array([*rng.uniform(5, 14, 2), rng.uniform(2.4, 3.5)])
    site = _site(rng, size, robot)
    messages = _drive(rng, site, size, robot, slip)
    draft = _draft(rng, site, slip)
    story = f"{robot}; {len(draft.beacons)} of {len(site.beacons)} beacons measured"
    try:
        report = SurveyReport(survey(draft, "robot", messages))
    except InputError as error:
        return "fail", f"{story}; {error}"
    if not report.verdict.passed:
        return "fail", f"{story}; {report.verdict.reason}"
    places = [place for place in report.places if not place.lack]
    found = np.array([place.pose.position for place in places])
    things = {"beacon": site.beacons, "marker": site.markers}
    true = np.array([things[kind][name].position for kind, name in (place.landmark for place in places)])
    if not draft.beacons:
        images = [true] if "mirror" not in report.survey.frame else [true, true * [1, -1, 1]]
        true = min(
            (rigid_fit(found, each).apply(each) for each in images), key=lambda t: np.linalg.norm(t - found)
        )
    errors = np.linalg.norm(found - true, axis=1)
    sigmas = np.array([TAPE if place.measured else math.sqrt(np.trace(place.covariance)) for place in places])
    wrong = (errors > _WRONG[0]) & (errors > _WRONG[1] * sigmas)
    return "wrong pass" if wrong.any() else "pass", f"{story}; {errors.max():.2f} m off"


def _site(rng: np.random.Generator, size: np.ndarray, robot: str) -> Site:
    """Hang beacons round the walls: for a drone high and low, and else above the robot."""
    flies, count = "drone" in robot, int(rng.integers(6, 10) if "drone" in robot else rng.integers(4, 9))
    heights = rng.uniform(1.9, size[2], count) if flies or rng.random() < 0.5 else np.full(count, size[2])
    heights[::2] = rng.uniform(0.2, 0.6, len(heights[::2])) if flies else heights[::2]
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count
    beacons = {
        f"B{n}": Beacon(_on_wall(size, *pair)[0]) for n, pair in enumerate(zip(angles, heights, strict=True))
    }
    walls = [_on_wall(size, angle, rng.uniform(0.3, 1.2)) for angle in np.arange(10) * 0.63] * (
        "camera" in robot
    )
    body = Robot(
        {
            "tag": RangeSensor(
                Pose(np.array([0, 0, 0.3 * (not flies)])), sigma=float(rng.choice([0.03, 0.06, 0.1]))
            )
        },
        {"camera": Camera(_FORWARD, bearing_sigma=0.003)} if walls else {},
        imus={"imu": Imu()} if "IMU" in robot else {},
    )
    markers = {str(n): Marker(place, turn, 0.2) for n, (place, turn) in enumerate(walls)}
    return Site(beacons, markers, {"robot": body}, planar=not flies)


def _on_wall(size: np.ndarray, angle: float, height: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where a ray from the room's middle meets a wall, and a marker's rotation there."""
    ray = np.array([math.cos(angle), math.sin(angle)])
    ray /= abs(ray).max()
    inward = -np.trunc(ray * 1.000001)
    return np.append((1 + ray) * size[:2] / 2, height), about_z(math.atan2(inward[1], inward[0])) @ _UPRIGHT


def _drive(rng: np.random.Generator, site: Site, size: np.ndarray, robot: str, slip: str) -> list[Message]:
    reach, seed = size * rng.uniform(0.28, 0.42, 3), int(rng.integers(1 << 30))
    reach[1:] *= slip != "straight drive"
    lap = float(np.linalg.norm(size[:2]) * (2.0 if "drone" in robot else 3.5))
    flight = Flight(size / 2, reach, lap).pose

    def rolling(at: float) -> Pose:
        here, ahead = flight(at).position, flight(at + 0.01).position
        turn = math.atan2(*(ahead - here)[1::-1]) if reach[1] else 0.0
        return Pose(here * [1, 1, 0], about_z(turn))

    path: Path = flight if "drone" in robot else rolling
    sigma = site.robots["robot"].range_sensors["tag"].sigma
    radio = UwbModel(
        4, sigma=0.7 * sigma, offset_sigma=0.3 * sigma, multipath_sigma=0.6 * sigma, outliers=0.03
    )
    radio = replace(radio, scale=float(rng.normal(1, 0.005)), dropped=0.05)
    streams = [
        Uwb(site, path, radio, seed=seed).ranges(),
        *([wheel_odometry(path, "robot", 10, seed=seed)] if "wheels" in robot else []),
        *([Room(site, path, seed=seed).marker_frames(2)] if "camera" in robot else []),
        *([imu_samples(path, seed=seed)] if "IMU" in robot else []),
    ]
    messages = list(
        until(lap * (rng.uniform(0.08, 0.25) if slip == "short drive" else rng.uniform(1.5, 2.5)), *streams)
    )
    factor = float(rng.choice([0.6, 0.75, 1.25, 1.5])) if slip == "marker size" else 1.0
    return [
        replace(m, sightings=tuple(replace(s, position=factor * s.position) for s in m.sightings))
        if isinstance(m, MarkerFrame)
        else m
        for m in messages
    ]


def _draft(rng: np.random.Generator, site: Site, slip: str) -> Site:
    """Measure some beacons that are far apart with a tape."""
    names = list(site.beacons)
    count = int(rng.choice([3, 4, len(names)] + [0, 0] * (slip not in SLIPS[:3])))
    names = [names[n * len(names) // count] for n in range(count)]
    given = np.array([site.beacons[name].position + rng.normal(0, 0.015, 3) for name in names])
    if slip == "wrong measure":
        given[rng.integers(count), rng.integers(2)] += rng.choice([-1, 1]) * rng.uniform(0.5, 2.0)
    elif slip == "swapped ids":
        pair = rng.choice(count, 2, replace=False)
        given[pair] = given[pair[::-1]]
    elif slip == "unit":
        given /= rng.choice([0.3048, 0.0254, 0.01])
    beacons = dict(zip(names, map(Beacon, given), strict=True))
    return replace(site, beacons=beacons, markers={}, unplaced_markers=dict.fromkeys(site.markers, 0.2))
