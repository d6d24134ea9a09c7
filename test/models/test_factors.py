"""Every kind of factor against finite differences."""

import numpy as np
import pytest
from derivatives import numerical, subclasses

from hybridloc_ros.core.factors import FIXED, MAP, Factor, Frames
from hybridloc_ros.core.terms import BODY, Term
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, exps
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.models.angle import AngleObservation, AzimuthFactor, ElevationFactor, PlanarAzimuthFactor
from hybridloc_ros.models.marker import MarkerFactor, MarkerObservation, OrientationFactor
from hybridloc_ros.models.neighbour import (
    NeighbourMarkerFactor,
    NeighbourObservation,
    NeighbourOrientationFactor,
    NeighbourRangeFactor,
    NeighbourState,
)
from hybridloc_ros.models.range import RangeFactor, RangeObservation
from hybridloc_ros.models.range_difference import DifferenceFactor, DifferenceObservation
from hybridloc_ros.site.description import Camera, Marker

COUNT = 8


def somewhere(rng, spread=3.0):
    return Pose().plus(rng.normal(0, [spread] * 3 + [0.8] * 3))


def ranged(rng, observer, target):
    lever, point = rng.normal(0, 0.3, (2, 3))
    distance = np.linalg.norm(target.apply(point) - observer.apply(lever))
    return RangeObservation(0.0, 0, FIXED, "tag", "A", lever, point, distance, 0.1)


def differenced(rng, observer, target):
    lever, first, second = rng.normal(0, [[0.3], [3], [3]], (3, 3))
    near, far = (np.linalg.norm(end - observer.apply(lever)) for end in (target.apply(first), second))
    return DifferenceObservation(0.0, 0, FIXED, "tag", ("A", "B"), lever, (first, second), near - far, 0.1)


def sighted(rng, observer, target):
    mount, marker = somewhere(rng, 0.3), somewhere(rng, 0.3)
    seen = (observer @ mount).inverse() @ target @ marker
    sighting = Sighting("7", seen.position, seen.rotation)
    return MarkerObservation(
        0.0, 0, FIXED, "eye", Camera(mount), mount, Marker(marker.position, marker.rotation), sighting
    )


def angled(rng, observer, target):
    (lever, point), array, on_beacon = rng.normal(0, 0.3, (2, 3)), somewhere(rng).rotation, rng.random() < 0.5
    ray = target.apply(point) - observer.apply(lever)
    x, y, z = (-ray @ target.rotation if on_beacon else ray @ observer.rotation) @ array
    angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    return AngleObservation(0.0, 0, FIXED, "tag", "A", lever, point, on_beacon, array, *angles, 0.1, False)


FLAWLESS = {
    AzimuthFactor: angled,
    PlanarAzimuthFactor: angled,
    ElevationFactor: angled,
    RangeFactor: ranged,
    DifferenceFactor: differenced,
    MarkerFactor: sighted,
    OrientationFactor: sighted,
}
ACROSS = [NeighbourRangeFactor, NeighbourMarkerFactor, NeighbourOrientationFactor]
each_kind = pytest.mark.parametrize("kind", FLAWLESS, ids=lambda kind: kind.__name__)


def case(kind, rng, *, fixed=False):
    """Return flawless observations, how many biases they have, and the observers' and targets' poses (n, 6)."""
    pairs = [(somewhere(rng), Pose() if fixed else somewhere(rng)) for _ in range(COUNT)]
    observations = [FLAWLESS[kind](rng, *pair) for pair in pairs]
    poses = np.array([[pose.minus(Pose()) for pose in pair] for pair in pairs])
    return observations, sum(len(v.sigmas) for v in kind.variables(observations[0])), *poses.swapaxes(0, 1)


def frames(poses):
    return Frames(poses[:, :3], exps(poses[:, 3:]))


def test_every_kind_is_listed_here():
    kinds = {kind for kind in subclasses(Factor) if not kind.__name__.startswith("_")}
    assert kinds == {*FLAWLESS, *ACROSS}


@each_kind
@pytest.mark.parametrize("fixed", [False, True])
def test_flawless_measurements_leave_no_residual(kind, fixed):
    observations, own, observers, targets = case(kind, np.random.default_rng(0), fixed=fixed)
    factor = kind(observations)
    linear = factor.linearize(frames(observers), MAP if fixed else frames(targets), np.zeros((COUNT, own)))
    assert linear.residuals.shape == factor.sigmas.shape == (COUNT, len(kind.rows))
    assert linear.residuals == pytest.approx(0, abs=1e-8)


@each_kind
def test_derivatives_by_both_poses_and_the_biases(kind):
    rng = np.random.default_rng(1)
    observations, own, observers, targets = case(kind, rng)
    values = np.hstack([observers, targets, np.zeros((COUNT, own))])
    values += rng.normal(0, 0.04, values.shape)

    def linearize(values):
        return kind(observations).linearize(frames(values[:, :6]), frames(values[:, 6:12]), values[:, 12:])

    expected = numerical(lambda values: linearize(values).residuals, values, [3, 9])
    assert np.concatenate(linearize(values)[1:], axis=2) == pytest.approx(expected, abs=2e-6)


@each_kind
@pytest.mark.parametrize(("lag", "tolerance"), [(0.0, 2e-6), (-0.03, 0.02)])
def test_derivatives_by_the_states_at_the_knot(kind, lag, tolerance):
    """The move from the knot to the stamp is taken as small, so away from the knot they are only close."""
    rng = np.random.default_rng(2)
    observations, own, *poses = case(kind, rng)
    term = Term(kind(observations), observations, np.ones(COUNT), np.full(COUNT, lag))
    term.two_bodies = True
    term.observer_rates, term.target_rates = rng.normal(0, 0.2, (2, COUNT, 6))
    bodies = [np.hstack([pose, rng.normal(0, 0.2, (COUNT, 6)), np.zeros((COUNT, 1))]) for pose in poses]
    values = np.hstack([rng.normal(0, 0.02, (COUNT, own)), *bodies])
    expected = numerical(lambda values: term.linearize(values)[0], values, [own + 3, own + BODY + 3])
    assert term.linearize(values)[1] == pytest.approx(expected, abs=tolerance * abs(expected).max())


@pytest.mark.parametrize("kind", ACROSS, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("seen", [False, True])
def test_with_a_neighbour_at_either_end(kind, seen):
    rng = np.random.default_rng(3)
    inner, own, *poses = case(kind.kind, rng)
    ours, theirs = poses[::-1] if seen else poses
    roots = rng.normal(0, 0.05, (COUNT, 6, 12))
    states = [
        NeighbourState("n", 0.0, Pose().plus(p), None, r, oriented=True)
        for p, r in zip(theirs, roots, strict=True)
    ]
    factor = kind(
        [
            NeighbourObservation.of(o, 0, s, seen=seen, planar=False)
            for o, s in zip(inner, states, strict=True)
        ]
    )
    values = np.hstack([ours, np.zeros((COUNT, own + 12))])

    def linearize(values):
        return factor.linearize(frames(values[:, :6]), MAP, values[:, 6:])

    assert linearize(values).residuals == pytest.approx(0, abs=1e-8)
    values[:, :-12] += rng.normal(
        0, 0.04, (COUNT, 6 + own)
    )  # the filter keeps the neighbour's errors at zero
    linear, expected = linearize(values), numerical(lambda values: linearize(values).residuals, values, [3])
    assert np.concatenate([linear.by_observer, linear.by_own], axis=2) == pytest.approx(expected, abs=2e-6)

    def with_error(errors):
        moved = [
            Pose().plus(p).plus(r @ e).minus(Pose()) for p, r, e in zip(theirs, roots, errors, strict=True)
        ]
        ends = frames(values[:, :6]), frames(np.array(moved))
        return kind.kind(inner).linearize(*(ends[::-1] if seen else ends), values[:, 6:-12]).residuals

    assert linear.by_own[:, :, -12:] == pytest.approx(numerical(with_error, values[:, -12:], []), abs=2e-6)


def test_a_stamp_before_the_knot_is_reached_along_the_twist():
    observation = RangeObservation(0.0, 0, FIXED, "tag", "A", np.array([1.0, 0, 0]), np.zeros(3), 0.0, 0.1)
    term = Term.of(RangeFactor, [observation], np.ones(1), np.array([-0.1]))
    values = np.array([[0.0] * 5 + [3, 4, 0, 0, 0, 0] + [2, 0, 0, 0, 0, 1] + [0]])
    sensor = np.array([2.8, 4, 0]) + exp(np.array([0, 0, -0.1]))[:, 0]
    assert term.linearize(values)[0].item() == pytest.approx(np.linalg.norm(sensor))
