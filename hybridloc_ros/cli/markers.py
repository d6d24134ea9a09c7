"""`hybridloc markers`: sheets to print."""

import argparse
import re
from pathlib import Path

from hybridloc_ros.cli.inputs import add_marker_arguments
from hybridloc_ros.errors import InputError
from hybridloc_ros.sensors.marker_sheets import PAPERS, write_board, write_sheets
from hybridloc_ros.site.description import DICTIONARY
from hybridloc_ros.site.reading import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("ids", nargs="*", type=_ids, metavar="ID", help="a number, or a run such as 0-11")
    parser.add_argument(
        "--site",
        type=Path,
        metavar="FILE",
        help="a site file that gives the markers' sizes, and their ids if none are given",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("markers.pdf"), metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--paper", type=str.lower, choices=PAPERS, default="a4", help="default: %(default)s")
    parser.add_argument(
        "--board", action="store_true", help="print the ChArUco board for `hybridloc lens` instead"
    )
    add_marker_arguments(parser, DICTIONARY)


def run(arguments: argparse.Namespace) -> None:
    """Write the sheets."""
    if arguments.out.suffix.lower() != ".pdf":
        raise InputError(f"--out {arguments.out} is not a PDF's name; end it in .pdf")
    if arguments.board:
        if arguments.ids or arguments.site:
            raise InputError("--board takes no ids and no --site; print the markers with a second command")
        write_board(arguments.out, arguments.paper)
        print(f"written to {arguments.out}: a board for `hybridloc lens`, on {arguments.paper.title()}")
        return
    names, stated = [str(number) for numbers in arguments.ids for number in numbers], {}
    if arguments.site:
        site = load_site(arguments.site)
        worn = [name for robot in site.robots.values() for name in robot.markers]
        names, stated = names or [*site.markers, *site.unplaced_markers, *worn], site.marker_sizes
    if not names:
        raise InputError("no markers to print; give ids such as 0-11, a --site that lists some, or --board")
    sizes = {name: stated.get(name, arguments.marker_size) for name in names}
    write_sheets(arguments.out, sizes, arguments.dictionary, arguments.paper)
    print(f"written to {arguments.out}: {len(sizes)} to print at 100%, on {arguments.paper.title()}")


def _ids(text: str) -> range:
    match = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", text)
    if not match or not (numbers := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise argparse.ArgumentTypeError(f"must be a number, or a rising run such as 0-11, not '{text}'")
    return numbers
