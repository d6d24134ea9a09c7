"""Maps of range errors, and the file beside a site that holds them."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic

VERSION = 1
KEY = "range_errors"  # the site file's key that names the maps' file
_LARGEST = 1 << 28  # bytes, unpacked
_HEIGHT_FADE = 0.7  # metres above or below the drive in which a map fades: less than a storey
_MEND = f"restore it, delete `{KEY}` from the site file, or run `hybridloc calibrate --poses` again"


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """By how much one beacon's ranges read too long, after its offset and scale, for a radio at each place.

    Places are measured from the beacon. Far from the drive that taught it, the error is zero and has `variance`.
    """

    beacon: Array  # (3,) the beacon's position when the map was learned
    corner: tuple[float, float]  # the place of the first node
    spacing: float  # metres between nodes
    heights: tuple[float, float]  # the radio's least and greatest height on the drive
    variance: float
    nodes: Array  # (along x, along y, 2): the error, and the share of `variance` that it explains

    def at(self, x: float, y: float, z: float) -> tuple[float, float]:
        """Return the error and its variance, which allows for the place being off by a node."""
        u, v = (x - self.corner[0]) / self.spacing, (y - self.corner[1]) / self.spacing
        if not (0 <= u < self.nodes.shape[0] - 1 and 0 <= v < self.nodes.shape[1] - 1):
            return 0.0, self.variance
        (i, u), (j, v) = divmod(u, 1), divmod(v, 1)
        ((a, p), (b, q)), ((c, r), (d, s)) = self.nodes[int(i) : int(i) + 2, int(j) : int(j) + 2].tolist()
        near, far = a + v * (b - a), c + v * (d - c)
        explained = (1 - u) * (p + v * (q - p)) + u * (r + v * (s - r))
        beyond = max(self.heights[0] - z, z - self.heights[1], 0.0) / _HEIGHT_FADE
        fade = math.exp(-beyond * beyond / 2)
        change = (far - near) ** 2 + ((1 - u) * (b - a) + u * (d - c)) ** 2
        return fade * (near + u * (far - near)), self.variance + fade * fade * (
            change - self.variance * explained
        )

    def is_for(self, position: Array) -> bool:
        """Tell whether it was learned of a beacon at this position."""
        return math.dist(position, self.beacon) < 1e-6


def error_maps_beside(site: Path) -> Path:
    """Return where the maps of a new site file go."""
    return site.with_suffix(".range-errors.npz")


def write_error_maps(path: Path, maps: Mapping[str, ErrorMap]) -> None:
    """Save the maps, by beacon."""
    headers = [[*m.beacon, *m.corner, m.spacing, *m.heights, m.variance] for m in maps.values()]
    arrays = {
        "version": np.array(VERSION),
        "beacons": np.array(list(maps), str),
        "headers": np.array(headers),
    }
    arrays |= {f"nodes{index}": each.nodes for index, each in enumerate(maps.values())}
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def read_error_maps(path: Path) -> dict[str, ErrorMap]:
    """Load the maps, by beacon. The archive's checksums show any damage."""
    if not path.is_file():
        raise InputError(f"{path} is missing; it must be copied with the site file: {_MEND}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise InputError(f"{path} holds more than the limit of {_LARGEST >> 20} MiB; {_MEND}")
        with np.load(path, allow_pickle=False) as arrays:
            if (version := int(arrays["version"])) > VERSION:
                raise InputError(
                    f"{path} has version {version}, but this release reads up to {VERSION}; upgrade hybridloc_ros"
                )
            rows = enumerate(zip(arrays["beacons"].tolist(), arrays["headers"], strict=True))
            return {name: _checked(header, arrays[f"nodes{index}"]) for index, (name, header) in rows}
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path} is damaged, or is no map of range errors; {_MEND}") from error


def _checked(header: Array, nodes: Array) -> ErrorMap:
    *beacon, x, y, spacing, low, high, variance = header.tolist()
    shaped = len(beacon) == 3 and nodes.ndim == 3 and nodes.shape[2] == 2
    finite = np.isfinite(header).all() and np.isfinite(nodes).all()
    if not (shaped and finite and spacing > 0 and variance >= 0 and nodes[:, :, 1].max() <= 1):
        raise ValueError("not a map")
    return ErrorMap(np.array(beacon), (x, y), spacing, (low, high), variance, nodes)
