"""What must hold of tracking for any rates, gaps and stops."""

import math
from dataclasses import replace

import numpy as np
import pytest
from runs import IMU, RADIO, loop, run
from scenes import errors, positions, track

from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import about_z
from hybridloc_ros.localization.filter.bank import Bank
from hybridloc_ros.localization.filter.tracker import DIVERGED, Tracker
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Range
from hybridloc_ros.simulation.client import feed, localizer_of
from hybridloc_ros.simulation.loops import EASING, paced
from hybridloc_ros.site.description import Beacon

hypothesis = pytest.importorskip("hypothesis", reason="needs `pip install hypothesis`")
given, example, st = hypothesis.given, hypothesis.example, hypothesis.strategies


def examples(count):
    """Shrinking a failure would take minutes, so it is reported as it was drawn."""
    return hypothesis.settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.explicit, hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )


def robots(rates):
    """Draw the arguments of `run`."""
    return st.fixed_dictionaries(
        {
            "radio": st.builds(
                replace, st.just(RADIO), rate=st.sampled_from(rates), busy=st.sampled_from([1, 0])
            ),
            "wheels": st.sampled_from([10, 0, 2, 25]),
            "imu": st.sampled_from([None, IMU]),
            "planar": st.booleans(),
            "seed": st.integers(0, 1000),
        }
    )


BRISK = robots([5, 2, 10])
PLAIN = {"radio": RADIO, "wheels": 10, "imu": None, "planar": True, "seed": 1}


def short_run(robot):
    return run(loop(robot["seed"]), 5, **robot)


def assert_same(estimates, expected, tolerance=1e-4):
    assert len(expected) > 30
    assert [e.status for e in estimates] == [e.status for e in expected]
    np.testing.assert_allclose(positions(estimates), positions(expected), atol=tolerance, rtol=0)
    spreads = [[e.covariance[:3, :3].trace() for e in each] for each in (estimates, expected)]
    np.testing.assert_allclose(*spreads, rtol=100 * tolerance)


@examples(12)
@given(
    robots([1, 1 / 16, 0.3, 5, 30]),
    st.tuples(st.floats(0, 12), st.floats(0, 40)),
    st.tuples(st.floats(0, 12), st.floats(EASING, 30)),
    st.booleans(),
)
@example(PLAIN | {"radio": replace(RADIO, rate=250), "imu": replace(IMU, rate=400)}, (1, 1), (1, 2), True)
def test_poses_are_finite_and_covariances_positive_definite(robot, gap, stop, all_silent):
    rate, (start, length) = robot["radio"].rate, gap
    seconds = min(start + length + 4 + 2 / rate, 800 / rate)
    scene = run(paced(loop(robot["seed"]), [(stop[0], 0), (sum(stop), 1)]), seconds, **robot)
    messages = [
        m
        for m in scene.messages
        if not (start < m.time < start + length and (all_silent or isinstance(m, Range)))
    ]
    tracker = Tracker(Scene(scene.site))
    estimates = list(replay(tracker, messages))
    assert DIVERGED not in tracker.scene.problems.counts
    assert estimates or rate < 1
    free = [0, 1, 5] if robot["planar"] else range(6)
    for e in estimates:
        assert np.isfinite([*e.position, *e.orientation, *e.covariance.ravel()]).all()
        assert e.twist is None or np.isfinite([*e.twist, *e.twist_covariance.ravel()]).all()
        np.testing.assert_allclose(e.covariance, e.covariance.T, atol=1e-8)
        assert np.linalg.eigvalsh(e.covariance[np.ix_(free, free)])[0] > 0


@examples(5)
@given(BRISK, st.integers(-(10**6), 10**6))
def test_a_shift_of_the_clock_by_whole_periods_changes_nothing(robot, periods):
    scene = short_run(robot)
    expected = track(scene.site, scene.messages)
    for shift in (0.1, 1e9, periods / 10):
        assert_same(track(scene.site, [replace(m, time=m.time + shift) for m in scene.messages]), expected)


def with_the_site_moved(robot, move):
    """Return the estimates on a moved site, moved back; and those on the site itself."""
    scene = short_run(robot)
    beacons = {name: Beacon(move.apply(beacon.position)) for name, beacon in scene.site.beacons.items()}
    moved = track(replace(scene.site, beacons=beacons), scene.messages)
    back = [replace(estimate, pose=move.inverse() @ estimate.pose) for estimate in moved]
    return back, track(scene.site, scene.messages)


@examples(5)
@given(BRISK, st.floats(-1e5, 1e5), st.floats(10, 1e5))
def test_a_shift_of_the_site_shifts_the_track(robot, x, y):
    assert_same(*with_the_site_moved(robot, Pose(np.array([x, y, 0]))))


@examples(4)
@given(BRISK, st.floats(0.1, math.tau - 0.1))
def test_a_turn_of_the_site_turns_the_track(robot, angle):
    robot |= {"imu": None, "wheels": robot["wheels"] * robot["planar"]}
    assert_same(*with_the_site_moved(robot, Pose(np.zeros(3), about_z(angle))))


@examples(3)
@given(BRISK, st.floats(0.1, math.tau - 0.1))
def test_a_turn_of_the_site_turns_the_track_of_a_robot_whose_attitude_is_searched(robot, angle):
    """The search starts from the map's axes, which leaves a trace of under half a standard deviation."""
    robot |= {"imu": IMU} if robot["planar"] or not robot["wheels"] else {}
    back, expected = with_the_site_moved(robot, Pose(np.zeros(3), about_z(angle)))
    gaps = np.linalg.norm(positions(back) - positions(expected), axis=1)
    assert (gaps < np.sqrt([e.covariance[:3, :3].trace() for e in expected]) / 2).all()


@examples(5)
@given(BRISK, st.permutations("hgfedcba"))
def test_renaming_and_reordering_the_beacons_changes_nothing(robot, letters):
    scene = short_run(robot)
    names = dict(zip(scene.site.beacons, letters, strict=True))
    beacons = dict(sorted((names[name], beacon) for name, beacon in scene.site.beacons.items()))
    renamed = [replace(m, beacon=names[m.beacon]) if isinstance(m, Range) else m for m in scene.messages]
    assert_same(track(replace(scene.site, beacons=beacons), renamed), track(scene.site, scene.messages))


def answers(scene, questions):
    """Ask at each whole second. Before that, ask each question: when, and for how much later."""
    localizer, found, questions = localizer_of(scene.site), [], sorted(questions, reverse=True)
    for m in scene.messages:
        if m.time > len(found) + 1:
            found.append(localizer.estimate(len(found) + 1))
        feed(localizer, m)
        while questions and questions[-1][0] <= m.time:
            localizer.estimate(m.time + questions.pop()[1])
    return [*found, localizer.estimate(5)], localizer.warnings


@examples(6)
@given(BRISK, st.lists(st.tuples(st.floats(0, 5), st.floats(-1.9, 5)), min_size=3, max_size=8))
@example(PLAIN, [(0, 3), (1.3, 3), (2.5, 300), (3.1, 1e9)])
def test_asking_for_an_estimate_changes_no_other(robot, questions):
    scene = short_run(robot)
    (asked, warnings), (expected, usual) = answers(scene, questions), answers(scene, [])
    assert warnings == usual
    for estimate, other in zip(asked, expected, strict=True):
        assert estimate.status == other.status
        np.testing.assert_array_equal(estimate.position, other.position)
        np.testing.assert_array_equal(estimate.covariance, other.covariance)


@pytest.mark.parametrize("time", [3.05, 3.02], ids=["at a knot", "between knots"])
def test_numbers_that_turn_nan_give_no_pose_then_a_warning_and_a_fresh_start(monkeypatch, time):
    step = Bank.step

    def poisoned(bank, before, knot):
        state = step(bank, before, knot)
        if knot == 30:
            state.hypotheses[0].gaussian.mean[1:] = np.nan
        return state

    monkeypatch.setattr(Bank, "step", poisoned)
    scene = run(loop(), 6)
    localizer = localizer_of(scene.site)
    for m in scene.messages:
        if m.time <= time:
            feed(localizer, m)
    assert localizer.estimate(2.95).status == "ok"
    assert localizer.estimate(time) is None
    for m in scene.messages:
        if m.time > time:
            feed(localizer, m)
    assert list(localizer.warnings) == [DIVERGED]
    assert localizer.estimate(6).status == "ok"
    assert errors(scene, [localizer.estimate(6)]) < 0.2
