"""What one robot tells a neighbour, and its form on the wire: a line of JSON (docs/teams.md).

A reader ignores keys that it does not know, so `ages`, `track`, `biases`, `anchors` and `guess` need no new version.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeGuard

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.estimator import FASTEST
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.chaining import Chained
from hybridloc_ros.localization.team.shared_biases import SharedBiases
from hybridloc_ros.measurements import MarkerFrame, Range, Sighting
from hybridloc_ros.models.neighbour import NeighbourState, Sighted
from hybridloc_ros.models.range import RangeObservation

VERSION = 1
LONGEST = 65_000  # characters: ten times what a report with biases and many measurements takes
MOST_BIASES = 20  # numbers in a report, whose size grows with their square
_LARGEST = 1e12  # of any number, so that no square of one overflows
_FASTEST_TURN = 50.0  # rad/s
_LARGEST_BIAS = 1000.0
_ONE_SITE = "give all robots one site file"


@dataclass(frozen=True, eq=False)
class Report:
    """One robot's estimates of itself, and its measurements of the recipient."""

    sender: str
    time: float
    position: Array | None  # of its centre, if it has one
    chained: Chained | None  # its pose, and through how many other robots that was found
    measurements: list[tuple[Range | MarkerFrame, float]]  # each with its slack
    stamped: bool = True  # if not, the measurements bear the report's time in place of their own
    state: NeighbourState | None = None  # from a tracker, whose pose is also `chained`'s
    biases: SharedBiases | None = None
    anchors: Sequence[Array] | None = None  # from a starter alone: a few known places that it is tied to
    guess: Array | None = None  # from a starter with too few edges for a position, for other starters alone

    def to_json(self) -> str:
        """Write the report."""
        content: dict[str, Any] = {"version": VERSION, "sender": self.sender, "time": self.time}
        if self.position is not None:
            content["position"] = _short(self.position)
        if self.chained:
            fix, hops = self.chained
            content["chain"] = {
                "hops": hops,
                "status": fix.status,
                "pose": _pose_numbers(fix.pose.position, fix.pose.rotation),
                "sigmas": _short(np.sqrt(fix.folded().covariance.diagonal())),
            }
        ranges = [(m, slack) for m, slack in self.measurements if isinstance(m, Range)]
        markers = [
            (m, s, slack) for m, slack in self.measurements if isinstance(m, MarkerFrame) for s in m.sightings
        ]
        content["ranges"] = [
            [m.sensor, m.beacon, round(slack, 5), round(m.distance, 5)] for m, slack in ranges
        ]
        content["markers"] = [
            [m.camera, s.marker, round(slack, 5), _pose_numbers(s.position, s.rotation)]
            for m, s, slack in markers
        ]
        if self.stamped:
            content["ages"] = [
                round(self.time - row[0].time, 4) for rows in (ranges, markers) for row in rows
            ]
        if self.state and self.position is not None:
            content["track"] = {"roots": _short(self.state.roots[_root_places(len(self.position))])}
            content["track"]["adrift"] = round(self.state.adrift, 3)
            if self.state.twist is not None:
                content["track"]["twist"] = _short(self.state.twist, 3)
        if self.biases:
            labels, mean, covariance, shift, gains = self.biases
            root = np.linalg.cholesky(covariance)[np.tril_indices(len(mean))]
            numbers = {"mean": mean, "root": root, "shift": shift, "gains": gains.ravel()}
            content["biases"] = {"labels": labels} | {key: _short(each, 6) for key, each in numbers.items()}
        if self.anchors is not None:
            content["anchors"] = [_short(point) for point in self.anchors]
        if self.guess is not None:
            content["guess"] = _short(self.guess)
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Report":
        """Read a report."""
        try:
            _require(len(text) <= LONGEST)
            content = json.loads(text)
            _require(content["version"] == VERSION and isinstance(content["sender"], str))
            sender, time = content["sender"], _number(content["time"])
            position, guess = (
                _numbers(content[k], 2, 3) if k in content else None for k in ("position", "guess")
            )
            chained = _chained(content["chain"]) if content.get("chain") else None
            state = _state(content["track"], sender, time, chained, position) if "track" in content else None
            biases = _biases(content["biases"]) if "biases" in content else None
            anchors = (
                [_numbers(point, 2, 3) for point in content["anchors"]] if "anchors" in content else None
            )
            readings = _readings(content, time)
            return cls(
                sender, time, position, chained, readings, "ages" in content, state, biases, anchors, guess
            )
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(
                "a neighbour's report cannot be read; run the same release on every robot"
            ) from error

    def check(self, scene: Scene, recipient: str) -> None:
        """Raise an `InputError` if no robot of this team could have meant the report."""
        if self.sender not in scene.site.robots:
            raise InputError(f"a report came from unknown robot '{self.sender}'; {_ONE_SITE}")
        if self.sender == recipient:
            raise InputError(f"a report came from another '{recipient}'; give each peer its own `robot`")
        places = [at for at in (self.position, self.guess, *(self.anchors or ())) if at is not None]
        if any(len(at) != (2 if scene.site.planar else 3) for at in places):
            raise InputError(f"'{self.sender}' disagrees on whether the site is planar; {_ONE_SITE}")
        places += [self.chained[0].pose.position] if self.chained else []
        if any(math.dist(at, scene.middle[: len(at)]) > scene.farthest for at in places):
            raise InputError(f"'{self.sender}' reports a place far outside the site; {_ONE_SITE}")
        doubts = [slack for _, slack in self.measurements]
        if self.state:
            doubts.append(abs(self.state.roots).max())
        twist = [] if self.state is None or self.state.twist is None else self.state.twist.tolist()
        if (
            not all(0 <= doubt < scene.farthest for doubt in doubts)
            or math.hypot(*twist[:3]) > FASTEST
            or math.hypot(*twist[3:]) > _FASTEST_TURN
            or (
                self.biases
                and max(abs(numbers).max(initial=0) for numbers in self.biases[1:]) > _LARGEST_BIAS
            )
        ):
            raise InputError(
                f"'{self.sender}' reports an impossible speed, bias or uncertainty; check its log"
            )

    def observations(self, scene: Scene, recipient: int) -> list[Sighted]:
        """Return the sender's observations of the recipient. Their stamps already hold a camera's time offset."""
        return [
            replace(o, time=reading.time, slack=slack)
            for reading, slack in self.measurements
            for o in scene.observations(reading)
            if isinstance(o, Sighted) and (scene.robots[o.observer], o.target) == (self.sender, recipient)
        ]


def can_cross(observation: Observation, scene: Scene) -> TypeGuard[Sighted]:
    """Tell whether an observation between two robots can pass from one's filter to the other's. Count it if not."""
    if isinstance(observation, Sighted):
        return True
    scene.problems.add(
        f"{kind_of(observation).title} between two robots are unused: only one filter that holds both can take them"
    )
    return False


def reading_of(observation: Sighted) -> Range | MarkerFrame:
    """Return the measurement that an observation was made from."""
    if isinstance(observation, RangeObservation):
        return Range(observation.time, observation.sensor, observation.beacon, observation.distance)
    return MarkerFrame(observation.time, observation.camera, (observation.sighting,))


def _chained(chain: Any) -> Chained:
    sigmas, hops = _numbers(chain["sigmas"], 6), _number(chain["hops"])
    _require(isinstance(chain["status"], str) and sigmas.min() >= 0)
    return PoseWithCovariance(_pose(chain["pose"]), np.diag(sigmas**2), chain["status"]), max(int(hops), 0)


def _state(
    track: Any, sender: str, time: float, chained: Chained | None, position: Array | None
) -> NeighbourState:
    if chained is None or position is None:
        raise ValueError
    fix, roots, (rows, columns) = chained[0], np.zeros((6, 12)), _root_places(len(position))
    roots[rows, columns] = _numbers(track["roots"], len(rows))
    twist = _numbers(track["twist"], 6) if "twist" in track else None
    return NeighbourState(
        sender, time, fix.pose, twist, roots, fix.oriented, max(_number(track["adrift"]), 0.0)
    )


def _biases(biases: Any) -> SharedBiases:
    labels = [(str(kind), str(name), int(index)) for kind, name, index in biases["labels"]]
    count = len(labels)
    _require(0 < count == len(set(labels)) <= MOST_BIASES)
    root = np.zeros((count, count))
    root[np.tril_indices(count)] = _numbers(biases["root"], count * (count + 1) // 2)
    covariance = root @ root.T
    covariance += 1e-12 * (1 + covariance.trace()) * np.eye(count)  # so that rounding leaves it positive
    mean, shift = _numbers(biases["mean"], count), _numbers(biases["shift"], count)
    gains = _numbers(biases["gains"], *range(0, count * count + 1, count)).reshape(-1, count)
    return SharedBiases(labels, mean, covariance, shift, gains)


def _readings(content: Any, time: float) -> list[tuple[Range | MarkerFrame, float]]:
    ranges, markers = content["ranges"], content["markers"]
    count = len(ranges) + len(markers)
    stamps = iter((time - _numbers(content.get("ages", [0] * count), count)).tolist())
    readings: list[tuple[Range | MarkerFrame, float]] = [
        (Range(next(stamps), str(sensor), str(beacon), _number(distance)), _number(slack))
        for sensor, beacon, slack, distance in ranges
    ]
    for camera, marker, slack, pose in markers:
        rotation = _pose(pose).rotation if len(pose) > 3 else None
        sighting = Sighting(str(marker), _numbers(pose[:3], 3), rotation)
        readings.append((MarkerFrame(next(stamps), str(camera), (sighting,)), _number(slack)))
    return readings


@cache
def _root_places(dimension: int) -> tuple[Array, Array]:
    """Return where the upper triangles of the two roots are, over the axes that are estimated."""
    axes = (0, 1, 5) if dimension == 2 else range(6)
    rows, columns = np.array([(i, part + j) for part in (0, 6) for i in axes for j in axes if i <= j]).T
    return rows, columns


def _pose_numbers(position: Array, rotation: Array | None) -> list[float]:
    return _short(position if rotation is None else np.append(position, Pose(position, rotation).quaternion))


def _short(values: Array, decimals: int = 5) -> list[float]:
    return list((values.round(decimals) + 0.0).tolist())


def _pose(values: Any) -> Pose:
    numbers = _numbers(values, 7)
    _require(0.5 < math.hypot(*values[3:]) < 2)
    return Pose.of(numbers[:3], numbers[3:])


def _numbers(values: Any, *lengths: int) -> Array:
    _require(isinstance(values, list) and len(values) in lengths)
    _require(math.hypot(*values) < _LARGEST)  # which is false of NaN, and raises for all but numbers
    return np.array(values, float)


def _number(value: Any) -> float:
    _require(math.fabs(value) < _LARGEST)
    return float(value)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
