"""The poses that SLAM or AMCL recorded, as the guide of a survey: they give the drive, and the map's frame."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from hybridloc_ros.arrays import Array
from hybridloc_ros.core.factors import Observation
from hybridloc_ros.core.least_squares import Block
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.core.tuning import TUNING
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import composed, exps, logs
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.localization.epochs import Link, knot_of, time_of
from hybridloc_ros.localization.reckoner import OdometryPoint, OdometryStep, Reckoning
from hybridloc_ros.localization.smoother.chain import Chain
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.localization.smoother.run import Run
from hybridloc_ros.models.odometry import odometry_inputs

_CLOSEST = 0.04  # seconds between the poses in which jumps are looked for
_LEAST_SHARE = 0.02  # a range that adds less is not worth its time


@dataclass(frozen=True, eq=False)
class Guide:
    """The robot's centre at each of K knots, with the drift before each jump taken out."""

    poses: Array  # (K, 6)
    doubts: Array  # (K, 6) what that drift, and gaps between the poses, add to their error
    drifts: Array  # (K, 6) the variance that the drift adds in the step to each knot
    covered: Array  # (K,) whether the poses say where the robot was
    jumps: list[float]  # in metres

    @classmethod
    def of(cls, recorded: Trajectory, collector: Collector) -> "Guide":
        """Sample the base's poses at the knots."""
        times = np.array([time_of(knot) for knot in collector.knots])
        rows = np.unique(np.floor(recorded.times / _CLOSEST), return_index=True)[1]
        recorded = _carried(recorded.held(recorded.times[rows]), collector.odometry[0], times)
        base, gaps = recorded.at(times), _gap_errors(recorded, times)
        centres = base.positions + base.rotations @ collector.scene.mounts.centre(0)
        poses = np.hstack([centres, logs(base.rotations)])
        if (height := collector.scene.height(0)) is not None:
            poses[:, 2], poses[:, 3:5] = height, 0.0
            poses[:, 5] = np.arctan2(base.rotations[:, 1, 0], base.rotations[:, 0, 0])
        doubts, drifts = np.zeros((2, *poses.shape))
        doubts[:, :3] = np.minimum(gaps, TUNING.slam_gap)[:, None]
        guide = cls(poses, doubts, drifts, gaps < TUNING.slam_gap, [])
        guide._spread(_jumped(recorded, times))
        return guide

    def _spread(self, jumped: Array) -> None:
        """Take each jump for the drift since the one before, as a pose graph does when it closes a loop."""
        edges = np.flatnonzero(np.diff(jumped, prepend=False, append=False)).reshape(-1, 2).tolist()
        steps = _steps(self.poses)
        leaps = [(steps[a:b] - steps[a - 1]).sum(axis=0) for a, b in edges]
        sizes = [float(np.linalg.norm(leap[:3])) for leap in leaps]
        self.jumps.extend(sizes)
        start, index = 0, 0
        while index < len(edges):
            (first, end), leap = edges[index], leaps[index]
            if index + 1 < len(edges) and np.linalg.norm((leap + leaps[index + 1])[:3]) < sizes[index] / 4:
                # The next jump undoes this one, so the poses between the two were the wrong ones.
                index += 1
                end = edges[index][1]
                _move(self.poses[edges[index - 1][1] : edges[index][0]], -leap)
            else:
                travel = np.cumsum(np.linalg.norm(steps[start:first, :3], axis=1) + 1e-4)[:, None]
                _move(self.poses[start:first], travel / travel[-1] * leap)
                spread = np.repeat([sizes[index], np.linalg.norm(leap[3:])], 3)
                self.doubts[start:first] += np.sqrt(travel / travel[-1]) * spread
                self.drifts[start:first] = np.diff(travel, axis=0, prepend=0) / travel[-1] * spread**2
            for a, b in edges[max(index - 1, 0) : index + 1]:
                if a >= first:
                    self.poses[a : b - 1] = self.poses[a - 1]
            self.covered[first : end - 1] = False
            self.drifts[first:end] = sizes[index] ** 2 / (end - first)
            start, index = end - 1, index + 1

    def run(self, collector: Collector) -> Run | None:
        """Follow its steps in place of odometry and IMU; None if nothing was measured along it."""
        steps, rotations = _steps(self.poses), exps(self.poses[:, 3:])
        back = np.roll(rotations, 1, axis=0).swapaxes(1, 2)
        own = np.hstack([turned(back, steps[:, :3]), turned(back, steps[:, 3:])])
        inputs = [odometry_inputs(step, (0.0, 0.0), 0.0) for step in own.tolist()]
        reckonings = [
            Reckoning(OdometryStep(each, OdometryPoint(Pose(pose[:3], rotation), step / STEP, 0.0)), None)
            for each, pose, rotation, step in zip(inputs, self.poses, rotations, own, strict=True)
        ]
        run = Run.along(collector, {0: self.poses}, {0: reckonings})
        if not (run and (observations := self._by_travel(run))):
            return None
        usual = run.processes[0][0].advance(np.zeros((len(own), 11)), np.array(inputs)).noises
        wanted = self.shares()[:, None] * np.repeat(TUNING.slam_error, 3) ** 2 + self.drifts
        return replace(run, observations=observations, noise_factors={0: wanted / usual.diagonal(0, 1, 2)})

    def _travel(self) -> Array:
        return np.asarray(np.linalg.norm(_steps(self.poses)[:, :3], axis=1))

    def shares(self) -> Array:
        """Return how much (K,) of an independent pose each is."""
        metres, seconds = TUNING.slam_memory
        return np.asarray(np.minimum(self._travel() / metres + STEP / seconds, 1.0))

    def _by_travel(self, run: Run) -> list[tuple[Observation, float]]:
        """Count a radio's readings by the travel between them. Their errors last, so a stop adds little."""
        ages = 2 * np.cumsum(self._travel() / TUNING.link_reach[1] + STEP / TUNING.link_lifetime)
        last, kept = dict[Link, float](), []
        for observation, share in run.observations:
            knot = knot_of(observation.time) - run.knots[0]
            fresh = min(float(ages[knot]) - last.get(observation.link, -np.inf), 1.0)
            angular = observation.factors[0].angular
            if self.covered[knot] and (angular or fresh >= _LEAST_SHARE):
                last[observation.link] = float(ages[knot])
                kept.append((observation, share if angular else fresh))
        return kept


class GuidePrior:
    """Keeps the robot near its guide, except where that is far off, as before AMCL has settled."""

    def __init__(self, guide: Guide, chain: Chain) -> None:
        self._poses, self._columns = guide.poses[guide.covered], chain.columns["pose", 0][guide.covered]
        self._sigmas = np.hypot(np.repeat(TUNING.slam_error, 3), guide.doubts[guide.covered])
        self._shares, self._unknowns = guide.shares()[guide.covered], chain.unknowns[self._columns]

    def linearize(self, values: Array) -> Block:
        """Compare the poses."""
        gaps = _gaps(values[self._columns], self._poses)
        slopes = np.broadcast_to(np.eye(6), (len(gaps), 6, 6))
        return Block.robust(gaps, slopes, self._unknowns, self._sigmas, self._shares, TUNING.knee)


def _gaps(poses: Array, origins: Array) -> Array:
    return np.hstack([poses[:, :3] - origins[:, :3], composed(poses[:, 3:], -origins[:, 3:])])


def _steps(poses: Array) -> Array:
    """Return the step (K, 6) to each pose, along the map's axes."""
    return _gaps(poses, np.vstack([poses[:1], poses[:-1]]))


def _move(poses: Array, steps: Array) -> None:
    steps = np.broadcast_to(steps, poses.shape)
    poses[:, :3] += steps[:, :3]
    poses[:, 3:] = composed(steps[:, 3:], poses[:, 3:])


def _carried(recorded: Trajectory, odometry: PoseHistory, times: Array) -> Trajectory:
    """Fill the gaps between sparse poses with odometry, as TF does between AMCL's updates."""
    if len(odometry.times) < 2 or len(recorded.times) < 2:
        return recorded
    positions, rotations = zip(*((pose.position, pose.rotation) for pose in odometry.poses), strict=True)
    wheels = Trajectory(np.array(odometry.times), np.array(positions), np.array(rotations))
    rows = recorded.latest(times)
    sparse = np.append(np.diff(recorded.times), np.inf)[rows] > 3 * STEP
    travel = np.append(0, np.linalg.norm(np.diff(wheels.positions, axis=0), axis=1).cumsum())
    since = np.interp(times, wheels.times, travel) - np.interp(recorded.times[rows], wheels.times, travel)
    heard = (recorded.times[rows] > wheels.times[0] - STEP) & (_gap_errors(wheels, times) < TUNING.slam_jump)
    wanted = sparse & heard & (times > recorded.times[rows] + _CLOSEST) & (since < TUNING.link_reach[1])
    if not wanted.any():
        return recorded
    times, rows = times[wanted], rows[wanted]
    filled = recorded.held(times) @ wheels.at(recorded.times[rows]).inverse() @ wheels.at(times)
    order = np.argsort(np.append(recorded.times, times))
    parts = (
        (recorded.times, times),
        (recorded.positions, filled.positions),
        (recorded.rotations, filled.rotations),
    )
    return Trajectory(*(np.concatenate(pair)[order] for pair in parts))


def _gap_errors(recorded: Trajectory, times: Array) -> Array:
    """Return how far off interpolation may be at some times. AMCL is silent while the robot stands."""
    a = recorded.latest(times)
    b = np.minimum(a + 1, len(recorded.times) - 1)
    curved = TUNING.slam_curvature * abs((times - recorded.times[a]) * (recorded.times[b] - times)) / 2
    errors = np.minimum(curved, np.linalg.norm(recorded.positions[b] - recorded.positions[a], axis=1) / 2)
    return np.where((recorded.times[0] - STEP < times) & (times < recorded.times[-1] + STEP), errors, np.inf)


def _jumped(recorded: Trajectory, times: Array) -> Array:
    """Tell for each knot whether the poses, in the step to it, move in a way that their neighbours do not."""
    jumped = np.full(len(times), False)
    if len(recorded.times) < 3:
        return jumped
    periods, moves = np.diff(recorded.times), np.diff(recorded.positions, axis=0)
    usual = median_filter(moves / periods[:, None], (5, 1), mode="mirror") * periods[:, None]
    misses = np.linalg.norm(moves - usual, axis=1)
    # Uneven stamps and hard turns pass for small jumps, and so does noise.
    limits = np.linalg.norm(usual, axis=1) / 2 + TUNING.slam_curvature * periods**2
    for row in np.flatnonzero(misses > limits + max(TUNING.slam_jump, 4 * float(np.median(misses)))):
        first, last = np.searchsorted(times, recorded.times[row : row + 2])
        jumped[first : last + 1] = first < len(times)
    jumped[:2] = False  # there is nothing before to correct
    return jumped
