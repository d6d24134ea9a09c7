"""One position from ranges alone: SR-LS and SLNN."""

import numpy as np
from numpy.typing import ArrayLike

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.geometry.linear import dots
from hybridloc_ros.solvers.checks import checked, checked_ranges
from hybridloc_ros.solvers.convex import import_cvxpy, solve_program


def sr_ls(beacons: ArrayLike, ranges: ArrayLike) -> Array:
    """Return the (n,) global minimum of sum (|x - a|^2 - d^2)^2, as Beck, Stoica and Li find it.

    With q for |x|^2 the cost is a linear least squares under one quadratic constraint, whose multiplier is
    the root of a falling function. Of two mirror images this returns the lower.
    """
    beacons, ranges, origin, scale = _normalized(beacons, ranges)
    targets = dots(beacons, beacons) - ranges**2
    # About the beacons' centroid and along their principal axes, the normal equations are diagonal.
    moments, axes = np.linalg.eigh(4 * beacons.T @ beacons)
    axes[:, 0] *= -1 if axes[-1, 0] > 0 else 1
    pulls = 2 * targets @ beacons @ axes

    def solution(shift: float) -> tuple[Array, float]:
        """Return x and q - |x|^2 for the multiplier that is `shift` above its least value."""
        position = pulls / (moments - moments[0] + shift)
        return position, (shift - moments[0]) / (2 * len(ranges)) - targets.mean() - position @ position

    low, high = 1e-9, 1e9
    for _ in range(60):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if solution(middle)[1] < 0 else (low, middle)
    position, slack = solution(high)
    if high < 2e-9:  # no root, as with coplanar beacons: the weakest axis takes up the slack
        position[0] = np.sqrt(position[0] ** 2 + slack)
    return np.asarray(origin + scale * axes @ position)


def slnn(beacons: ArrayLike, ranges: ArrayLike) -> Array:
    """Return the (n,) position by the nuclear-norm relaxation of Oguz-Ekim et al.

    The unknowns are the unit vectors U from the beacons to the position. Turning them all by the best
    orthogonal matrix leaves a nuclear norm, which is concave in their Gram matrix W = U U'.
    """
    cvxpy = import_cvxpy("SLNN")
    beacons, ranges, origin, scale = _normalized(beacons, ranges)
    count, n = beacons.shape
    levers = ranges[:, None] * beacons
    gram, root = cvxpy.Variable((count, count), PSD=True), cvxpy.Variable((n, n), symmetric=True)
    constraints = [
        cvxpy.diag(gram) == 1,
        cvxpy.bmat([[levers.T @ gram @ levers, root], [root, np.eye(n)]]) >> 0,
    ]
    solve_program(
        cvxpy.Problem(cvxpy.Maximize(2 * cvxpy.trace(root) + ranges @ gram @ ranges / count), constraints)
    )

    values, vectors = np.linalg.eigh(gram.value)
    units = vectors[:, -n:] * np.sqrt(np.maximum(values[-n:], 0))
    units /= np.maximum(np.linalg.norm(units, axis=1, keepdims=True), 1e-12)
    left, strengths, right = np.linalg.svd(units.T @ levers)
    turned = -ranges @ units @ left / count
    if strengths[-1] <= 1e-9 * strengths[0] and turned[-1] * right[-1, -1] > 0:
        turned[-1] *= -1  # coplanar beacons leave a reflection open: take the lower side
    return np.asarray(origin + scale * turned @ right)


def _normalized(beacons: ArrayLike, ranges: ArrayLike) -> tuple[Array, Array, Array, float]:
    """Check the arguments; return them about the beacons' centroid at unit size, with that origin and size."""
    beacons = checked("beacons", beacons, None, None)
    if len(beacons) < max(beacons.shape[1], 1):
        raise InputError("beacons are too few: give at least as many as a position has coordinates")
    ranges, origin = checked_ranges(ranges, len(beacons)), beacons.mean(axis=0)
    scale = float(max(ranges.max(), np.ptp(beacons, axis=0).max())) or 1.0
    return (beacons - origin) / scale, ranges / scale, origin, scale
