"""The arguments and the loading that commands with a recording share."""

import argparse
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hybridloc_ros.calibration.calibration_file import calibration_beside, load_calibration
from hybridloc_ros.checking.csv_warnings import csv_warnings
from hybridloc_ros.errors import InputError
from hybridloc_ros.measurements import Calibration
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.csv_folder import read_streams, read_truth
from hybridloc_ros.recordings.detectors import Detectors
from hybridloc_ros.recordings.footage import footage_to_read, is_bag, read_footage
from hybridloc_ros.recordings.recording import NOTE, Messages, Recording
from hybridloc_ros.site.description import MARKER_SIZE, Site
from hybridloc_ros.site.reading import load_site

if TYPE_CHECKING:
    from hybridloc_ros.recordings.occupancy import OccupancyMap


@dataclass(frozen=True)
class Inputs:
    """A recording with its site."""

    site_path: Path
    site: Site
    recording: Recording
    problems: Problems  # for the command to fill


def positive(text: str) -> float:
    """Parse an argument that must be above zero."""
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be above zero, not {text}")
    return float(text)


def check_new_site_file(out: Path) -> None:
    """Refuse an `--out` that is not a new YAML file."""
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {out} must be the name of a new file that ends in .yaml")
    if out.exists():
        raise InputError(f"--out {out} exists already, and is never overwritten; name a new file")


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the recording, and the options that say how to read it."""
    parser.add_argument(
        "recording",
        type=Path,
        help="a folder of CSV files or images, a video, a bag's folder, or a .mcap, .db3 or .bag file",
    )
    parser.add_argument(
        "--site", type=Path, metavar="FILE", help="default: site.yaml in the recording's folder"
    )
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `load_inputs` needs beside the recording and its site."""
    parser.add_argument(
        "--calibration",
        type=Path,
        metavar="FILE",
        help="default: the bag's own, or else the one beside the site file",
    )
    add_marker_arguments(parser, dictionary=None)


def add_marker_arguments(parser: argparse.ArgumentParser, dictionary: str | None) -> None:
    """Add the options that say what the markers are like."""
    parser.add_argument(
        "--dictionary",
        default=dictionary,
        help=f"the markers' dictionary (default: {dictionary or 'found from the images'})",
    )
    parser.add_argument(
        "--marker-size",
        type=positive,
        default=MARKER_SIZE,
        metavar="METRES",
        help="the side of a marker's black square, where the site file gives no size (default: %(default)s)",
    )


def add_map_argument(parser: argparse.ArgumentParser) -> None:
    """Add the option that `load_floor_plan` reads."""
    parser.add_argument("--map", type=Path, metavar="FILE", help="a Nav2 map.yaml, to draw under the plot")


def load_floor_plan(arguments: argparse.Namespace) -> "OccupancyMap | None":
    """Load the occupancy map, if one was given."""
    from hybridloc_ros.recordings.occupancy import load_map  # Matplotlib is slow to load

    floor_plan = load_map(arguments.map) if arguments.map else None
    if floor_plan and floor_plan.warning:
        print(f"warning: {arguments.map}: {floor_plan.warning}", file=sys.stderr)
    return floor_plan


def plan_of_floor(site: Site, floor: str | None) -> "OccupancyMap | None":
    """Load the occupancy map that the site gives a floor. It only serves pictures, so a bad one is no error."""
    from hybridloc_ros.recordings.occupancy import load_map

    try:
        return load_map(path) if floor and (path := site.floors[floor].map) else None
    except InputError as error:
        print(f"warning: floor '{floor}' is drawn without its map: {error}", file=sys.stderr)
        return None


def load_inputs(arguments: argparse.Namespace) -> Inputs:
    """Load what `add_recording_arguments` names."""
    path: Path = arguments.recording
    if not path.exists():
        raise InputError(f"{path}: no such recording; name a folder of CSV files or images, a video or a bag")
    site_path = arguments.site or (path if path.is_dir() else path.parent) / "site.yaml"
    if not site_path.exists():
        raise InputError(
            f"{site_path}: no such site file; name one with --site, or draft one with `hybridloc init`"
        )
    site, problems = load_site(site_path), Problems()
    detectors = Detectors(arguments.dictionary, arguments.marker_size, site)
    given, beside = arguments.calibration, calibration_beside(site_path)
    if not is_bag(path):
        recording, calibrated = read_files(path, site, problems, detectors), False
    else:
        from hybridloc_ros.recordings.bag_reader import read_bag

        recording = read_bag(path, site, problems, detectors.make, site_path.parent)
        others = [message for message in recording.messages if not isinstance(message, Calibration)]
        calibrated = len(others) < len(recording.messages)
        if given:
            recording = Recording(others, recording.truth)
    if given or (beside.exists() and not calibrated):
        recording.messages = recording.messages.after(load_calibration(given or beside))
    detectors.report(problems)
    print_problems(problems)  # before the slow part, so that the user can stop and mend them
    return Inputs(site_path, site, recording, Problems())


def read_files(path: Path, site: Site, problems: Problems, detectors: Detectors) -> Recording:
    """Read a folder of CSV files or images, or a video."""
    folder = path if path.is_dir() else path.parent
    streams = read_streams(folder, site, problems)
    if footage := footage_to_read(path, problems):
        cameras = [name for robot in site.robots.values() for name in robot.cameras]
        streams.pop("markers.csv", None)  # the user has named a video beside it
        streams[footage.name] = read_footage(footage, cameras, detectors.make(), problems, alone=not streams)
    if not any(len(stream.times) for stream in streams.values()) and not problems.counts:
        raise InputError(f"{folder}: its CSV files have no rows below their headers")
    stamps = {name: stream.times for name, stream in streams.items()}
    problems.counts.update(csv_warnings(folder, stamps, streams.get("odometry.csv")))
    return Recording(Messages(list(streams.values())), read_truth(folder))


def print_problems(problems: Problems) -> None:
    """List what was skipped, most frequent first."""
    for reason, count in problems.counts.most_common(12):
        label = f"warning ({count}x): " if count > 1 else "warning: "
        print(reason if reason.startswith(NOTE) else label + reason, file=sys.stderr)
    if len(problems.counts) > 12:
        print(f"warning: and {len(problems.counts) - 12} more kinds", file=sys.stderr)
