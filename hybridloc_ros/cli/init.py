"""`hybridloc init`: drafts a site file from a recording, and from the positions that the user has."""

import argparse
import shlex
from collections.abc import Sequence
from pathlib import Path

from hybridloc_ros.cli.inputs import check_new_site_file, positive, print_problems, read_files
from hybridloc_ros.drafting.drafter import Drafter
from hybridloc_ros.drafting.layouts import read_layout
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import write_text
from hybridloc_ros.measurements import Message
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.bag_reader import read_bag
from hybridloc_ros.recordings.detectors import Detectors
from hybridloc_ros.recordings.footage import is_bag
from hybridloc_ros.site.description import MARKER_SIZE, UNITS, Site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "recording", type=Path, nargs="?", help="a bag, a folder of CSV files or images, or a video"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the new site file")
    parser.add_argument(
        "--positions",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a CSV file of id, x, y, z, a WPILib field layout, TagSLAM's poses or a fiducial_slam map",
    )
    parser.add_argument(
        "--unit", choices=UNITS, help="the unit of a CSV file whose header names none (default: m)"
    )
    parser.add_argument(
        "--marker-size", type=positive, metavar="METRES", help="the side of a marker's black square"
    )
    parser.add_argument("--dictionary", help="the markers' dictionary (default: found from the images)")
    parser.add_argument(
        "--robot", default="", metavar="NAMESPACE", help="the robot to describe, in a team's bag"
    )


def run(arguments: argparse.Namespace) -> None:
    """Write the draft, and say what was guessed and what to run next."""
    path, out, problems = arguments.recording, arguments.out, Problems()
    check_new_site_file(out)
    if path and not path.exists():
        raise InputError(
            f"{path}: no such recording; name a bag, a folder of CSV files or images, or a video"
        )
    layouts = [(read_layout(file, arguments.unit), file.name) for file in arguments.positions]
    detectors: list[Detectors] = []

    def read(site: Site) -> Sequence[Message]:
        detectors.append(own := Detectors(arguments.dictionary, arguments.marker_size or MARKER_SIZE, site))
        recording = (
            read_bag(path, site, problems, own.make)
            if is_bag(path)
            else read_files(path, site, problems, own)
        )
        own.report(problems)
        return recording.messages

    try:
        drafter = Drafter(path, read, problems, arguments.robot.strip("/"))
        for layout, file in layouts:
            drafter.add(layout, file)
    finally:
        print_problems(problems)
    drafter.finish(arguments.marker_size, guessed_size=MARKER_SIZE * (not path or detectors[0].made))
    site = drafter.site()
    write_text(out, drafter.text())
    print(_summary(site), *(f"guessed {line}" for line in drafter.guesses()), f"written to {out}", sep="\n")
    print("next:", shlex.join(["hybridloc", *map(str, _next_command(path, out, site))]))


def _summary(site: Site) -> str:
    kinds = (
        ("beacons", site.beacons, site.unplaced_beacons),
        ("markers", site.markers, site.unplaced_markers),
    )
    parts = [
        f"{kind}: {len(placed) + len(rest)}, of which {len(placed)} with a position"
        for kind, placed, rest in kinds
        if placed or rest
    ]
    devices = [name for robot in site.robots.values() for name, _ in robot.devices]
    return "; ".join([f"sensors: {', '.join(devices)}", *parts])


def _next_command(recording: Path | None, out: Path, site: Site) -> list[str | Path]:
    if not recording:
        return ["check", out]
    if not (site.unplaced_beacons or site.unplaced_markers):
        return ["replay", recording, "--site", out, "--out", "replay"]
    robot = ["--robot", next(iter(site.robots))] * (len(site.robots) > 1)
    return ["calibrate", recording, "--site", out, *robot, "--out", out.with_suffix(".surveyed.yaml")]
