"""Pairs ranges with camera poses in time, and keeps the pairs that add something new."""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.refinement import PosedRange
from hybridloc_ros.geometry import rotations
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.localization.estimator import MOST_OBSERVATIONS
from hybridloc_ros.localization.pose_with_covariance import PoseWithCovariance
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.position_fix import Spheres, fix_position
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.models.range import RangeObservation

SPACING, TURN = 0.3, math.radians(25)  # a sample differs from every other by one of these
MOST_SAMPLES = 500
_LONGEST_BRACKET = 2.7  # seconds: one missed chirp
_CURVATURE = 0.3  # m/s^2 by which a range may bend between two readings


@dataclass(frozen=True, eq=False)
class Sample:
    """The range sensor in the map and the camera in the visual frame, at one moment."""

    position: Array
    visual_from_camera: Pose


class Sampler:
    """Gathers `samples` for Algorithm 2, and `ranges` for its refinement."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.samples: list[Sample] = []
        self.ranges: list[PosedRange] = []
        self.last_fix = "waiting"  # the status of the latest attempt at a sample
        self._kept: Counter[tuple[object, ...]] = Counter()
        self.forget_time()

    def forget_time(self) -> None:
        """Drop what is waiting to be paired, because the clock has jumped."""
        self._poses = PoseHistory(longest_gap=0.35, reach=0.02)
        self._waiting: deque[tuple[float, PoseWithCovariance]] = deque()
        self._recent: deque[RangeObservation] = deque(maxlen=MOST_OBSERVATIONS)
        self._paired_until = -math.inf

    def add_camera(self, time: float, camera: PoseWithCovariance) -> None:
        """Take the camera's pose in the visual frame."""
        self._poses.add(time, camera.pose)
        self._waiting.append((time, camera))
        self._advance(time)

    def add_range(self, observation: RangeObservation) -> None:
        """Take a range."""
        self._recent.append(observation)
        self._advance(observation.time)

    def _advance(self, now: float) -> None:
        """Use the camera poses that are old enough for every beacon to have been heard since."""
        while self._waiting and self._waiting[0][0] < now - WINDOW:
            time, camera = self._waiting.popleft()
            for observation in self._recent:
                if self._paired_until < observation.time <= time and (
                    pose := self._poses.at(observation.time)
                ):
                    self._keep_range(PosedRange(observation, pose, camera.covariance[:3, :3]))
            self._paired_until = time
            if len(self.samples) < MOST_SAMPLES and all(_differs(camera.pose, s) for s in self.samples):
                self._sample(time, camera.pose)
        horizon = now - WINDOW - _LONGEST_BRACKET
        self._poses.forget_before(horizon)
        while self._recent and self._recent[0].time < horizon:
            self._recent.popleft()

    def _keep_range(self, posed: PosedRange) -> None:
        """Keep a few per beacon and place, so that a long stop does not outweigh the drive."""
        pose = posed.visual_from_camera
        place = (
            posed.observation.beacon,
            *np.floor(pose.position / SPACING),
            *np.floor(pose.rotation[:, 2] / TURN),
        )
        if self._kept[place] < 4 and len(self.ranges) < 20 * MOST_SAMPLES:
            self._kept[place] += 1
            self.ranges.append(posed)

    def _sample(self, time: float, camera: Pose) -> None:
        ordered = sorted(self._recent, key=lambda observation: observation.time)
        before = {observation.beacon: observation for observation in ordered if observation.time <= time}
        after = {
            observation.beacon: observation for observation in reversed(ordered) if observation.time >= time
        }
        aligned = [
            _between(observation, after[name], time)
            for name, observation in before.items()
            if name in after and after[name].time - observation.time <= _LONGEST_BRACKET
        ]
        fix = fix_position(self._scene, 0, Spheres.of(aligned, rotations.IDENTITY))
        self.last_fix = fix if isinstance(fix, str) else fix.status
        if isinstance(fix, PoseWithCovariance):
            self.samples.append(Sample(fix.pose.position + aligned[0].lever, camera))


def _differs(pose: Pose, sample: Sample) -> bool:
    step = sample.visual_from_camera.minus(pose)
    return math.hypot(*step[:3]) >= SPACING or math.hypot(*step[3:]) >= TURN


def _between(before: RangeObservation, after: RangeObservation, time: float) -> RangeObservation:
    """Interpolate two readings of one beacon."""
    since, until = time - before.time, after.time - time
    share = since / (since + until) if since else 0.0
    distance = before.distance + share * (after.distance - before.distance)
    return replace(before, time=time, distance=distance, slack=_CURVATURE * since * until / 2)
