"""A team that is tracked in parts, in one process."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Generic, TypeVar

from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.variables import Key
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.localization.estimator import Estimator
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.team.part import PartTracker
from hybridloc_ros.measurements import (
    Calibration,
    Measurement,
    Message,
    PoseHint,
    StampedTransform,
    StaticTransform,
)

_Part = TypeVar("_Part", bound=PartTracker)


class Divided(Estimator, Generic[_Part]):
    """Checks the stamps for all, and hands each message to the part that it bears on."""

    def __init__(self, scene: Scene, parts: Sequence[_Part]) -> None:
        self.parts = parts
        super().__init__(scene)

    def add(self, message: Message) -> None:
        """Take in one message."""
        if isinstance(message, StaticTransform | Calibration):
            for part in self.parts:
                part.scene.learn(message)
        elif isinstance(message, StampedTransform):
            for part in self.parts:
                part.scene.mounts.follow(message)
        super().add(message)

    @property
    def learned(self) -> Learned:
        """What the parts know between them of the sensors' biases."""
        each = [part.learned for part in self.parts]
        return _Pooled(self.scene, each[0].gaussian, each=each)

    def _restart(self) -> None:
        super()._restart()
        self._join_parts()

    def _join_parts(self) -> None:
        """Start the parts afresh, and note where each of the scene's robots is among them."""
        for part in self.parts:
            part.join(self.timeline)
        seats = {name: (part, own) for part in self.parts for own, name in enumerate(part.scene.robots)}
        self._seats = [seats[name] for name in self.scene.robots]
        self._owners = [part for part, _ in self._seats]
        self.odometry = [part.odometry[own] for part, own in self._seats]
        self.odometry_paths = [part.odometry_paths[own] for part, own in self._seats]

    def _take(self, measurement: Measurement) -> None:
        kind = kind_of(measurement)
        if (robot := self.scene.owners(kind.section).get(measurement.source)) is not None:
            self._owners[robot].take(measurement)
        elif kind.observation:
            super()._take(measurement)  # which names the devices that the site does list
        else:
            self.parts[0].take(measurement)  # which notes that the site does not list it

    def _use(self, observations: list[Observation]) -> None:
        """Nothing to do: the parts make their own."""

    def _use_hint(self, hint: PoseHint) -> None:
        if hint.robot in self._numbers:
            self._owners[self._numbers[hint.robot]].add(hint)

    def _gather_statuses(self) -> None:
        self.statuses = [part.statuses[own] for part, own in self._seats]


@dataclass(frozen=True, eq=False)
class _Pooled(Learned):
    each: Sequence[Learned] = ()

    def value(self, key: Key) -> float:
        return next(filter(None, (learned.value(key) for learned in self.each)), 0.0)

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for learned in self.each for warning in learned.warnings()))

    def range_models(self) -> dict[str, tuple[float, float]]:
        models = defaultdict(list)
        for learned in self.each:
            for beacon, model in learned.range_models().items():
                models[beacon].append(model)
        return {
            beacon: (fmean(offset for offset, _ in own), fmean(scale for _, scale in own))
            for beacon, own in models.items()
        }
