"""Every process model against finite differences, and the IMU's preintegration against GTSAM's."""

import numpy as np
import pytest
from derivatives import numerical, subclasses

from hybridloc_ros.core.processes import STEP, Body, Process
from hybridloc_ros.geometry.rotations import composed, exp
from hybridloc_ros.models.constant_velocity import CONSTANT_VELOCITY
from hybridloc_ros.models.inertial import GRAVITY, INERTIAL, preintegrate
from hybridloc_ros.models.odometry import (
    HEADING_SEARCH,
    WHEELS,
    WHEELS_AND_GYROSCOPE,
    odometry_inputs,
    with_gyroscope,
)

COUNT = 8


def shaken(rng, count=20):
    """Return the durations, specific forces and angular rates of one step's samples, at an uneven rate."""
    durations = rng.uniform(0.5, 1.5, count)
    forces, rates = rng.normal(rng.normal(-GRAVITY, 2), 1, (count, 3)), rng.normal(0, 1, 3)
    return durations * STEP / durations.sum(), forces, rng.normal(rates, 0.3, (count, 3))


def wheels(rng):
    return odometry_inputs(rng.normal(0, [0.1, 0.02, 0.01, 0.005, 0.005, 0.05]), rng.normal(0, 0.1, 2), 0.0)


INPUTS = {
    CONSTANT_VELOCITY: lambda _: [],
    WHEELS: wheels,
    WHEELS_AND_GYROSCOPE: lambda rng: with_gyroscope(wheels(rng), *rng.normal(0, [0.5, 0.05])),
    HEADING_SEARCH: wheels,
    INERTIAL: lambda rng: preintegrate(*shaken(rng)).inputs(rng.normal(0, 0.2, 3), (0.05, 0.005)),
}
each_process = pytest.mark.parametrize("process", INPUTS, ids=lambda process: type(process).__name__)


def case(process, *, planar=False):
    """Draw values from the priors, and inputs."""
    rng, body = np.random.default_rng(0), Body.of(0, planar=planar)
    sigmas = [sigma for v in (*process.states(body), *process.parameters(body)) for sigma in v.sigmas]
    values = rng.normal(0, np.minimum(sigmas, 1), (COUNT, len(sigmas)))
    return values, np.array([INPUTS[process](rng) for _ in range(COUNT)])


def minus(after, before):
    gaps = after - before
    gaps[:, 3:6] = composed(after[:, 3:6], -before[:, 3:6])
    return gaps


def test_every_process_is_listed_here():
    assert subclasses(Process) == set(map(type, INPUTS))


@each_process
@pytest.mark.parametrize(("planar", "tolerance"), [(True, 2e-4), (False, 6e-3)])
def test_derivatives_by_the_states_and_the_parameters(process, planar, tolerance):
    """In space they leave out products of two small turns. What they keep is ten times the tolerance or more."""
    values, inputs = case(process, planar=planar)
    expected = numerical(lambda values: process.advance(values, inputs).states, values, [3], minus)
    free = values[0] != 0
    errors = (process.advance(values, inputs).jacobians - expected)[:, free[: expected.shape[1]]][:, :, free]
    assert abs(errors).max() < tolerance


@each_process
def test_the_noise_is_a_covariance_and_states_that_share_it_share_a_group(process):
    noises, groups = process.advance(*case(process)).noises, np.array(process.groups)
    assert noises == pytest.approx(noises.swapaxes(1, 2))
    assert (np.linalg.eigvalsh(noises) > 0).all()
    assert not noises[:, groups[:, None] != groups].any()


def test_preintegration_against_finite_differences():
    durations, forces, rates = shaken(np.random.default_rng(0))

    def deltas(biases):
        (bias,) = biases
        corrected = (1 - bias[3]) * forces - bias[:3], (1 - bias[7]) * rates - bias[4:7]
        return preintegrate(durations, *corrected).deltas[None]

    (expected,) = numerical(deltas, np.zeros((1, 8)), [], minus)
    assert preintegrate(durations, forces, rates).by_bias == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("count", [8, 20, 40])
@pytest.mark.parametrize("seed", range(5))
def test_preintegration_and_prediction_agree_with_gtsam(seed, count):
    gtsam, rng = pytest.importorskip("gtsam"), np.random.default_rng(seed)
    samples, densities = shaken(rng, count), (0.05, 0.005)
    settings = gtsam.PreintegrationParams(GRAVITY)
    settings.setAccelerometerCovariance(densities[0] ** 2 * np.eye(3))
    settings.setGyroscopeCovariance(densities[1] ** 2 * np.eye(3))
    settings.setIntegrationCovariance(np.zeros((3, 3)))
    theirs, ours = gtsam.PreintegratedImuMeasurements(settings), preintegrate(*samples)
    for duration, force, rate in zip(*samples, strict=True):
        theirs.integrateMeasurement(force, rate, duration)
    # GTSAM integrates the attitude in the tangent space, to first order in each sample's turn.
    turn = gtsam.Rot3.Logmap(theirs.deltaRij())
    assert ours.deltas == pytest.approx(np.r_[theirs.deltaPij(), turn, theirs.deltaVij()], abs=1e-5)

    position, attitude, velocity, by_force, by_rate = rng.normal(0, [[3], [1], [1], [0.2], [0.01]], (5, 3))
    start = gtsam.NavState(gtsam.Rot3.Expmap(attitude), position, velocity)
    end = theirs.predict(start, gtsam.imuBias.ConstantBias(by_force, by_rate))
    values = np.r_[position, attitude, velocity, by_force, 0, by_rate, 0, 0]
    (state,), _, (noise,) = INERTIAL.advance(values[None], ours.inputs(np.zeros(3), densities)[None])
    assert state[:3] == pytest.approx(end.position(), abs=1e-5)
    assert exp(state[3:6]) == pytest.approx(end.attitude().matrix(), abs=1e-5)
    assert state[6:] == pytest.approx(end.velocity(), abs=1e-5)
    expected = np.sqrt(theirs.preintMeasCov().diagonal())[[3, 4, 5, 0, 1, 2, 6, 7, 8]]
    assert np.sqrt(noise.diagonal()) == pytest.approx(expected, rel=0.05)
