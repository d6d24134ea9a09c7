"""GTSAM as a peer for tracking one robot: iSAM2 on a window, then Levenberg-Marquardt on the whole graph.

It is given the true start. There is a pose every 0.1 s, an offset for each beacon, and a Cauchy loss. Each link's
readings within half a period of a pose count as one, their median. All factors are built in but that of TDoA,
and none of them has a range scale.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, L, M, O, V, X

from benchmarks.datasets import Dataset
from benchmarks.true_start import true_start
from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.pose_history import PoseHistory
from hybridloc_ros.geometry.rotations import skew
from hybridloc_ros.measurements import Estimate, ImuSample, MarkerFrame, Odometry, Range, RangeDifference

PERIOD, MOST_KNOTS = 0.1, 6000  # seconds between poses, unless that gives more of them
WINDOW = 100  # poses that iSAM2 keeps: the offsets tie them all together, so its time grows as their square
_UP = gtsam.Unit3(np.array([0.0, 0.0, 1.0]))


def _noise(*sigmas: float) -> gtsam.noiseModel.Base:
    return gtsam.noiseModel.Diagonal.Sigmas(np.array(sigmas))


def _robust(*sigmas: float) -> gtsam.noiseModel.Base:
    return gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(2.4), _noise(*sigmas))


def _pose3(pose: Pose) -> gtsam.Pose3:
    return gtsam.Pose3(gtsam.Rot3(pose.rotation), pose.position)


def _new_isam() -> gtsam.ISAM2:
    parameters = gtsam.ISAM2Params()
    parameters.setFactorization("QR")
    return gtsam.ISAM2(parameters)


def _marginalised(isam: gtsam.ISAM2, knots: range) -> gtsam.ISAM2:
    """Start afresh, with a linear prior in place of some knots and their factors."""
    values, fresh = isam.calculateBestEstimate(), _new_isam()
    keys = [key for knot in knots for key in (X(knot), V(knot)) if values.exists(key)]
    if not keys:
        return isam
    _, rest = isam.getFactorsUnsafe().linearize(values).eliminatePartialSequential(gtsam.Ordering(keys))
    prior = gtsam.LinearContainerFactor.ConvertLinearGraph(rest, values)
    for key in keys:
        values.erase(key)
    fresh.update(prior, values)
    return fresh


def track_gtsam(data: Dataset, noise: float) -> tuple[list[Estimate], list[Estimate]]:
    """Return the incremental estimates and the batch's. `noise` scales the motion's variances."""
    graph, isam, live = _Graph(data, noise), _new_isam(), []
    whole, starts = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for knot in range(graph.knots):
        factors, values = graph.extend(knot, isam)
        isam.update(factors, values)
        whole.push_back(factors)
        live.append(
            graph.estimate(knot, isam.calculateEstimatePose3(X(knot)), isam.marginalCovariance(X(knot)))
        )
        if knot % WINDOW == 0 or knot == graph.knots - 1:
            starts.insert_or_assign(isam.calculateBestEstimate())
            isam = _marginalised(isam, range(max(knot - WINDOW, 0), knot))
    values = gtsam.LevenbergMarquardtOptimizer(whole, starts).optimize()
    marginals = gtsam.Marginals(whole, values)
    return live, [
        graph.estimate(knot, values.atPose3(X(knot)), marginals.marginalCovariance(X(knot)))
        for knot in range(graph.knots)
    ]


class _Graph:
    def __init__(self, data: Dataset, noise: float) -> None:
        ((self._name, self._robot),) = data.site.robots.items()
        self._data, self._scale = data, noise
        self._start = max(data.span[0], data.truth[self._name][0, 0])
        self._period = max(PERIOD, (data.span[1] - self._start) / MOST_KNOTS)
        self.knots = int((data.span[1] - self._start) / self._period) + 1
        self._beacons = {name: index for index, name in enumerate(data.site.beacons)}
        self._markers = {name: index for index, name in enumerate(data.site.markers)}
        self._wheels, self._samples, self._near = (
            PoseHistory(np.inf, np.inf),
            defaultdict(list),
            defaultdict(list),
        )
        for m in data.messages:
            if isinstance(m, Odometry):
                self._wheels.add(m.time, m.pose)
            elif isinstance(m, ImuSample):
                self._samples[int(np.ceil((m.time - self._start) / self._period))].append(m)
            else:
                self._near[round((m.time - self._start) / self._period)].append(m)
        # With no gravity and no readings, the IMU's factor is a model of constant velocity.
        self._imu = gtsam.PreintegrationParams.MakeSharedU(9.81 * data.inertial)
        self._imu.setAccelerometerCovariance(
            noise * np.diag([1e-2] * 3 if data.inertial else [0.2, 0.2, 0.02])
        )
        self._imu.setGyroscopeCovariance(noise * np.diag([1e-4] * 3 if data.inertial else [0.02, 0.02, 0.2]))
        self._imu.setIntegrationCovariance(1e-6 * np.eye(3))
        for imu in self._robot.imus.values():
            self._imu.setBodyPSensor(_pose3(imu.mount))
        self._reading = 9.81 * data.inertial * _UP.point3(), np.zeros(3)

    def estimate(self, knot: int, pose: gtsam.Pose3, covariance: Array) -> Estimate:
        rotation = pose.rotation().matrix()
        into_map = np.zeros((6, 6))  # GTSAM has rotation first, along the body's axes
        into_map[:3, 3:] = into_map[3:, :3] = rotation
        base = Pose(pose.translation(), rotation)
        return Estimate(
            self._start + knot * self._period, self._name, base, into_map @ covariance @ into_map.T, "ok"
        )

    def extend(self, knot: int, isam: gtsam.ISAM2) -> tuple[gtsam.NonlinearFactorGraph, gtsam.Values]:
        values, factors = gtsam.Values(), gtsam.NonlinearFactorGraph()
        for factor in (
            *(self._motion(knot, isam, values) if knot else self._priors(values)),
            *self._measured(knot),
        ):
            factors.add(factor)
        if self._data.site.planar:
            factors.add(gtsam.GPSFactor(X(knot), self._robot.height * _UP.point3(), _noise(1e6, 1e6, 1e-3)))
            factors.add(gtsam.AttitudeFactorPose3(X(knot), _UP, _noise(1e-3, 1e-3)))
        return factors, values

    def _priors(self, values: gtsam.Values) -> Iterator[gtsam.NonlinearFactor]:
        pose, velocity = true_start(self._data, self._name, self._start)
        values.insert(X(0), _pose3(pose))
        yield gtsam.PriorFactorPose3(X(0), _pose3(pose), _noise(*[0.05] * 3, *[0.03] * 3))
        if not self._wheels.times:
            values.insert(V(0), velocity)
            values.insert(B(0), gtsam.imuBias.ConstantBias())
            sigmas = [0.2] * 3 + [0.01] * 3 if self._data.inertial else [1e-4] * 6
            yield gtsam.PriorFactorVector(V(0), velocity, _noise(0.3, 0.3, 0.3))
            yield gtsam.PriorFactorConstantBias(B(0), gtsam.imuBias.ConstantBias(), _noise(*sigmas))
        for key, places in ((L, self._data.site.beacons), (M, self._data.site.markers)):
            for index, place in enumerate(places.values()):
                values.insertPoint3(key(index), place.position)
                yield gtsam.PriorFactorPoint3(key(index), place.position, _noise(1e-4, 1e-4, 1e-4))
        sigma = 2 * max((sensor.sigma for sensor in self._robot.range_sensors.values()), default=0.1)
        for index in self._beacons.values():
            values.insert(O(index), 0.0)
            yield gtsam.PriorFactorDouble(O(index), 0.0, _noise(sigma))

    def _motion(self, knot: int, isam: gtsam.ISAM2, values: gtsam.Values) -> Iterator[gtsam.NonlinearFactor]:
        before, end = isam.calculateEstimatePose3(X(knot - 1)), self._start + knot * self._period
        if self._wheels.times:
            first, last = (
                self._wheels.at(max(time, self._wheels.times[0])) for time in (end - self._period, end)
            )
            step = _pose3(first.inverse() @ last)
            values.insert(X(knot), before.compose(step))
            sigmas = np.sqrt(self._scale * self._period * np.repeat([1e-3, 1e-4], 3))
            yield gtsam.BetweenFactorPose3(X(knot - 1), X(knot), step, _noise(*sigmas))
            return
        bias, time = isam.calculateEstimateConstantBias(B(0)), end - self._period
        summed = gtsam.PreintegratedImuMeasurements(self._imu, bias)
        for sample in [*self._samples[knot], None]:
            until = sample.time if sample else end
            for _ in range(2 * (until > time + 1e-6)):  # in halves: one step alone has a singular covariance
                summed.integrateMeasurement(*self._reading, (until - time) / 2)
            time, self._reading = (
                until,
                (sample.acceleration, sample.angular_velocity) if sample else self._reading,
            )
        after = summed.predict(gtsam.NavState(before, isam.calculateEstimateVector(V(knot - 1))), bias)
        values.insert(X(knot), after.pose())
        values.insert(V(knot), after.velocity())
        yield gtsam.ImuFactor(X(knot - 1), V(knot - 1), X(knot), V(knot), B(0), summed)

    def _measured(self, knot: int) -> Iterator[gtsam.NonlinearFactor]:
        links = defaultdict(list)
        for m in self._near[knot]:
            if isinstance(m, MarkerFrame):
                yield from self._sightings(knot, m)
            elif isinstance(m, Range) and m.beacon in self._beacons:
                links[m.sensor, m.beacon].append(m.distance)
            elif isinstance(m, RangeDifference):
                links[m.sensor, m.beacon, m.reference].append(m.difference)
        for (sensor, *names), readings in links.items():
            radio, indices = self._robot.range_sensors[sensor], [self._beacons[name] for name in names]
            value, mount = float(np.median(readings)), _pose3(radio.mount)
            if len(names) == 1:
                keys = X(knot), L(indices[0]), O(indices[0])
                yield gtsam.RangeFactorWithTransformBias3D(*keys, value, _robust(radio.sigma), mount)
            else:
                places = np.array([self._data.site.beacons[name].position for name in names])
                error = partial(_difference_error, places, radio.mount.position, value)
                yield gtsam.CustomFactor(
                    _robust(np.sqrt(2) * radio.sigma), [X(knot), *map(O, indices)], error
                )

    def _sightings(self, knot: int, frame: MarkerFrame) -> Iterator[gtsam.NonlinearFactor]:
        optics = self._robot.cameras[frame.camera]
        for sighting in (s for s in frame.sightings if s.marker in self._markers):
            point = optics.mount.apply(sighting.position)
            distance = float(np.linalg.norm(point))
            noise = _robust(
                optics.bearing_sigma, optics.bearing_sigma, optics.distance_sigma_ratio * distance
            )
            key = M(self._markers[sighting.marker])
            yield gtsam.BearingRangeFactor3D(X(knot), key, gtsam.Unit3(point), distance, noise)


def _difference_error(
    places: Array,
    arm: Array,
    value: float,
    factor: gtsam.CustomFactor,
    values: gtsam.Values,
    jacobians: list | None,
) -> Array:
    pose_key, beacon_key, reference_key = factor.keys()
    matrix = values.atPose3(pose_key).matrix()
    rays = matrix[:3, :3] @ arm + matrix[:3, 3] - places
    distances = np.sqrt((rays * rays).sum(axis=1))
    if jacobians is not None:
        along = (rays[0] / distances[0] - rays[1] / distances[1]) @ matrix[:3, :3]
        jacobians[0] = np.append(skew(arm) @ along, along)[None]
        jacobians[1], jacobians[2] = np.ones((1, 1)), -np.ones((1, 1))
    offset = values.atDouble(beacon_key) - values.atDouble(reference_key)
    return np.array([distances[0] - distances[1] + offset - value])
