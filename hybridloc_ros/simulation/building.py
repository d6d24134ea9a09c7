"""A robot that drives round each floor of a building, and takes the lift between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.measurements import Measurement, Odometry, Range
from hybridloc_ros.site.description import Beacon, Floor, RangeSensor, Robot, Site

_CORNERS = np.array([[0.0, 0.0], [16.0, 0.0], [16.0, 10.0], [0.0, 10.0]])
_CENTRE, _RADIUS = np.array([8.0, 5.0]), 2.5  # of the lap, which begins and ends in the lift
_RATE = 5.0  # rounds of ranges a second
_WAIT = 2.0  # seconds in the lift, before a ride and after it


@dataclass(frozen=True)
class Building:
    """Four beacons hang on each floor. A signal through ceilings is often lost, and else arrives late."""

    stops: tuple[int, ...] = (1, 2, 0)  # the floors that are driven round, in turn
    seed: int = 0
    storey: float = 3.5  # metres
    lap: float = 16.0  # seconds
    lift_speed: float = 1.0
    passing: float = 0.7  # the share of signals that each ceiling lets through
    delay: float = 0.5  # metres that it adds to them, on average
    stagger: float = 1.5  # metres by which the floors' beacons are out of line
    sigma: float = 0.1
    wheels: bool = True
    shielded: bool = False  # nothing is heard during a ride

    @cached_property
    def site(self) -> Site:
        """Its floors are named by number."""
        random, floors = np.random.default_rng(self.seed), range(max(*self.stops, 2) + 1)
        beacons = {
            f"{floor}{letter}": Beacon(
                np.append(corner + self.stagger * random.uniform(-1, 1, 2), floor * self.storey + 2.5)
            )
            for floor in floors
            for letter, corner in zip("abcd", _CORNERS, strict=True)
        }
        robot = Robot({"radio": RangeSensor(sigma=self.sigma)}, height=0.3)
        return Site(
            beacons, {}, {"robot": robot}, True, floors={str(n): Floor(n * self.storey) for n in floors}
        )

    @cached_property
    def visits(self) -> list[tuple[float, float]]:
        """When the robot reaches each of the `stops`, and when it leaves."""
        rides = abs(np.diff(self.stops, prepend=self.stops[0])) * self.storey / self.lift_speed
        ends = np.cumsum(rides + self.lap + 2 * _WAIT).tolist()
        return [(end - self.lap - 2 * _WAIT, end) for end in ends]

    def pose(self, time: float) -> Pose:
        """Return the truth."""
        lift = np.interp(time, np.ravel(self.visits), np.repeat(self.stops, 2)) * self.storey
        share = sum(np.clip((time - start - _WAIT) / self.lap, 0, 1) for start, _ in self.visits)
        angle = 2 * np.pi * share - np.sin(2 * np.pi * share)
        place = _CENTRE + _RADIUS * np.array([np.sin(angle), -np.cos(angle)])
        return Pose(np.append(place, lift + self.site.robots["robot"].height), about_z(angle))

    def messages(self) -> Iterator[Measurement]:
        """Yield the measurements in time order."""
        random, beacons = np.random.default_rng([self.seed, 1]), self.site.beacons
        delays, offset = self.delay * random.uniform(0.5, 1.5, len(beacons)), random.normal(0, self.sigma)
        for tick, time in enumerate(np.arange(0, self.visits[-1][1], 0.5 / _RATE).tolist()):
            pose = self.pose(time)
            if self.wheels:  # they know nothing of the lift
                yield Odometry(time, "robot", Pose(pose.position * [1.01, 1.01, 0], pose.rotation))
            if tick % 2 or (self.shielded and not any(start <= time <= end for start, end in self.visits)):
                continue
            for slot, (name, beacon) in enumerate(beacons.items()):
                ceilings = abs(beacon.position[2] // self.storey - pose.position[2] // self.storey)
                if random.random() < self.passing**ceilings:
                    error = offset + random.normal(0, self.sigma)
                    error += ceilings * delays[slot] * random.uniform(0.7, 1.3)
                    distance = float(np.linalg.norm(beacon.position - pose.position) + error)
                    yield Range(time + 0.002 * slot, "radio", name, distance)
