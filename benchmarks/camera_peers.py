"""What a plain tag localizer does with the corners: one PnP for each image, and a bundle adjustment for the map."""

import csv
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import turned
from hybridloc_ros.geometry.pose import Pose
from hybridloc_ros.geometry.rotations import exp, exps, skews
from hybridloc_ros.measurements import Sighting
from hybridloc_ros.sensors.aruco import SQUARE, unit_square_pose
from hybridloc_ros.sensors.lens_file import load_lens

Image = dict[str, Array]  # each marker's corners (4, 2) on the plane z = 1
_MOST_IMAGES = 400
_HUBER = 0.002  # rad
_FOCAL = np.diag([500.0, 500, 1])  # OpenCV's tolerances suit pixels


def read_corners(folder: Path) -> dict[float, Image]:
    """Read a recording's corners.csv."""
    with (folder / "corners.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    squares = load_lens(folder / "camera.yaml").undistort(np.array([row[3:] for row in rows], float))
    images: dict[float, Image] = defaultdict(dict)
    for row, square in zip(rows, squares.reshape(-1, 4, 2), strict=True):
        images[float(row[0])][row[2]] = square
    return dict(images)


def pnp(image: Image, corners: Mapping[str, Array]) -> Pose | None:
    """Place the camera, given the known markers' corners (4, 3) in the map."""
    names = [name for name in image if name in corners]
    if not names:
        return None
    points, pixels = (
        np.vstack([corners[n] for n in names]),
        _FOCAL[0, 0] * np.vstack([image[n] for n in names]),
    )
    centre = points.mean(axis=0)
    _, *start = cv2.solvePnP(points - centre, pixels, _FOCAL, None, flags=cv2.SOLVEPNP_SQPNP)
    turn, shift = cv2.solvePnPRefineLM(points - centre, pixels, _FOCAL, None, *start)
    return Pose(centre) @ Pose(shift.ravel(), exp(turn.ravel())).inverse()


def bundle_adjustment(all_images: list[Image], sizes: Mapping[str, float]) -> dict[str, Pose]:
    """Map the markers in a frame of their own: grow the map by PnP, and then adjust it."""
    thinned = all_images[:: -(-len(all_images) // _MOST_IMAGES)]
    images = [own for image in thinned if len(own := {n: c for n, c in image.items() if n in sizes}) > 1]
    fullest = max(range(len(images)), key=lambda index: len(images[index]))
    markers: dict[str, Pose] = {}
    cameras = {fullest: Pose()}
    while new := {name for index in cameras for name in images[index]} - markers.keys():
        markers |= {name: _placed(name, sizes[name], images, cameras) for name in sorted(new)}
        corners = {name: pose.apply(sizes[name] * SQUARE) for name, pose in markers.items()}
        linked = [i for i, image in enumerate(images) if len(image.keys() & markers.keys()) > 1]
        cameras |= {i: pose for i in linked if (pose := pnp(images[i], corners))}
    cameras, markers = _adjusted(images, sizes, cameras, markers)
    markers = {name: _placed(name, sizes[name], images, cameras) for name in markers}  # some began flipped
    return _adjusted(images, sizes, cameras, markers)[1]


def _placed(name: str, size: float, images: list[Image], cameras: Mapping[int, Pose]) -> Pose:
    """Try both poses of a marker's few nearest sightings, and keep the one that reprojects best."""
    indices = sorted(
        (i for i in cameras if name in images[i]), key=lambda i: -images[i][name].std(axis=0).sum()
    )
    seen = np.array([images[i][name] for i in indices])
    places, turns = (
        np.array([getattr(cameras[i], part) for i in indices]) for part in ("position", "rotation")
    )

    def misfit(pose: Pose) -> float:
        rays = (pose.apply(size * SQUARE) - places[:, None]) @ turns
        return float(np.log1p(((rays[..., :2] / rays[..., 2:] - seen) / _HUBER) ** 2).sum())

    candidates = []
    for index in indices[:5]:
        sighting = Sighting(name, *unit_square_pose(images[index][name]))
        candidates += [
            cameras[index] @ Pose(size * s.position, s.rotation) for s in (sighting, sighting.flipped())
        ]
    return min(candidates, key=misfit)


def _adjusted(
    images: list[Image], sizes: Mapping[str, float], cameras: Mapping[int, Pose], markers: Mapping[str, Pose]
) -> tuple[dict[int, Pose], dict[str, Pose]]:
    """Run Levenberg-Marquardt on all corners, under a Huber loss. The damping holds the frame."""
    slots = {key: slot for slot, key in enumerate([*cameras, *markers])}
    pairs = [(index, name) for index in cameras for name in images[index]]
    eyes, tags = np.array([(slots[index], slots[name]) for index, name in pairs]).repeat(4, axis=0).T
    seen, local = (
        np.vstack([images[i][n] for i, n in pairs]),
        np.vstack([sizes[n] * SQUARE for _, n in pairs]),
    )
    columns = (6 * np.column_stack([eyes, tags])[:, None, :, None] + np.arange(6)).repeat(2, axis=1).ravel()

    def linearized(places: Array, turns: Array) -> tuple[float, Array, sparse.csr_matrix]:
        arms, back = turned(turns[tags], local), turns[eyes].swapaxes(1, 2)
        reaches = places[tags] + arms - places[eyes]
        rays = turned(back, reaches)
        projected = rays[:, :2] / rays[:, 2:]
        misses = np.linalg.norm(projected - seen, axis=1, keepdims=True)
        weights = np.sqrt(_HUBER / np.maximum(misses, _HUBER))
        slopes = (back[:, :2] - projected[:, :, None] * back[:, 2:]) * (weights / rays[:, 2:])[:, :, None]
        blocks = np.concatenate([-slopes, slopes @ skews(reaches), slopes, slopes @ skews(-arms)], axis=2)
        jacobian = sparse.csr_matrix((blocks.ravel(), columns, np.arange(0, blocks.size + 1, 12)))
        cost = np.where(misses < _HUBER, misses**2, _HUBER * (2 * misses - _HUBER)).sum()
        return float(cost), (weights * (projected - seen)).ravel(), jacobian

    poses = [*cameras.values(), *markers.values()]
    state = np.array([pose.position for pose in poses]), np.array([pose.rotation for pose in poses])
    (cost, errors, jacobian), damping = linearized(*state), 1e-6
    for _ in range(25):
        normal = (jacobian.T @ jacobian).tocsc()
        damped = normal + sparse.diags(damping * normal.diagonal())
        step = -spsolve(damped, jacobian.T @ errors, permc_spec="NATURAL").reshape(-1, 6)
        moved = state[0] + step[:, :3], exps(step[:, 3:]) @ state[1]
        trial = linearized(*moved)
        if not trial[0] < cost:
            damping *= 30
            continue
        settled, state, damping = trial[0] > 0.999 * cost, moved, max(damping / 10, 1e-9)
        cost, errors, jacobian = trial
        if settled:
            break
    poses = list(map(Pose, *state))
    return dict(zip(cameras, poses, strict=False)), dict(zip(markers, poses[len(cameras) :], strict=True))
