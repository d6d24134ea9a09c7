"""The poses that SLAM or AMCL recorded, as the guide of a survey: they give the drive, and the map's frame."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.state import Index, Linear, Residuals, State
from hybridloc_ros.calibration.survey.trace import Trace
from hybridloc_ros.core.processes import STEP
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import composed, exps, logs
from hybridloc_ros.geometry.trajectory import Trajectory
from hybridloc_ros.localization.epochs import time_of
from hybridloc_ros.localization.smoother.collector import Collector

_ERROR = np.repeat([0.03, 0.02], 3)  # m and rad: about a cell of an occupancy map
_MEMORY = (0.5, 2.0)  # m and s in which that error is forgotten
_JUMP = 0.1  # m in one step, beyond the usual, that count as a correction
_CURVATURE = 0.5  # m/s^2 by which the path may bend between two poses
_GAP = 0.3  # m of doubt at which the poses no longer say where the robot was
_CARRIED = 2.0  # m for which odometry carries a pose
_CLOSEST = 0.04  # seconds between the poses in which jumps are looked for


@dataclass(frozen=True, eq=False)
class Guide:
    """The robot's centre at each of K knots, with the drift before each jump taken out."""

    times: Array  # (K,)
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
        doubts[:, :3] = np.minimum(gaps, _GAP)[:, None]
        guide = cls(times, poses, doubts, drifts, gaps < _GAP, [])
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

    def trace(self) -> Trace:
        """Return its steps, to be followed in place of odometry's."""
        metres, seconds = _MEMORY
        shares = np.linalg.norm(_steps(self.poses)[:, :3], axis=1) / metres + STEP / seconds
        path = Trajectory(self.times, self.poses[:, :3], exps(self.poses[:, 3:]))
        return Trace(path, np.outer(shares, _ERROR**2) + self.drifts, np.full(len(shares), True))

    def covers(self, times: Array) -> Array:
        """Tell for some times whether the poses say where the robot was."""
        return np.asarray(np.interp(times, self.times, self.covered) > 0.99)


class GuidePrior(Residuals):
    """Keeps the keyframes near their guide."""

    rows = ("pose",) * 6

    def __init__(self, index: Index, guide: Guide) -> None:
        self._bodies = np.flatnonzero(guide.covers(index.keyframes))
        times = index.keyframes[self._bodies]
        self._path = guide.trace().path.at(times)
        doubts = guide.doubts[np.searchsorted(guide.times, times).clip(0, len(guide.times) - 1)]
        travel = np.linalg.norm(np.diff(self._path.positions, axis=0), axis=1)
        shares = np.append(1.0, travel / _MEMORY[0] + np.diff(times) / _MEMORY[1]).clip(0, 1)[: len(times)]
        super().__init__(index.columns([self._bodies], []), np.hypot(_ERROR, doubts), shares)

    def linearize(self, state: State) -> Linear:
        """Compare the poses."""
        turns = logs(state.rotations[self._bodies] @ self._path.rotations.swapaxes(1, 2))
        gaps = np.hstack([state.positions[self._bodies] - self._path.positions, turns])
        return Linear(gaps, np.broadcast_to(np.eye(6), (len(gaps), 6, 6)))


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
    heard = (recorded.times[rows] > wheels.times[0] - STEP) & (_gap_errors(wheels, times) < _JUMP)
    wanted = sparse & heard & (times > recorded.times[rows] + _CLOSEST) & (since < _CARRIED)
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
    curved = _CURVATURE * abs((times - recorded.times[a]) * (recorded.times[b] - times)) / 2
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
    limits = np.linalg.norm(usual, axis=1) / 2 + _CURVATURE * periods**2
    for row in np.flatnonzero(misses > limits + max(_JUMP, 4 * float(np.median(misses)))):
        first, last = np.searchsorted(times, recorded.times[row : row + 2])
        jumped[first : last + 1] = first < len(times)
    jumped[:2] = False  # there is nothing before to correct
    return jumped
