import numpy as np
import pytest

from hybridloc_ros import floris, floris_batch
from hybridloc_ros.simulation.paper import source_problem, stacked
from hybridloc_ros.solvers import uncertainty

CEILING = np.array([[0, 0, 2.5], [6, 0, 2.5], [6, 4, 2.5], [0, 4, 2.5], [3, 2, 2.5]])
ROBOT = np.array([2.0, 1.0, 0.3])


def ranges_to(beacons, position=ROBOT):
    return np.linalg.norm(beacons - position, axis=1)


def toward(markers, position=ROBOT):
    return (position - markers) / ranges_to(markers, position)[:, None]


@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_exact_and_certified_on_clean_data(dimension):
    rng = np.random.default_rng(dimension)
    for _ in range(20):
        problem = source_problem(rng, dimension, 0.0)
        fix = floris(*problem.measurements)
        assert fix.position == pytest.approx(problem.truth, abs=1e-7)
        assert (fix.status, fix.certified, fix.tight) == ("ok", True, True)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("sigmas", [{}, {"range_sigmas": 0.1, "bearing_sigmas": 0.2}])
def test_small_form_agrees_with_the_literal_sdp(dimension, reduced, sigmas):
    rng = np.random.default_rng(1)
    tight = set()
    for eta in [0.01, 0.1, 0.4, 0.4] * 6:
        problem = source_problem(rng, dimension, eta, 6, 2)
        small = floris(*problem.measurements, refine=False, reduced=reduced, **sigmas)
        literal = floris(*problem.measurements, refine=False, reduced=reduced, solver="sdp", **sigmas)
        assert small.position == pytest.approx(literal.position, abs=1e-3)
        assert literal.tight or not small.tight
        tight.add(small.tight)
    assert tight == {True, False}


@pytest.mark.parametrize(
    ("dimension", "eta", "reference"),
    [(2, 0.01, 0.0035), (2, 0.2, 0.073), (3, 0.001, 0.00056), (3, 0.1, 0.057)],
)
def test_error_matches_the_reference(dimension, eta, reference):
    rng = np.random.default_rng(2)
    problems = [source_problem(rng, dimension, eta) for _ in range(1000)]
    errors = np.array([floris(*p.measurements).position - p.truth for p in problems])
    assert np.sqrt((errors**2).sum(axis=1).mean()) == pytest.approx(reference, rel=0.1)


def test_a_certified_fix_beats_every_point_of_a_grid():
    rng = np.random.default_rng(3)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 2, 150)] * 2), axis=-1).reshape(-1, 2)
    verdicts = set()
    for _ in range(60):
        problem = source_problem(rng, 2, 0.3, 4, 0)
        fix = floris(problem.beacons, problem.ranges)
        points = np.vstack([fix.position, grid])[:, None]
        costs = ((np.linalg.norm(points - problem.beacons, axis=2) - problem.ranges) ** 2).sum(axis=1)
        assert costs.argmin() == 0 or not fix.certified
        verdicts.add(fix.certified)
    assert verdicts == {True, False}


def test_covariance_holds_the_truth_95_times_in_100():
    rng = np.random.default_rng(4)
    markers = np.array([[0, 2, 1.0], [5, 4, 1]])
    inside = []
    for _ in range(400):
        ranges = ranges_to(CEILING) + rng.normal(0, 0.02, 5)
        bearings = toward(markers) + rng.normal(0, 0.01, (2, 3))
        fix = floris(CEILING, ranges, markers, bearings, range_sigmas=0.02, bearing_sigmas=0.01)
        error = fix.position - ROBOT
        inside.append(error @ np.linalg.solve(fix.covariance, error) < 7.81)
    assert 0.92 < np.mean(inside) < 0.98


def test_ceiling_beacons_give_the_lower_solution_and_name_its_mirror():
    rng = np.random.default_rng(5)
    for _ in range(30):
        fix = floris(CEILING, ranges_to(CEILING) + rng.normal(0, 0.01, 5), range_sigmas=0.01)
        assert fix.status == "mirror"
        assert fix.position == pytest.approx(ROBOT, abs=0.05)
        assert fix.alternative == pytest.approx([2, 1, 4.7], abs=0.05)
        assert fix.covariance[2, 2] > 4


@pytest.mark.parametrize(("floor", "height"), [(0.0, 0.3), (2.6, 4.7)])
def test_bounds_pick_the_side(floor, height):
    fix = floris(CEILING, ranges_to(CEILING), range_sigmas=0.01, bounds=[[0, 0, floor], [6, 4, floor + 2.4]])
    assert (fix.status, fix.certified) == ("ok", True)
    assert fix.position == pytest.approx([2, 1, height], abs=1e-6)
    assert fix.covariance[2, 2] < 0.01**2


def test_one_bearing_makes_two_ranges_enough():
    markers = np.array([[0, 2, 1.0]])
    fix = floris(CEILING[:2], ranges_to(CEILING[:2]), markers, toward(markers))
    assert fix.status == "ok"
    assert fix.position == pytest.approx(ROBOT, abs=1e-6)


def test_a_line_through_one_sphere_is_ambiguous():
    fix = floris([[5, 0]], [2], [[0, 0]], [[1, 0]], range_sigmas=0.01, bearing_sigmas=0.01)
    assert fix.status == "mirror"
    assert sorted([fix.position[0], fix.alternative[0]]) == pytest.approx([3, 7])


def test_bearings_alone_triangulate():
    assert floris([], [], CEILING[:2], toward(CEILING[:2])).position == pytest.approx(ROBOT)


def test_in_the_beacons_plane_the_height_is_loose_but_bounded():
    fix = floris(CEILING, ranges_to(CEILING, [2, 1, 2.5]), range_sigmas=0.02)
    assert fix.position == pytest.approx([2, 1, 2.5], abs=0.01)
    assert 0.1 < np.sqrt(fix.covariance[2, 2]) < 0.6


@pytest.mark.parametrize("sigmas", [None, 0.01])
@pytest.mark.parametrize(
    ("beacons", "status"),
    [
        (CEILING[:2], "too_few"),
        (np.array([[x, 0, 2.5] for x in range(3)]), "collinear"),
        (np.array([[x, x, 2.5] for x in range(5)]), "collinear"),
        (np.zeros((4, 3)), "collinear"),
    ],
)
def test_poor_geometry_is_never_a_confident_point(beacons, status, sigmas):
    fix = floris(beacons, ranges_to(beacons), range_sigmas=sigmas)
    assert (fix.status, fix.certified) == (status, False)
    assert np.isfinite(fix.position).all()
    assert np.linalg.eigvalsh(fix.covariance)[0] > 1


def test_a_position_exactly_on_a_beacon():
    beacons = np.vstack([CEILING, ROBOT])
    assert floris(beacons, ranges_to(beacons)).position == pytest.approx(ROBOT, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ranges": [1, 2]}, r"ranges must have shape \(5,\)"),
        ({"ranges": [1, 2, 3, 4, np.nan]}, "ranges holds NaN"),
        ({"ranges": [1, 2, 3, 4, -1]}, "negative"),
        ({"range_sigmas": 0}, "range_sigmas must be positive"),
        ({"markers": [[0, 0]], "bearings": [[1, 0]]}, "markers must have shape"),
        ({"markers": [[0, 0, 0]], "bearings": [[0, 0, 0]]}, "zero vectors"),
        ({"markers": [[0, 0, 0]], "bearings": [[1, 0, 0]], "range_sigmas": 1}, "both"),
        ({"solver": "lm"}, "'newton' or 'sdp'"),
        ({"beacons": [], "ranges": []}, "no beacons and no markers"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        floris(**{"beacons": CEILING, "ranges": ranges_to(CEILING)} | changes)


@pytest.mark.parametrize("beacon", range(5))
def test_ranges_that_contradict_each_other_are_a_conflict_that_the_covariance_admits(beacon):
    ranges = ranges_to(CEILING) + 2.0 * (np.arange(5) == beacon)
    arguments = {"range_sigmas": 0.02, "bounds": [[0, 0, 0], [6, 4, 2.4]]}
    fix = floris(CEILING, ranges, **arguments)
    error = fix.position - ROBOT
    assert (fix.status, fix.alternative) == ("conflict", None)
    assert np.linalg.norm(error) > 0.3
    assert error @ np.linalg.solve(fix.covariance, error) < 7.81

    fixes = floris_batch(CEILING, [ranges_to(CEILING), ranges], **arguments)
    assert fixes.statuses.tolist() == ["ok", "conflict"]
    assert fixes.covariances[1] == pytest.approx(fix.covariance, rel=1e-4, abs=1e-6)
    assert fixes.covariances[0].trace() < 0.01
    assert floris(CEILING, ranges).status != "conflict"


def test_noise_of_the_stated_size_is_hardly_ever_a_conflict():
    ranges = np.random.default_rng(6).normal(ranges_to(CEILING), 0.02, (4000, 5))
    assert (floris_batch(CEILING, ranges, range_sigmas=0.02).statuses == "conflict").sum() <= 2
    assert (floris_batch(CEILING, ranges, range_sigmas=0.002).statuses == "conflict").mean() > 0.85


@pytest.mark.parametrize(("dimension", "ranges", "bearings"), [(2, 3, 0), (2, 2, 1), (3, 4, 1), (3, 8, 4)])
def test_where_a_rival_is_proven_absent_a_search_finds_none(dimension, ranges, bearings, monkeypatch):
    rng = np.random.default_rng(7)
    batch = stacked([source_problem(rng, dimension, 0.1, ranges, bearings) for _ in range(1000)])
    statuses = floris_batch(*batch.measurements).statuses
    monkeypatch.setattr(uncertainty, "_has_no_rival", lambda *_: False)
    assert floris_batch(*batch.measurements).statuses.tolist() == statuses.tolist()
