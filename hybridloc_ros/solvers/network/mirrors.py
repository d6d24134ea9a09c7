"""Mirror images: a group of nodes, reflected in the plane of its neighbours, may fit about as well."""

from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.geometry.linear import dots, outers
from hybridloc_ros.solvers.network.cost import NetworkCost
from hybridloc_ros.solvers.network.refinement import descend
from hybridloc_ros.solvers.uncertainty import RIVAL_MARGIN, ROOM_MARGIN, outside


@dataclass(frozen=True)
class Mirrors:
    """The minima that groups of nodes reach from their reflections, each while all other nodes stay."""

    positions: Array  # (N, n)
    better: Array  # (N,) the image is to be preferred
    possible: Array  # (N,) the image is elsewhere, and neither the cost nor the room rules it out


def find_mirrors(
    cost: NetworkCost,
    positions: Array,
    groups: Array,
    noise: float,
    room: Array | None,
    tolerance: float = 1e-2,
) -> Mirrors:
    """Try the mirror image of each connected group, given as (N,) labels with -1 for none.

    The default `tolerance` of the descent tells whether an image is better. Whether it is really
    elsewhere, or only on its way back, takes a smaller one.
    """
    mirrors = Mirrors(positions.copy(), np.full(len(groups), False), np.full(len(groups), False))
    tried = groups >= 0
    if tried.any():
        part = cost.cut(groups, positions)
        mirrors.positions[tried] = _reflect(part, positions[tried])
        tried[tried] = _is_nearly_symmetric(part, positions[tried], mirrors.positions[tried])
    if not tried.any():
        return mirrors

    part = cost.cut(np.where(tried, groups, -1), positions)
    here, labels = positions[tried], part.components
    images = descend(part, mirrors.positions[tried], tolerance)
    distances = np.linalg.norm(images - here, axis=1)
    extra = part.component_sums(part.terms(images) - part.terms(here))[labels] / noise
    # As in FLORIS: a clearly lower cost decides; then the room; then the cost; then the lower side.
    lower = np.bincount(labels, images[:, -1] - here[:, -1])[labels] < 0
    better, possible = np.where(abs(extra) < 1e-3, lower, extra < 0), extra <= RIVAL_MARGIN
    if room is not None:
        farther_out = np.bincount(labels, outside(images, room) - outside(here, room))[labels]
        room_decides = abs(farther_out) > ROOM_MARGIN * np.bincount(labels, distances)[labels]
        room_decides &= abs(extra) <= RIVAL_MARGIN
        better = np.where(room_decides, farther_out < 0, better)
        possible &= better | ~room_decides
    moved = distances > cost.nearby
    mirrors.positions[tried] = images
    mirrors.better[tried] = better & (np.bincount(labels, moved)[labels] > 0)
    mirrors.possible[tried] = possible & moved
    return mirrors


def _reflect(cost: NetworkCost, positions: Array) -> Array:
    """Reflect each component in the plane that its ties to the anchors are most nearly symmetric about."""
    offsets = cost.offsets(positions)
    weights = cost.weights_at(offsets) * ~cost.between_nodes
    shares = weights * cost.is_range / (dots(offsets, offsets) + cost.nearby**2)
    ends = np.concatenate([positions, cost.anchors])[cost.edges.max(axis=1)]
    totals = cost.component_sums(shares)
    centres = cost.component_sums(shares[:, None] * ends) / np.where(totals > 0, totals, 1.0)[:, None]
    spread = ends - centres[cost.edge_components]
    blocks = shares[:, None, None] * outers(spread)
    blocks += (weights * ~cost.is_range)[:, None, None] * cost.projectors(offsets)
    normals = np.linalg.eigh(cost.component_sums(blocks))[1][cost.components, :, 0]
    heights = dots(positions - centres[cost.components], normals) * (totals > 0)[cost.components]
    return np.asarray(positions - 2 * heights[:, None] * normals)


def _is_nearly_symmetric(cost: NetworkCost, positions: Array, images: Array) -> Array:
    """Tell for each node whether its component's reflection costs little, for how far it goes."""
    weights = cost.weights_at(cost.offsets(positions))
    extra = cost.terms(images, weights) - cost.terms(positions, weights)
    moves = cost.offsets(images) - cost.offsets(positions)
    limits = 0.1 * weights * ~cost.between_nodes * dots(moves, moves)
    return np.asarray(cost.component_sums(extra) < cost.component_sums(limits))[cost.components]
