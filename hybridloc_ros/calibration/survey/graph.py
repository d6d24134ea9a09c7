"""A survey as a least-squares problem: a bundle adjustment of keyframes, landmarks and the sensors' constants."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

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
from hybridloc_ros.core.factors import FIXED, Factor, Observation
from hybridloc_ros.core.variables import Variable
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.localization.smoother.collector import Collector
from hybridloc_ros.measurements import Range
from hybridloc_ros.models.range import RangeObservation
from hybridloc_ros.site.description import RangeSensor

CAMERA_SHIFT = 0.07  # m from where the site mounts it: the optical centre is hard to measure to
UNMOUNTED = 0.3  # m and rad, for a sensor whose mount was not measured at all
CAMERA_DELAY = 0.05  # s: exposure and transfer
_RANGE_SCALE = (0.015, 0.15)  # at least, and for each metre of sigma: a noisy radio is a poor ruler too
_MARKER_SCALE = 0.01  # of the printer and the focal length
_PIVOT = 0.05  # m by which the turning point is not where the mounts say
OFF_AXIS = "distance off axis"
RANGE_MODEL = ("offset", "arrival offset", "pair offset", "range scale")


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
        # Which way is up on the robot at each keyframe. An odometry frame is level (REP-105).
        attitudes = (collector.odometry[0].at(time) or Pose() for time in keyframes.tolist())
        self.ups = np.array([pose.rotation[2] for pose in attitudes])
        self.imu: Inertial | None = None
        self.motion = [each for each in self._motion(collector) if len(each.stated)]
        # The kinds of bias that stay at zero, until `free_biases` finds that they are needed
        other_ruler = bool(self.cameras or self.trace.known.any()) and not (guide or draft.measured)
        self.idle = {*RANGE_MODEL[: 4 - other_ruler], OFF_AXIS}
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
    def loose_radio(self) -> str:
        """The robot's only radio, if its mount is left to be found from the point about which the odometry turns."""
        radios = list(self.scene.bodies[0].range_sensors)
        wheels = bool(self.radios) and self.trace.known.any() and not self.guide
        return radios[0] if wheels and len(radios) == 1 and self.draft.is_unmounted(radios[0]) else ""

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
        camera, unmounted = name in self.scene.mounts.camera_owners, self.draft.is_unmounted(str(name))
        if kind in RANGE_MODEL and "ranges" not in goals:
            return variable.held()
        if kind == "range scale":
            sigma = max(_RANGE_SCALE[0], _RANGE_SCALE[1] * self._sigma)
        elif kind == "distance scale":
            sigma = _MARKER_SCALE
        elif kind == "offset" and name in self.scene.sensor_sigmas:
            sigma = self._sigma  # from inside the beacons, an offset looks much like beacons farther away
        elif kind in ("time", "lever") and camera and kind in goals and self._compared:
            sigma = CAMERA_DELAY if kind == "time" else UNMOUNTED if unmounted else CAMERA_SHIFT
        elif kind == "mount turn" and camera and unmounted and self.trace.known.any():
            sigma = UNMOUNTED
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
            Steps(
                index,
                self.trace,
                np.flatnonzero(traced),
                exact=bool(self.guide),
                pivot=UNMOUNTED if self.loose_radio else _PIVOT,
            ),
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
            motion.append(Upright(index, self.ups))
        return [*motion, Bends(index, middles, ruler)]
