"""`hybridloc demo`: a simulated room, the real nodes, and how well they did."""

import argparse
import importlib.util
import shutil
import sys
from pathlib import Path

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text, write_text
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Calibration
from hybridloc_ros.messages import decoding
from hybridloc_ros.recordings.bag_writer import write_entries
from hybridloc_ros.recordings.report import write_report
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import tour
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

_TEAM_SECONDS = 25.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--team", action="store_true", help="three robots in convoy, instead of one")
    parser.add_argument(
        "--mode",
        choices=["tracking", "snapshot", "distributed"],
        default="tracking",
        help="default: %(default)s; distributed is for a team, with one node per robot",
    )


def run(arguments: argparse.Namespace) -> None:
    """Run the simulation, score the published poses, and leave a bag and a plot."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError("the demo runs real ROS 2 nodes; source a ROS 2, or run `make demo` in the checkout")
    from hybridloc_ros.nodes.demo import messages_on, record_room, record_team

    out, team = arguments.out, arguments.team or arguments.mode == "distributed"
    site_path = out / "demo-site.yaml"
    if out.exists() and (not out.is_dir() or (any(out.iterdir()) and not site_path.exists())):
        raise InputError(f"--out {out} holds something other than an earlier demo; name a new folder")
    write_text(site_path, read_text(share_folder() / "config" / ("team.yaml" if team else "site.yaml")))
    scene = Scene(load_site(site_path))
    if team:
        print(
            f"Each follower has only two beacons and the robot ahead to go by: {_TEAM_SECONDS:.0f} s.",
            file=sys.stderr,
        )
        entries = record_team(site_path, scene.robots, _TEAM_SECONDS, arguments.mode)
    else:
        duration = tour().rests[-1][1]
        print(
            f"The robot calibrates on its first lap, then makes three stops: {duration:.0f} s.",
            file=sys.stderr,
        )
        entries = record_room(site_path, duration, arguments.mode)

    shutil.rmtree(out / "bag", ignore_errors=True)
    with atomic(out / "bag") as bag:
        write_entries(bag, entries)
        shutil.copyfile(site_path, bag / "site.yaml")
    if not team:
        if not (calibrations := messages_on(entries, "/calibration")):
            raise InputError(f"the calibration did not finish; /diagnostics in {out / 'bag'} says why")
        (calibration,) = decoding.calibrations(calibrations[-1])
        scene.learn(calibration)
        print(_calibration_error(calibration))

    prefixes = {robot: f"/{robot}" if team else "" for robot in scene.robots}
    estimates = [
        decoding.estimate_of(m, robot)
        for robot, at in prefixes.items()
        for m in messages_on(entries, f"{at}/pose")
    ]
    truth = {
        robot: np.array([*map(decoding.pose_row, messages_on(entries, f"{at}/truth"))])
        for robot, at in prefixes.items()
    }
    print(write_report(out, f"Simulated Cricket room, {arguments.mode}", scene, estimates, truth))
    print(f"written to {out}: plot.png, and an MCAP bag for `hybridloc replay {out / 'bag'} --out DIR`")


def _calibration_error(found: Calibration) -> str:
    truth = Room().calibration
    miss = truth.map_from_visual.minus(found.map_from_visual)
    turn, shift, lever = map(np.linalg.norm, (miss[3:], miss[:3], found.lever_arm - truth.lever_arm))
    return f"calibration error: {np.degrees(turn):.2f} degrees, {shift:.3f} m; lever arm {lever:.3f} m"
