"""`hybridloc convert`: from a CSV folder to a bag, or back."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

from hybridloc_ros.calibration.calibration_file import calibration_beside, save_calibration
from hybridloc_ros.cli.inputs import Inputs, add_recording_arguments, load_inputs, print_problems
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic
from hybridloc_ros.measurements import Calibration, Odometry, Range, StampedTransform
from hybridloc_ros.recordings.bag_writer import write_bag
from hybridloc_ros.recordings.csv_folder import csv_files, write_csv_folder
from hybridloc_ros.site.editing import copy_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_recording_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder for the result")


def run(arguments: argparse.Namespace) -> None:
    """Write the recording in the other form, with a copy of its site file."""
    out: Path = arguments.out
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"--out {out} exists already; name a new folder")
    inputs = load_inputs(arguments)
    to_bag = bool(csv_files(arguments.recording))
    with atomic(out) as folder:
        if to_bag:
            write_bag(folder, inputs.recording, inputs.site)
        else:
            _write_csv(folder, inputs)
        copy_site(inputs.site_path, folder / "site.yaml")
    print_problems(inputs.problems)
    print(
        f"{len(inputs.recording.messages)} messages written to {out} as {'an MCAP bag' if to_bag else 'CSV'}"
    )


def _write_csv(folder: Path, inputs: Inputs) -> None:
    folder.mkdir()
    write_csv_folder(folder, inputs.recording)
    for message in inputs.recording.messages:
        if isinstance(message, Calibration):
            save_calibration(calibration_beside(folder / "site.yaml"), message)
    for loss in _losses(inputs):
        inputs.problems.add(loss)


def _losses(inputs: Inputs) -> Iterator[str]:
    """Yield what a replay of the bag would use, and CSV files cannot hold."""
    messages = inputs.recording.messages
    moving = {message.child for message in messages if isinstance(message, StampedTransform)}
    sigmas = {n: s.sigma for robot in inputs.site.robots.values() for n, s in robot.range_sensors.items()}
    if any(isinstance(m, Range) and m.variance > sigmas.get(m.sensor, math.inf) ** 2 for m in messages):
        yield "CSV holds no variance, so ranges with a large variance will get the sensor's usual weight"
    for name, robot in inputs.site.robots.items():
        if any(device.mount is None for _, device in robot.devices):
            yield "CSV holds no TF; a mount that names only a `frame` needs its pose in the new site.yaml"
        odometry = [m for m in messages if isinstance(m, Odometry) and m.robot == name]
        if not odometry and moving & {robot.base_frame, "base_footprint"}:
            yield f"CSV holds no TF, so the odometry of '{name}', which is only there, is left out"
        if (
            any(any(m.twist or ()) for m in odometry)
            and len({m.pose.position.tobytes() for m in odometry}) == 1
        ):
            yield f"CSV holds no twist, which is all that the odometry of '{name}' has; delete its rows"
