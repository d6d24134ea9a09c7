"""A survey as a least-squares problem: a bundle adjustment of keyframes, landmarks and the sensors' constants."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.calibration.survey.draft import Draft
from hybridloc_ros.calibration.survey.guide import Guide, GuidePrior
from hybridloc_ros.calibration.survey.inertial import Inertial
from hybridloc_ros.calibration.survey.keyframes import choose_keyframes, near_keyframes
from hybridloc_ros.calibration.survey.motion import Bends, Steps, Turns, Upright
from hybridloc_ros.calibration.survey.readings import BETWEEN_BEACONS, Readings, Ties
from hybridloc_ros.calibration.survey.state import Index, Residuals, State
from hybridloc_ros.calibration.survey.trace import Trace
from hybridloc_ros.core import losses
from hybridloc_ros.core.chain_solver import ChainSolver
from hybridloc_ros.core.factors import FIXED, Factor, Observation
from hybridloc_ros.core.least_squares import Block, descend
from hybridloc_ros.core.variables import HELD, Variable
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.measurements import Range
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import RangeSensor

CAMERA_SHIFT = 0.07  # m from where the site mounts it: the optical centre is hard to measure to
CAMERA_DELAY = 0.05  # s: exposure and transfer
_RANGE_SCALE = (0.015, 0.15)  # at least, and for each metre of sigma: a noisy radio is a poor ruler too
_MARKER_SCALE = 0.01  # of the printer and the focal length
_LEAST_TURN = 0.12  # rad, root mean square, that shows a lever arm
_JOLT, _ODD_BIAS = 30.0, 9.0  # the costs from which a step's error, and a constant, turn heavy-tailed
_RIDGE = 1e-4  # in place of a prior of 100 m and rad, for what nothing fixes
_WORTHWHILE = 0.1  # of a sensor's variance, that a bias must explain
_OFF_AXIS = "distance off axis"
_RANGE_MODEL = ("offset", "arrival offset", "pair offset", "range scale")


class Fit(NamedTuple):
    """A minimum of the cost."""

    state: State
    cost: float


class Graph:
    """All residuals of one drive. Their weights are learned in place, so that every fit shares them."""

    def __init__(
        self, draft: Draft, collector: Collector, ties: Sequence[Range], guide: Guide | None
    ) -> None:
        self.draft, self.scene, self.guide = draft, collector.scene, guide
        self.trace = guide.trace() if guide else Trace.of_odometry(collector)
        observations = [o for epoch in collector.epochs.values() for o in epoch.observations]
        observations = [o for o in observations if draft.landmarks_of(o)]
        if guide:
            covered = guide.covers(np.array([o.time for o in observations]))
            observations = [o for o, known in zip(observations, covered, strict=True) if known]
        keyframes = choose_keyframes(observations)
        observations = near_keyframes(observations, keyframes)
        self._sigma = self.scene.range_sigma(0) or RangeSensor.sigma
        tied = self._tie_observations(ties)
        landmarks = [name for o in observations for name in draft.landmarks_of(o)]
        self.index = index = Index(keyframes, [*landmarks, *(("beacon", n) for pair in tied for n in pair)])

        groups = defaultdict[tuple[type[Factor[Any]], str], list[Observation]](list)
        for o in observations:
            for kind in o.factors:
                groups[kind, o.link[0]].append(o)
        # A lone camera has nothing to be late for, or to be mounted beside.
        self._compared = len({sensor for _, sensor in groups}) + self.trace.known.any() > 1
        self.readings = [
            Readings(index, self.trace, kind, own, [draft.landmarks_of(o) for o in own], self._prior)
            for (kind, _), own in groups.items()
        ]
        pairs = [(("beacon", a), ("beacon", b)) for a, b in tied]
        self.ties = [Ties(index, list(tied.values()), pairs, self._prior)] if tied else []
        self.imu: Inertial | None = None
        self.motion = [each for each in self._motion(collector) if len(each.stated)]
        # The kinds of bias that stay at zero, until `free_biases` finds that they are needed
        other_ruler = bool(self.cameras or self.trace.known.any()) and not (guide or draft.measured)
        self.idle = {*_RANGE_MODEL[: 4 - other_ruler], _OFF_AXIS}
        if not (self.radios or self.trace.known.any() or draft.measured):
            self.idle.add("distance scale")  # the markers' size is the only ruler
        self.unturned = np.full(3, True)  # the robot's axes that keep their direction while markers are seen

    @property
    def sensed(self) -> list[Readings | Ties]:
        """All that was measured of the landmarks."""
        return [*self.readings, *self.ties]

    @property
    def cameras(self) -> list[Readings]:
        """The readings of markers."""
        return [each for each in self.readings if each.angular]

    @property
    def radios(self) -> list[Readings]:
        """The ranges and range differences."""
        return [each for each in self.readings if not each.angular]

    @property
    def oriented(self) -> bool:
        """Whether any sighting gives a marker's orientation."""
        return len(self.cameras) > len({each.sensor for each in self.cameras})

    @property
    def handed(self) -> bool:
        """Whether any sensor can tell the drive from its mirror image. Three radios on one robot can."""
        radios = len({each.sensor for each in self.radios})
        return bool(self.cameras or self.imu or radios > 2 or (self.radios and self.trace.known.any()))

    @property
    def measured(self) -> list[int]:
        """The bodies whose places the site gives."""
        return [body for name, body in self.index.landmarks.items() if name in self.draft.measured]

    @property
    def beacons(self) -> dict[str, int]:
        """The body of each beacon."""
        return {name: body for (kind, name), body in self.index.landmarks.items() if kind == "beacon"}

    def path(self, state: State) -> Array:
        """Return the robot's centre (K, 3) at the keyframes."""
        return state.positions[: len(self.index.keyframes)]

    def state(self, positions: Array, rotations: Array) -> State:
        """Return a state with these poses, and sensors that have no bias."""
        return State(positions, rotations, np.zeros(len(self.index.sigmas)))

    def learn(self, state: State, pinned: Collection[int] = ()) -> float:
        """Weigh each kind of residual by its scatter at a minimum, allowing for the share that the fit absorbs.

        Return the largest factor by which a noise has changed.
        """
        for readings in self.readings:
            readings.follow(state)
        if self.cameras:
            seen = state.rotations[np.concatenate([each.between.before for each in self.cameras])]
            self.unturned = seen.var(axis=0).sum(axis=0) < _LEAST_TURN**2
        problem, change = Adjustment(self, pinned), 1.0
        solver = problem.solver(state)
        noise = np.random.default_rng(0).normal(size=(solver.jacobian.shape[0], 4))
        left = noise - solver.jacobian @ solver.solve(solver.jacobian.T @ noise)
        for each in problem.residuals:
            own, left = np.split(left, [each.stated.size])
            errors, before = abs(each.linearize(state).errors) / each.sigmas, each.factors.copy()
            for name in dict.fromkeys(each.rows):
                rows = np.array([row == name for row in each.rows])
                expected = np.quantile(abs(own.reshape(*errors.shape, -1)[:, rows]), 0.7)
                if expected > 0.2 and len(errors) >= 10:
                    ratio = np.quantile(errors[:, rows], 0.7) / expected
                    each.factors[rows] = np.clip(each.factors[rows] * ratio, *each.limits)
            change = max(change, *(each.factors / before), *(before / each.factors))
        return change

    def free_biases(self, fit: Fit, pinned: Collection[int] = ()) -> Fit:
        """Let the radios, and the cameras, have their biases from now on if those explain enough of the residuals.

        A real bias is no straight line. An offset that is not needed bends the map to follow that curve.
        """
        # The levers between a robot's radios are too short a ruler for the ranges' scale.
        radio = {*_RANGE_MODEL[: 4 if pinned or self.guide else 3]}
        for kinds, angular in ((radio, False), ({_OFF_AXIS}, True)):
            idle = kinds & self.idle
            places = [p for (kind, _), own in self.index.constants.items() if kind in idle for p in own]
            if any(self.index.sigmas[place] for place in places):
                # The cost that the noise alone would have, for a radio at no less than its stated sigma
                usual = sum(
                    each.shares.sum() * (len(each.rows) if angular else max(each.factors[0] ** -2, 1.0))
                    for each in self.sensed
                    if each.angular == angular
                )
                richer = Adjustment(self, pinned, idle=self.idle - kinds).fit(fit.state)
                if fit.cost - richer.cost > 9 + _WORTHWHILE * usual:
                    fit, self.idle = richer, self.idle - kinds
        return fit

    def _tie_observations(self, ties: Sequence[Range]) -> dict[tuple[str, str], Observation]:
        """Make one range of each pair's: with both ends at rest, more readings only repeat its error."""
        beacons, distances = self.scene.site.beacons, defaultdict(list)
        for m in ties:
            if {m.sensor, m.beacon} <= beacons.keys() and 0 < m.distance < self.scene.farthest:
                other = beacons[m.beacon]
                distances[min(m.sensor, m.beacon), max(m.sensor, m.beacon)].append(
                    (m.distance - other.offset) / other.scale
                )
        ends = np.zeros(3), np.zeros(3)
        return {
            (a, b): RangeObservation(
                0.0, 0, FIXED, BETWEEN_BEACONS, b, *ends, float(np.median(own)), self._sigma / 2
            )
            for (a, b), own in distances.items()
        }

    def _prior(self, variable: Variable) -> Variable:
        kind, name, goals = variable.kind, variable.name, self.draft.goals
        camera = name in self.scene.mounts.camera_owners
        if kind in _RANGE_MODEL and "ranges" not in goals:
            return variable.held()
        if kind == "range scale":
            sigma = max(_RANGE_SCALE[0], _RANGE_SCALE[1] * self._sigma)
        elif kind == "distance scale":
            sigma = _MARKER_SCALE
        elif kind == "offset" and name in self.scene.sensor_sigmas:
            sigma = self._sigma  # from inside the beacons, an offset looks much like beacons farther away
        elif kind in ("time", "lever") and camera and kind in goals and self._compared:
            sigma = CAMERA_DELAY if kind == "time" else CAMERA_SHIFT
        elif (
            kind == "time" and self.guide and not camera
        ):  # a lag would turn the beacons about a loop's middle
            sigma = CAMERA_DELAY
        else:
            return variable
        return variable._replace(sigmas=(sigma,) * len(variable.sigmas))

    def _motion(self, collector: Collector) -> list[Residuals]:
        index, times = self.index, self.index.keyframes
        traced = self.trace.covers(times[:-1], times[1:])
        scales = [places[0] for (kind, _), places in index.constants.items() if kind.endswith(" scale")]
        ruler, middles = next(iter(scales), 0), 1 + np.flatnonzero(~(traced[:-1] & traced[1:]))
        motion = [
            Steps(index, self.trace, np.flatnonzero(traced), exact=bool(self.guide)),
            Turns(index, np.flatnonzero(~traced)),
        ]
        if self.guide:
            motion.append(GuidePrior(index, self.guide))
        if self.scene.bodies[0].imus and not traced.any():
            imu = Inertial(index, collector, ruler)
            if len(imu.middles) >= 10 and (fault := imu.fault()):
                self.scene.problems.add(f"IMU '{imu.name}' is left out: {fault}")
            elif len(imu.middles) >= 10:
                self.imu, middles = imu, np.setdiff1d(middles, imu.middles)
                motion.append(imu)
        if not (self.guide or self.imu or len(self.measured) > 2):
            motion.append(Upright(index))
        return [*motion, Bends(index, middles, ruler)]


@dataclass
class Adjustment:
    """One descent on a graph."""

    graph: Graph
    pinned: Collection[int] = ()  # the bodies that stay where they are
    used: Mapping[Residuals, Array] = field(default_factory=dict)  # which readings count; by default all
    more: Sequence[Residuals] = ()
    idle: Collection[str] | None = (
        None  # the kinds of constant that keep their values; by default the graph's
    )
    level: Collection[int] = ()  # the bodies that keep their heights

    def __post_init__(self) -> None:
        graph, index = self.graph, self.graph.index
        self.residuals = [*graph.sensed, *graph.motion, *self.more]
        poses, count = np.full((index.bodies, 6), True), len(index.keyframes)
        poses[:count, 2:5] = not graph.scene.site.planar
        poses[list(graph.beacons.values()), 3:] = poses[list(self.pinned)] = False
        self._sigmas = np.array(index.sigmas)
        poses[list(self.level), 2] = False
        constants, idle = self._sigmas > 0, graph.idle if self.idle is None else self.idle
        for (kind, _), places in index.constants.items():
            # Only turning shows a lever arm. Along an axis that never turns, noise would pass for evidence.
            constants[places] &= ~graph.unturned if kind == "lever" and kind not in idle else kind not in idle
        self._constants, self.free = np.flatnonzero(constants), np.append(poses, constants)
        self.unknowns = np.where(self.free, np.cumsum(self.free) - 1, HELD)  # for each place in a step
        self.border = int(poses[:count].sum())  # the first unknown that is not a keyframe's

    def fit(self, start: State, *, rough: bool = False) -> Fit:
        """Descend. From a `rough` start good readings look like outliers, so the knee comes down in steps."""
        state, cost = start, math.inf
        for wider in (100, 10, 1) if rough else (1,):
            state, cost = descend(self, state, losses.KNEE * wider, 3e-4 * wider)
        return Fit(state, cost)

    def linearize(self, values: State, knee: float) -> list[Block]:
        """Return the residuals at some values."""
        blocks = []
        for each in self.residuals:
            (errors, slopes), unknowns = each.linearize(values), self.unknowns[each.columns]
            if isinstance(each, Readings | Ties | GuidePrior):
                shares = each.shares * self.used.get(each, 1.0)
                blocks.append(Block.robust(errors, slopes, unknowns, each.sigmas, shares, knee))
            else:
                sigmas = each.sigmas
                blocks.append(
                    Block.heavy_tailed(errors / sigmas, slopes / sigmas[:, :, None], unknowns, _JOLT)
                )
        sigmas = self._sigmas[self._constants, None]
        unknowns = self.unknowns[6 * self.graph.index.bodies + self._constants, None]
        errors = values.constants[self._constants, None] / sigmas
        return [*blocks, Block.heavy_tailed(errors, 1 / sigmas[:, None], unknowns, _ODD_BIAS)]

    def step(self, values: State, blocks: Sequence[Block], damping: float) -> State:
        """Return the values after a damped Gauss-Newton step."""
        step = np.zeros(len(self.free))
        step[self.free] = self._solver(blocks, damping + 10 * _RIDGE).solution()
        return values.plus(step)

    def solver(self, state: State) -> ChainSolver:
        """Factorise the normal equations at a state."""
        return self._solver(self.linearize(state, losses.KNEE), _RIDGE)

    def _solver(self, blocks: Sequence[Block], damping: float) -> ChainSolver:
        blocks = [block for block in blocks if block.errors.size]
        return ChainSolver(blocks, np.array([0, self.border]), int(self.free.sum()), damping)


def with_measured(graph: Graph, state: State) -> State:
    """Put the measured landmarks where the site has them."""
    positions, rotations = state.positions.copy(), state.rotations.copy()
    for name in graph.index.landmarks.keys() & graph.draft.measured.keys():
        pose, body = graph.draft.measured_pose(name), graph.index.landmarks[name]
        positions[body], rotations[body] = pose.position, pose.rotation
    return replace(state, positions=positions, rotations=rotations)
