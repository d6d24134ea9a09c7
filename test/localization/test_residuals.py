import numpy as np
import pytest

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, exps, log
from hybridloc_ros.localization.residuals import evaluate, rows_of, table
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.tracking.motion import SIZE, States, advance, free_states
from hybridloc_ros.measurements import Odometry, Range
from hybridloc_ros.simulation.convoy import convoy


def slopes(function, size):
    return np.stack([(function(step) - function(-step)) / 2e-6 for step in 1e-6 * np.eye(size)], axis=-1)


def test_measurement_jacobians_match_finite_differences():
    rng, (leader, second, _) = np.random.default_rng(0), convoy()
    scene = Scene(leader.site)
    seen = [m for m in second.measurements(0.3) if not isinstance(m, Odometry)] + [
        Range(0, "listener2", "listener1", 1.0)
    ]
    rows = table(
        row
        for m in seen
        for observation in scene.observations(m)
        for row in rows_of(observation, scene.biases)
    )
    assert {(True, 0), (True, 1), (False, 1)} == set(zip(rows["angular"], rows["finite"], strict=True))
    observer, target = (room.path(0).plus(rng.normal(0, 0.05, 6)) for room in (second, leader))
    biases = rng.normal(0, 0.05, len(scene.biases.sigmas))

    def at(a=observer, b=target, biases=biases):
        return evaluate(rows, (a.position, a.rotation), (b.position, b.rotation), biases)

    assert at().by_observer == pytest.approx(slopes(lambda s: at(a=observer.plus(s)).errors, 6), abs=1e-6)
    assert at().by_target == pytest.approx(slopes(lambda s: at(b=target.plus(s)).errors, 6), abs=1e-6)
    by_slot = np.take_along_axis(
        slopes(lambda s: at(biases=biases + s).errors, len(biases)), rows["slots"], axis=1
    )
    assert at().by_bias == pytest.approx(by_slot, abs=1e-6)


@pytest.mark.parametrize("odometry", [[np.nan] * 6, [0.05, 0.01, 0, 0, 0, 0.03]])
def test_motion_jacobians_match_finite_differences(odometry):
    rng = np.random.default_rng(0)
    states = States(
        rng.normal(size=(1, 3)), exps(rng.normal(0, 0.1, (1, 3))), rng.normal(0, 0.3, (1, 6)), np.ones(1)
    )

    def moved(step=np.zeros(SIZE), biases=np.zeros(4)):  # noqa: B008
        return advance(
            states.plus(step[None]),
            np.array([odometry]),
            biases[None],
            np.ones((1, 6)),
            free_states(planar=False),
        )

    # The turn within one step is taken as small.
    assert moved().by_state == pytest.approx(
        slopes(lambda s: moved().states.steps_to(moved(s).states), SIZE), abs=5e-3
    )
    assert moved().by_bias == pytest.approx(
        slopes(lambda s: moved().states.steps_to(moved(biases=s).states), 4), abs=5e-3
    )


@pytest.mark.parametrize("angle", [0, 1e-10, 1.0, np.pi - 1e-5, np.pi])
def test_log_undoes_exp(angle):
    vector = angle * np.array([2, -1, 2]) / 3
    assert exp(log(exp(vector))) == pytest.approx(exps(vector[None])[0], abs=1e-7)
    assert exp(vector) == pytest.approx(
        Pose.of([0, 0, 0], [*vector * np.sinc(angle / 2 / np.pi) / 2, np.cos(angle / 2)]).rotation
    )
