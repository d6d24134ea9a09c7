import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hybridloc_ros import self_calibrate
from hybridloc_ros.geometry.rotations import about_z, log

ROTATION = Rotation.from_rotvec([0.9, -2.0, 0.7]).as_matrix()
TRANSLATION, LEVER = np.array([1.0, -2.0, 0.5]), np.array([0.15, -0.1, -0.2])
FORWARD = Rotation.from_quat([-0.5, 0.5, -0.5, 0.5]).as_matrix()


def samples(positions, map_from_cameras, rng, noise=0.0):
    rotations = ROTATION.T @ map_from_cameras
    translations = (positions - TRANSLATION) @ ROTATION - rotations @ LEVER
    return positions + rng.normal(0, noise, positions.shape), rotations, translations


def diverse(rng, count=40, noise=0.0):
    turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    return samples(rng.uniform(-2, 2, (count, 3)), turns, rng, noise)


def on_the_floor(points, headings, rng, noise=0.0):
    return samples(
        np.column_stack([points, 0 * headings]),
        np.array([about_z(h) @ FORWARD for h in headings]),
        rng,
        noise,
    )


def degrees_off(result):
    return np.degrees(np.linalg.norm(log(result.rotation @ ROTATION.T)))


@pytest.mark.parametrize("count", [5, 10, 40])
@pytest.mark.parametrize("seed", range(5))
def test_exact_on_clean_data(count, seed):
    result = self_calibrate(*diverse(np.random.default_rng(seed), count))
    assert result.rotation == pytest.approx(ROTATION, abs=1e-8)
    assert [*result.translation, *result.lever_arm] == pytest.approx([*TRANSLATION, *LEVER], abs=1e-8)
    assert result.residual < 1e-8
    assert len(result.unobservable) == 0


@pytest.mark.parametrize("seed", range(30))
def test_noise_and_outliers(seed):
    rng = np.random.default_rng(seed)
    positions, rotations, translations = diverse(rng, noise=0.02)
    positions[:4] += rng.choice([-1, 1], (4, 3)) * rng.uniform(0.3, 2, (4, 3))
    result = self_calibrate(positions, rotations, translations)
    assert degrees_off(result) < 1
    assert np.linalg.norm(result.translation - TRANSLATION) < 0.03
    assert np.linalg.norm(result.lever_arm - LEVER) < 0.03
    assert not result.inliers[:4].any()
    assert result.residual == pytest.approx(0.035, abs=0.012)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_yaw_only_holds_the_vertical_lever_arm_at_its_prior(noise):
    rng = np.random.default_rng(0)
    given = on_the_floor(rng.uniform(-2, 2, (40, 2)), rng.uniform(-3, 3, 40), rng, noise)
    result = self_calibrate(*given, lever_arm=[0, -0.07, 0])
    assert abs(result.unobservable) == pytest.approx(np.array([[0, 1, 0]]), abs=1e-6)
    assert result.lever_arm == pytest.approx([0.15, -0.07, -0.2], abs=1e-6 + noise)
    assert result.translation == pytest.approx(TRANSLATION + np.array([0, 0, 0.03]), abs=1e-6 + 1.5 * noise)
    assert degrees_off(result) < 1e-6 + 50 * noise
    assert np.linalg.det(result.rotation) == pytest.approx(1)


def test_a_perfect_circle_cannot_tell_a_forward_lever_from_a_turn():
    angles = np.linspace(0, 6, 40)
    given = on_the_floor(
        2 * np.column_stack([np.cos(angles), np.sin(angles)]), angles + np.pi / 2, np.random.default_rng(0)
    )
    assert len(self_calibrate(*given).unobservable) == 2


@pytest.mark.parametrize("noise", [0.0, 0.02])
@pytest.mark.parametrize("swerve", [0.0, 2.0])
def test_a_straight_drive_is_refused(noise, swerve):
    rng = np.random.default_rng(0)
    given = on_the_floor(np.linspace([0, 0], [4, 1], 40), swerve * rng.uniform(-1, 1, 40), rng, noise)
    with pytest.raises(ValueError, match=r"straight line.*drive a loop"):
        self_calibrate(*given)


def test_bad_arguments_are_named():
    positions, rotations, translations = diverse(np.random.default_rng(0))
    with pytest.raises(ValueError, match="3 poses are too few"):
        self_calibrate(positions[:3], rotations[:3], translations[:3])
    with pytest.raises(ValueError, match="must be rotation matrices"):
        self_calibrate(positions, 2 * rotations, translations)
    with pytest.raises(ValueError, match="straight line"):
        self_calibrate(0 * positions, rotations[[0] * 40], 0 * translations)
