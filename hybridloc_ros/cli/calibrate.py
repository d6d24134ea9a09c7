"""`hybridloc calibrate`: fills in a site file from a recorded drive."""

import argparse
from functools import partial
from pathlib import Path

from tqdm import tqdm

from hybridloc_ros.calibration.survey.draft import GOALS
from hybridloc_ros.calibration.survey.report import SurveyReport
from hybridloc_ros.calibration.survey.survey import survey
from hybridloc_ros.cli.inputs import add_recording_arguments, load_inputs, print_problems
from hybridloc_ros.errors import InputError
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
    inputs = load_inputs(arguments)
    robot, progress = inputs.site.robot_named(arguments.robot), partial(tqdm, leave=False, disable=None)
    try:
        result = survey(
            inputs.site, robot, inputs.recording.messages, arguments.estimate, inputs.problems, progress
        )
        inputs.problems.counts.update(result.learned.warnings())
    finally:
        print_problems(inputs.problems)
    report = SurveyReport(inputs.site, result)
    edit_site(inputs.site_path, out, report.changes)
    plot_residuals(plot, result)
    print(*report.summary, *(f"not determined: {line}" for line in report.undetermined), sep="\n")
    print(f"written to {out} and {plot}")
