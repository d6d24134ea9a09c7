"""`hybridloc calibrate`: fills in a site file from a recorded drive, and says whether it can be trusted."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from tqdm import tqdm

from hybridloc_ros.calibration.survey.draft import GOALS
from hybridloc_ros.calibration.survey.guide import Guide
from hybridloc_ros.calibration.survey.range_errors import Teaching, learn_range_errors
from hybridloc_ros.calibration.survey.report import SurveyReport, rejected_beside
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.inputs import (
    add_map_argument,
    add_recording_arguments,
    check_new_site_file,
    load_floor_plan,
    load_inputs,
    print_problems,
)
from hybridloc_ros.errors import InputError
from hybridloc_ros.kinds import kind_of
from hybridloc_ros.measurements import Message
from hybridloc_ros.recordings.error_map_plot import plot_error_maps
from hybridloc_ros.recordings.map_poses import read_map_poses
from hybridloc_ros.recordings.residual_plot import plot_residuals
from hybridloc_ros.site.description import Landmark, Site
from hybridloc_ros.site.editing import set_error_maps
from hybridloc_ros.site.error_map import error_maps_beside
from hybridloc_ros.site.reading import load_site

_PLOT = ".residuals.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_recording_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the new site file, if the survey passes; a report and a plot go beside it",
    )
    parser.add_argument("--robot", default="", help="the robot whose drive to use, if the site has several")
    parser.add_argument(
        "--poses",
        metavar="SOURCE",
        help="place everything in the frame of the robot's poses by SLAM or AMCL: "
        "the bag's TF frame (map) or topic (/amcl_pose), or a TUM file. It also maps the range errors",
    )
    parser.add_argument("--flip", action="store_true", help="take the other mirror image, where both fit")
    parser.add_argument(
        "--floor", metavar="NAME", help="the floor that the drive was on, if the site has several"
    )
    add_map_argument(parser)
    parser.add_argument(
        "--estimate",
        nargs="+",
        choices=GOALS,
        default=GOALS,
        metavar="WHAT",
        help="markers and beacons (those with no position), visual (that frame), lever (the camera's position), "
        "ranges (offsets and scales), time (the camera's offset); by default all",
    )


def run(arguments: argparse.Namespace) -> None:
    """Survey, write the results and their picture, and end with the verdict."""
    out = arguments.out
    plot, rejected = out.parent / f"{out.stem}{_PLOT}", rejected_beside(out) if out.name else out
    check_new_site_file(out)
    if plot.exists() and not rejected.exists():
        raise InputError(f"--out {out} would overwrite {plot}; choose another name, or delete that plot")
    floor_plan, inputs = load_floor_plan(arguments), load_inputs(arguments)
    robot, progress = inputs.site.robot_named(arguments.robot), partial(tqdm, leave=False, disable=None)
    base, recorded = inputs.site.robots[robot].base_frame, inputs.recording.messages
    poses = read_map_poses(arguments.poses, arguments.recording, robot, base) if arguments.poses else None
    site = inputs.site.one_floor(arguments.floor) if arguments.floor else inputs.site
    messages = _on_floor(recorded, inputs.site, site) if arguments.floor else recorded
    try:
        goals, flip = arguments.estimate, arguments.flip
        report = SurveyReport(
            survey(site, robot, messages, goals, inputs.problems, progress, poses=poses, flip=flip)
        )
    finally:
        print_problems(inputs.problems)
    details = report.save(inputs.site_path, out)
    plot_residuals(plot, report, floor_plan)
    print(
        f"written to {out if report.verdict.passed else rejected}, {details} and {plot}",
        report.brief(),
        sep="\n",
    )
    if not report.verdict.passed:
        sys.stdout.flush()
        raise InputError(f"no site file was written, since {report.verdict.reason}; {report.verdict.mend}")
    if (guide := report.survey.graph.guide) and "ranges" in goals and report.survey.graph.beacons:
        surveyed = load_site(out)
        surveyed = surveyed.one_floor(arguments.floor) if arguments.floor else surveyed
        _map_range_errors(out, learn_range_errors(surveyed, robot, messages, guide), guide)
    print(
        f"next: hybridloc replay {shlex.quote(str(arguments.recording))} --site {shlex.quote(str(out))} --out replay"
    )


def _on_floor(messages: Sequence[Message], building: Site, floor: Site) -> list[Message]:
    """Leave out what was heard through ceilings, whose delay would pass for the beacons' offsets."""
    others = {Landmark("beacon", name) for name in building.beacons.keys() - floor.beacons.keys()}
    others |= {Landmark("marker", name) for name in building.markers.keys() - floor.markers.keys()}
    kept = (kind_of(m).keeping(m, lambda landmark: landmark not in others) for m in messages)
    return [message for message in kept if message]


def _map_range_errors(out: Path, teaching: Teaching, guide: Guide) -> None:
    print(teaching)
    if teaching.maps:
        set_error_maps(out, teaching.maps)
        path = error_maps_beside(out)
        plot_error_maps(path.with_suffix(".png"), teaching.maps, guide.poses[guide.covered, :2])
        print(f"written to {path} and {path.with_suffix('.png')}; keep {path.name} beside the site file")
