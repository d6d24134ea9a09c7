"""Draws markers for printing: one to a page, as vectors, at their true size."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic
from hybridloc_ros.sensors.aruco import marker_cells, predefined_dictionary
from hybridloc_ros.sensors.board import board_cells

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4)}  # in millimetres, as is all drawing here
_INCH = 25.4
_SCALE_BAR = 100
_BOARD_WIDTH = 175
_QUIET_ZONE = 0.5  # cells of white on each side, without which the black border is not found


def write_sheets(path: Path, sizes: Mapping[str, float], dictionary: str, paper: str) -> None:
    """Write a PDF of the markers in `sizes`, which gives the side of each one's black square in metres."""
    codes = predefined_dictionary(dictionary)
    count, cells = len(codes.bytesList), codes.markerSize + 2
    largest = int(PAPERS[paper][0] * cells / (cells + 2 * _QUIET_ZONE)) / 1000
    for name, size in sizes.items():
        if not (name.isdecimal() and name == str(int(name)) and int(name) < count):
            raise InputError(
                f"marker '{name}' is not in {dictionary}, whose ids are 0 to {count - 1}; "
                "choose another id or --dictionary"
            )
        if size > largest:
            raise InputError(
                f"marker '{name}' is {size:g} m across, and the most that fits {paper.title()} with a white "
                f"margin is {largest:g} m; lower --marker-size, or its `size` in the site file"
            )
    with atomic(path) as scratch, PdfPages(scratch) as pdf:
        for name, size in sizes.items():
            figure, page, top = _blank_page(paper)
            _draw_cells(page, marker_cells(codes, int(name)), 1000 * size / cells)
            page.text(0, top - 18, f"\N{UPWARDS ARROW}  marker {name}", size=20, ha="center")
            page.text(0, top - 25, f"{dictionary}, {1000 * size:g} mm across the black square", ha="center")
            _draw_scale_bar(page, 22 - top)
            pdf.savefig(figure)


def write_board(path: Path, paper: str) -> None:
    """Write a PDF of the ChArUco board."""
    figure, page, top = _blank_page(paper)
    cells = board_cells()
    _draw_cells(page, cells, _BOARD_WIDTH / cells.shape[1])
    page.text(0, top - 17, "Board for hybridloc lens. Glue it to something flat and stiff.", ha="center")
    with atomic(path) as scratch, PdfPages(scratch) as pdf:
        pdf.savefig(figure)


def _blank_page(paper: str) -> tuple[Figure, Axes, float]:
    """Return a figure, its axes with the origin in the middle, and the height of their top edge."""
    figure = Figure(figsize=(PAPERS[paper][0] / _INCH, PAPERS[paper][1] / _INCH))
    page = figure.add_axes((0, 0, 1, 1))
    right, top = np.divide(PAPERS[paper], 2)
    page.set(xlim=(-right, right), ylim=(-top, top))
    page.set_axis_off()
    return figure, page, top


def _draw_cells(page: Axes, cells: Array, cell: float) -> None:
    """Fill all the black cells as one shape, since separate ones print with hairlines between them."""
    rows, columns = np.nonzero(cells == 0)
    corners = np.column_stack([columns, rows])[:, None] + np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    shape = Outline.make_compound_path_from_polys((corners - np.flip(cells.shape) / 2) * [cell, -cell])
    page.add_patch(PathPatch(shape, facecolor="black", edgecolor="none", snap=False))


def _draw_scale_bar(page: Axes, height: float) -> None:
    ticks = np.linspace(-_SCALE_BAR / 2, _SCALE_BAR / 2, 11)
    page.hlines(height, ticks[0], ticks[-1], color="black", linewidth=0.5)
    page.vlines(ticks, height, height + 3, color="black", linewidth=0.5)
    advice = f'Print at 100%, not "fit to page": this line must measure {_SCALE_BAR} mm.'
    page.text(0, height - 6, advice, size=9, ha="center")
