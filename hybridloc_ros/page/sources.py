"""The table of sources: how often each is read, how well its readings fit, and what has been learned of it."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import FIXED, Factor, Frames, Observation
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.page.view import Advice, SourceView

_SPAN = 3.0  # seconds of readings behind a rate or a residual, and the shortest silence
_FEWEST = 3  # readings behind a rate or a verdict, however slow the source is
_FORGOTTEN = 60.0  # seconds after which a silent landmark leaves the table, unless it should be heard
_OFF = 5.0  # sigmas of one reading, beyond which a median residual is pointed out
_NORMAL_SPREAD = 1.48  # a standard deviation over the median of the absolute values
_LENGTHS = ("range", "range difference", "distance")  # the rows of factors that are in metres
_ADVICE = {
    "reads long": "its readings are too long; look for an obstacle in the way, and check its position",
    "reads short": "its readings are too short; check its position and its id",
    "missing": "it has fallen silent while farther beacons are heard; check its power, and for an obstacle",
}

PoseAt = Callable[[int, float], Pose | None]  # a robot's centre at a time


class _Residual(NamedTuple):
    time: float
    value: float  # measured less predicted
    sigmas: float  # the same, in units of the reading's noise


class _Record:
    """One source's recent readings."""

    def __init__(self) -> None:
        self.times: deque[float] = deque(maxlen=5000)
        self.residuals: deque[_Residual] = deque(maxlen=5000)
        self.unit = "m"
        self.observer: int | None = None  # the robot that last measured it

    def forget(self) -> None:
        """Keep the last `_SPAN` seconds before the source's own latest reading."""
        while len(self.times) > _FEWEST and self.times[0] < self.times[-1] - _SPAN:
            self.times.popleft()
        while len(self.residuals) > _FEWEST and self.residuals[0].time < self.times[-1] - _SPAN:
            self.residuals.popleft()

    def rate(self, now: float) -> float | None:
        """Return the readings a second: zero once several have been missed, and None before there are two."""
        times = set(self.times)  # the markers of one image are one reading of the camera
        interval = (max(times) - min(times)) / max(len(times) - 1, 1)
        if now - max(times) > max(_SPAN, min(4 * interval, _FORGOTTEN)):
            return 0.0
        return 1 / interval if interval > 1e-6 else None

    def excess(self) -> float | None:
        """Return by how many sigmas the readings are too long, if they are distances and there are enough."""
        if len(self.residuals) < _FEWEST or self.unit != "m":
            return None
        return median(each.sigmas for each in self.residuals)


class Sources:
    """Gathers the readings of every source, by the names that faults use."""

    def __init__(self, scene: Scene) -> None:
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._beacons = {f"beacon '{name}'": each.position for name, each in scene.site.beacons.items()}
        self._radios = {f"beacon '{name}'": name for name in scene.site.beacons}
        self._radios |= {f"range sensor '{name}'": name for name in scene.sensor_sigmas}
        self._unjudged: defaultdict[tuple[str, str], deque[Observation]] = defaultdict(
            lambda: deque(
                maxlen=_FEWEST
            )  # a few of each link serve as well as all, at a fraction of the cost
        )

    def count(self, source: str, times: Iterable[float]) -> None:
        """Note readings that have no residual of their own, as those of odometry or an IMU."""
        for time in times:
            self._records[source].times.append(time)

    def hear(self, observation: Observation) -> list[str]:
        """Note an observation, and return its sources."""
        sources = _sources(observation)
        for source in sources:
            record = self._records[source]
            record.times.append(observation.time)
            record.observer = observation.observer
        self._unjudged[observation.link].append(observation)
        return sources

    def table(
        self,
        now: float,
        pose_at: PoseAt,
        places: Mapping[int, Array],
        learned: Learned | None,
        faulty: Collection[str],
    ) -> tuple[list[SourceView], list[Advice]]:
        """Return the rows, and advice on the sources that look wrong although they are not `faulty`."""
        self._judge(pose_at, learned)
        for record in self._records.values():
            record.forget()
        rates = {name: record.rate(now) for name, record in self._records.items()}
        missing, misfits = self._missing(rates, places), self._misfits(rates)
        rows = [SourceView(name, "at fault") for name in faulty if name not in rates]
        for name, record in self._records.items():
            silent = rates[name] == 0
            health = ("missing" if name in missing else "silent") if silent else misfits.get(name, "ok")
            if name in faulty:
                health = "at fault"
            if health == "silent" and name in self._beacons and now - record.times[-1] > _FORGOTTEN:
                continue
            residual = median(r.value for r in record.residuals) if record.residuals and not silent else None
            offset = _offset(self._radios[name], learned) if learned and name in self._radios else None
            rows.append(
                SourceView(
                    name, health, _rounded(rates[name], 1), _rounded(residual), record.unit, _rounded(offset)
                )
            )
        return rows, [Advice(row.name, _ADVICE[row.health]) for row in rows if row.health in _ADVICE]

    def _judge(self, pose_at: PoseAt, learned: Learned | None) -> None:
        by_kind = defaultdict[type[Factor[Any]], list[tuple[Observation, Pose, Pose]]](list)
        for o in (o for link in self._unjudged.values() for o in link):
            target = Pose() if o.target == FIXED else pose_at(o.target, o.time)
            if target and (observer := pose_at(o.observer, o.time)):
                by_kind[o.factors[0]].append((o, observer, target))
        self._unjudged.clear()
        for kind, placed in by_kind.items():
            angle = kind.rows[0] not in _LENGTHS
            for observation, value, sigmas in _residuals(kind, placed, learned):
                signs = {str(path.source): path.sign for path in kind.paths(observation)}
                for source in _sources(observation):
                    sign, record = signs.get(source, 1), self._records[source]
                    record.unit = "deg" if angle else "m"
                    shown = math.degrees(value) if angle else value
                    record.residuals.append(_Residual(observation.time, sign * shown, sign * sigmas))

    def _misfits(self, rates: Mapping[str, float | None]) -> dict[str, str]:
        """Find the sources that stand out. Where most are noisier than the site says, that is the measure."""
        heard = {name: record.excess() for name, record in self._records.items() if rates[name] != 0}
        excesses = {name: excess for name, excess in heard.items() if excess is not None}
        limit = _OFF * max(_NORMAL_SPREAD * median([0.0, *map(abs, excesses.values())]), 1.0)
        return {
            name: "reads long" if excess > 0 else "reads short"
            for name, excess in excesses.items()
            if abs(excess) > limit
        }

    def _missing(self, rates: Mapping[str, float | None], places: Mapping[int, Array]) -> set[str]:
        """Tell a beacon that is out of reach from one that should be heard: the robot hears a farther one."""
        reach, silent = defaultdict[int, float](float), []
        for name, record in self._records.items():
            if name in self._beacons and (robot := record.observer) is not None and robot in places:
                distance = math.dist(places[robot], self._beacons[name])
                if rates[name] == 0:
                    silent.append((name, robot, distance))
                else:
                    reach[robot] = max(reach[robot], distance)
        return {name for name, robot, distance in silent if distance < 0.8 * reach[robot]}


def _sources(observation: Observation) -> list[str]:
    return [str(source) for source in observation.factors[0].sources(observation)]


def _residuals(
    kind: type[Factor[Any]], placed: list[tuple[Observation, Pose, Pose]], learned: Learned | None
) -> Iterator[tuple[Observation, float, float]]:
    """Yield each observation's first residual, also in sigmas, with the lasting biases taken out."""
    observations, *ends = zip(*placed, strict=True)
    observers, targets = (
        Frames(np.array([pose.position for pose in poses]), np.array([pose.rotation for pose in poses]))
        for poses in ends
    )
    biases = [
        [
            learned.value(variable.key)
            if learned and len(variable.sigmas) == 1 and not variable.fades
            else 0.0
            for variable in kind.variables(observation)
            for _ in variable.sigmas
        ]
        for observation in observations
    ]
    factor = kind(observations)
    values = -factor.linearize(observers, targets, np.array(biases)).residuals[:, 0]
    return zip(observations, values.tolist(), (values / factor.sigmas[:, 0]).tolist(), strict=True)


def _offset(radio: str, learned: Learned) -> float:
    return learned.value(("offset", radio)) or learned.value(("arrival offset", radio))


def _rounded(value: float | None, digits: int = 3) -> float | None:
    return round(value, digits) if value is not None and math.isfinite(value) else None
