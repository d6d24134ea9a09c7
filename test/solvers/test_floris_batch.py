from dataclasses import replace

import numpy as np
import pytest

from hybridloc_ros import floris, floris_batch
from hybridloc_ros.simulation.paper import CEILING_BEACONS, source_problem, stacked
from hybridloc_ros.solvers import uncertainty


def problems(dimension, eta, beacon_count, marker_count, count=60):
    rng = np.random.default_rng(0)
    return [source_problem(rng, dimension, eta, beacon_count, marker_count) for _ in range(count)]


@pytest.mark.parametrize(
    "shape", [(3, 0.05, 8, 4), (3, 0.2, 5, 0), (2, 0.3, 2, 1), (3, 0.1, 0, 3), (3, 0.1, 2, 0)]
)
@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False}, {"range_sigmas": 0.05, "bearing_sigmas": 0.1, "bounds": [[0, 0, 0], [1, 1, 1]]}],
)
def test_a_batch_is_its_problems_one_by_one(shape, options):
    if "bounds" in options:
        options = options | {"bounds": np.array(options["bounds"])[:, : shape[0]]}
    each = problems(*shape)
    fixes = floris_batch(*stacked(each).measurements, **options)
    for k, problem in enumerate(each):
        fix = floris(*problem.measurements, **options)
        assert (fix.status, fix.certified, fix.tight) == (
            fixes.statuses[k],
            fixes.certified[k],
            fixes.tight[k],
        )
        assert (fix.alternative is None) == np.isnan(fixes.alternatives[k]).all()
        if fix.status in ("ok", "mirror"):
            assert fix.position == pytest.approx(fixes.positions[k], abs=1e-6)
            assert fix.covariance == pytest.approx(fixes.covariances[k], rel=1e-3, abs=1e-8)


def test_beacons_and_sigmas_may_be_shared_or_given_for_each():
    truth = np.random.default_rng(1).uniform([1, 1, 0], [7, 5, 1], (6, 3))
    ranges, sigmas = np.linalg.norm(truth[:, None] - CEILING_BEACONS, axis=2), np.linspace(0.01, 0.06, 6)
    shared = floris_batch(CEILING_BEACONS, ranges, range_sigmas=sigmas)
    each = floris_batch([CEILING_BEACONS] * 6, ranges, range_sigmas=[sigmas] * 6)
    assert shared.positions == pytest.approx(truth, abs=1e-6)
    assert shared.covariances == pytest.approx(each.covariances)
    assert set(shared.statuses) == {"mirror"}


@pytest.mark.parametrize("shape", [(3, 0.05, 4, 2), (2, 0.05, 2, 2), (2, 0.02, 3, 0), (3, 0.1, 3, 2)])
def test_the_proof_of_no_rival_never_hides_one(shape, monkeypatch):
    measurements = stacked(problems(*shape, count=2000)).measurements
    with_proof = floris_batch(*measurements).statuses
    monkeypatch.setattr(uncertainty, "_has_no_rival", lambda *_: False)
    assert list(with_proof) == list(floris_batch(*measurements).statuses)
    assert {"ok", "mirror"} <= set(with_proof)


def test_a_fix_is_not_changed_by_reusing_its_arguments():
    (problem,) = problems(3, 0.05, 8, 4, count=1)
    expected, fix = floris(*problem.measurements).covariance, floris(*problem.measurements)
    for array in problem.measurements:
        array[:] = 3
    assert fix.covariance == pytest.approx(expected)


def test_a_fix_judges_a_position_put_in_its_place():
    (problem,) = problems(3, 0.01, 8, 4, count=1)
    fix = floris(*problem.measurements)
    other = replace(fix, position=fix.position + np.array([0.5, 0, 0]))
    assert (fix.certified, other.certified, other.status) == (True, False, "ok")
    assert other.covariance[0, 0] == pytest.approx(fix.covariance[0, 0] + 0.25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ranges": np.ones(6)}, "ranges must have a row for each problem"),
        ({"ranges": []}, "no problems"),
        ({"beacons": [CEILING_BEACONS] * 3}, "beacons must have shape"),
        ({"range_sigmas": np.ones((3, 6))}, "range_sigmas must have shape"),
        ({"markers": [[0, 0, 0]]}, "bearings must have shape"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        floris_batch(**{"beacons": CEILING_BEACONS, "ranges": np.ones((2, 6))} | changes)


@pytest.mark.parametrize("flatness", [1.0, 1e-2, 1e-5, 0.0])
def test_one_problem_and_a_batch_agree_though_they_solve_their_systems_differently(flatness):
    rng = np.random.default_rng(5)
    beacons, places = rng.random((20, 6, 3)) * [1, 1, flatness], rng.random((20, 1, 3))
    ranges = np.linalg.norm(places - beacons, axis=2) + rng.normal(0, 0.001, (20, 6))
    singly = [floris(*problem).position for problem in zip(beacons, abs(ranges), strict=True)]
    assert floris_batch(beacons, abs(ranges)).positions == pytest.approx(np.array(singly), abs=1e-6)
