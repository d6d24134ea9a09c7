"""A floor plan, from a Nav2 map's file or from its topic."""

import math
from dataclasses import dataclass

import numpy as np

from hybridloc_ros.arrays import Array

UNKNOWN = 0.2  # the shade of a cell that is unknown, as in a saved map
_LARGEST = 2000  # cells across: more than a plot or a screen can show


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """An occupancy map in the map's frame."""

    occupancy: Array  # (rows, columns) from 0, free, to 1; the top row first
    size: Array  # (2,) metres along its rows and its columns
    origin: Array  # (3,) x, y and heading of its lower left corner

    @property
    def warning(self) -> str:
        """Why Nav2 would put the map elsewhere than it is drawn, if it would."""
        if abs(math.remainder(self.origin[2], math.tau)) < 1e-3:
            return ""
        return (
            f"the map's origin has a yaw of {self.origin[2]:.3g} rad, which is drawn, but which AMCL and Nav2's "
            "costmaps ignore; turn the image instead, and set the yaw to 0"
        )


def shrunk(occupancy: Array) -> Array:
    """Shrink a large map. Each block keeps its darkest cell, so that thin walls stay."""
    step = math.ceil(max(occupancy.shape) / _LARGEST)
    if step > 1:
        for axis in (0, 1):
            occupancy = np.maximum.reduceat(occupancy, np.arange(0, occupancy.shape[axis], step), axis)
    return occupancy
