"""Operations on 3 x 3 rotation matrices, for loops where scipy's `Rotation` costs too much a call."""

import math

import numpy as np

from hybridloc_ros.arrays import Array

IDENTITY = np.eye(3)
IDENTITY.flags.writeable = False
_FEW = 6  # up to this many rotations, a Python loop beats the calls into NumPy
_GENERATORS = -np.cross(IDENTITY[:, None], IDENTITY).reshape(3, 9)


def skew(vector: Array) -> Array:
    """Return the matrix that takes the cross product with `vector`."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def exp(vector: Array) -> Array:
    """Return the rotation about `vector` by its length, in radians."""
    return np.array(_exp(*vector.tolist())).reshape(3, 3)


def _exp(x: float, y: float, z: float) -> tuple[float, ...]:
    angle = math.sqrt(x * x + y * y + z * z) or 1e-300
    x, y, z = x / angle, y / angle, z / angle
    s, c = math.sin(angle), math.cos(angle)
    k = 1 - c
    return (
        c + k * x * x, k * x * y - s * z, k * x * z + s * y,
        k * x * y + s * z, c + k * y * y, k * y * z - s * x,
        k * x * z - s * y, k * y * z + s * x, c + k * z * z,
    )  # fmt: skip


def skews(vectors: Array) -> Array:
    """Return `skew` of each of many vectors (n, 3)."""
    return np.asarray(vectors @ _GENERATORS).reshape(-1, 3, 3)


def exps(vectors: Array) -> Array:
    """Return `exp` of each of many vectors (n, 3)."""
    if len(vectors) <= _FEW:
        return np.array([_exp(*vector) for vector in vectors.tolist()]).reshape(-1, 3, 3)
    generators = skews(vectors)
    halves = np.sqrt((vectors * vectors).sum(axis=1) + 1e-30)[:, None, None] / 2
    ratios = np.sin(halves) / halves
    return np.asarray(
        IDENTITY + ratios * (np.cos(halves) * generators + ratios / 2 * generators @ generators)
    )


def log(rotation: Array) -> Array:
    """Return a rotation's axis times its angle."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    x, y, z = (zy - yz) / 2, (xz - zx) / 2, (yx - xy) / 2
    sine, cosine = math.hypot(x, y, z), (xx + yy + zz - 1) / 2
    if sine > 1e-9 and cosine > -0.999:
        gain = math.atan2(sine, cosine) / sine
        return np.array((gain * x, gain * y, gain * z))
    axis = np.array((x, y, z))
    if cosine > 0:
        return axis
    # Near a half turn, the antisymmetric part fades and the symmetric part gives the axis.
    line = (rotation + rotation.T - 2 * cosine * IDENTITY)[np.argmax(np.diag(rotation))]
    return np.asarray(math.copysign(math.atan2(sine, cosine), line @ axis) * line / np.linalg.norm(line))


def logs(rotations: Array) -> Array:
    """Return `log` of each of many rotations (n, 3, 3)."""
    if len(rotations) <= _FEW:
        return np.array([log(rotation) for rotation in rotations]).reshape(-1, 3)
    axes = rotations.reshape(-1, 9) @ _GENERATORS.T / 2
    sines, cosines = np.sqrt((axes * axes).sum(axis=1) + 1e-30), (np.einsum("nii->n", rotations) - 1) / 2
    vectors: Array = axes * (np.arctan2(sines, cosines) / sines)[:, None]
    for index in (cosines <= -0.999).nonzero()[0]:
        vectors[index] = log(rotations[index])
    return vectors


def composed(turns: Array, attitudes: Array) -> Array:
    """Return the rotation vectors (n, 3) of `attitudes` followed by `turns`, which are both such vectors."""
    return logs(exps(turns) @ exps(attitudes))


def about_z(angle: float) -> Array:
    """Return the level rotation with this heading."""
    return exp(np.array([0.0, 0.0, angle]))


def heading(rotation: Array) -> float:
    """Return the angle of the level rotation nearest to `rotation`."""
    return math.atan2(rotation[1, 0] - rotation[0, 1], rotation[0, 0] + rotation[1, 1])


def nearest_rotation(matrix: Array) -> Array:
    """Solve Procrustes: for the sum of target x source', the proper rotation from sources to targets."""
    left, _, right = np.linalg.svd(matrix)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)
