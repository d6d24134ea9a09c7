"""`hybridloc calibrate`: fills in a site file from a recorded drive."""

import argparse
from functools import partial
from pathlib import Path

from tqdm import tqdm

from hybridloc_ros.calibration.survey.draft import GOALS
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.inputs import (
    add_map_argument,
    add_recording_arguments,
    load_floor_plan,
    load_inputs,
    print_problems,
)
from hybridloc_ros.errors import InputError
from hybridloc_ros.recordings.map_poses import read_map_poses
from hybridloc_ros.recordings.residual_plot import plot_residuals
from hybridloc_ros.site.editing import edit_site

_PLOT = ".residuals.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_recording_arguments(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="the new site file; a plot goes beside it"
    )
    parser.add_argument("--robot", default="", help="whose drive to use, if the site has several")
    parser.add_argument(
        "--poses",
        metavar="SOURCE",
        help="place everything in the frame of the robot's poses by SLAM or AMCL: "
        "the bag's TF frame (map) or topic (/amcl_pose), or a TUM file",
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
    """Survey, and write the new site file and a plot of the residuals."""
    out = arguments.out
    plot = out.parent / f"{out.stem}{_PLOT}"
    if out.suffix.lower() not in (".yaml", ".yml") or out.exists() or plot.exists():
        raise InputError(
            f"--out {out} must be a new file that ends in .yaml, with no {_PLOT} of its name beside it"
        )
    floor_plan, inputs = load_floor_plan(arguments), load_inputs(arguments)
    robot, progress = inputs.site.robot_named(arguments.robot), partial(tqdm, leave=False, disable=None)
    base, messages = inputs.site.robots[robot].base_frame, inputs.recording.messages
    poses = read_map_poses(arguments.poses, arguments.recording, robot, base) if arguments.poses else None
    try:
        result = survey(
            inputs.site, robot, messages, arguments.estimate, inputs.problems, progress, poses=poses
        )
        inputs.problems.counts.update(result.learned.warnings())
    finally:
        print_problems(inputs.problems)
    report = SurveyReport(inputs.site, result)
    edit_site(inputs.site_path, out, report.changes)
    plot_residuals(plot, result, floor_plan)
    print(*report.summary, *(f"not determined: {line}" for line in report.undetermined), sep="\n")
    print(f"written to {out} and {plot}")
