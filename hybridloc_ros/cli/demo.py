"""`hybridloc demo`: a simulated room, the real nodes, and how well they did."""

import argparse
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic, read_text, write_text
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Calibration
from hybridloc_ros.messages import decoding
from hybridloc_ros.nodes.processes import isolate
from hybridloc_ros.recordings.animation import Sightline, animate_run
from hybridloc_ros.recordings.bag_writer import Entry, write_entries
from hybridloc_ros.recordings.report import write_report
from hybridloc_ros.share import share_folder
from hybridloc_ros.simulation.drive import tour
from hybridloc_ros.simulation.room import Room
from hybridloc_ros.site.reading import load_site

if TYPE_CHECKING:
    from hybridloc_ros.nodes.stepping import Stage

_STORIES = {  # by the name of the site file
    "site": ("The robot calibrates on its first lap, then makes three stops", tour().rests[-1][1]),
    "team": ("Each follower has only two beacons and the robot ahead to go by", 25.0),
    "drone": ("The drone is in flight from the start, with a UWB tag and an IMU", 28.0),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: %(default)s"
    )
    robots = parser.add_mutually_exclusive_group()
    robots.add_argument("--team", action="store_true", help="three robots in convoy, instead of one")
    robots.add_argument(
        "--drone", action="store_true", help="a drone with UWB and an IMU, instead of a rover"
    )
    parser.add_argument(
        "--mode",
        choices=["tracking", "snapshot", "distributed"],
        default="tracking",
        help="default: %(default)s; distributed is for a team, with one node per robot",
    )
    parser.add_argument("--gif", action="store_true", help="also write the run as an animation, demo.gif")
    parser.add_argument(
        "--monitor",
        type=int,
        nargs="?",
        const=8080,
        metavar="PORT",
        help="run in real time, and serve the live page at http://127.0.0.1:PORT (default: %(const)s)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Run the simulation, score the published poses, and leave a bag and a plot."""
    if importlib.util.find_spec("rclpy") is None:
        raise InputError("the demo runs real ROS 2 nodes; source a ROS 2, or run `make demo` in the checkout")
    out, mode = arguments.out, arguments.mode
    if arguments.drone and mode == "distributed":
        raise InputError("--mode distributed is for a team; leave out --drone")
    kind = "drone" if arguments.drone else "team" if arguments.team or mode == "distributed" else "site"
    site_path = out / "demo-site.yaml"
    if out.exists() and (not out.is_dir() or (any(out.iterdir()) and not site_path.exists())):
        raise InputError(f"--out {out} holds something other than an earlier demo; name a new folder")
    write_text(site_path, read_text(share_folder() / "config" / f"{kind}.yaml"))
    scene = Scene(load_site(site_path))
    stage = _simulate(kind, site_path, scene.robots, mode, arguments.monitor)

    shutil.rmtree(out / "bag", ignore_errors=True)
    with atomic(out / "bag") as bag:
        write_entries(bag, [Entry(*recorded) for recorded in stage.recorded])
        shutil.copyfile(site_path, bag / "site.yaml")
    if kind == "site":
        if not (calibrations := stage.messages_on("/calibration")):
            raise InputError(f"the calibration did not finish; /diagnostics in {out / 'bag'} says why")
        (calibration,) = decoding.calibrations(calibrations[-1])
        scene.learn(calibration)
        print(_calibration_error(calibration))

    prefixes = {robot: f"/{robot}" if kind == "team" else "" for robot in scene.robots}
    estimates = [
        decoding.estimate_of(m, robot)
        for robot, at in prefixes.items()
        for m in stage.messages_on(f"{at}/pose")
    ]
    truth = {
        robot: np.array([*map(decoding.pose_row, stage.messages_on(f"{at}/truth"))])
        for robot, at in prefixes.items()
    }
    title = f"Simulated {'drone' if kind == 'drone' else 'Cricket room'}, {mode}"
    print(write_report(out, title, scene, estimates, truth))
    (out / "demo.gif").unlink(missing_ok=True)  # an earlier run's
    if arguments.gif:
        animate_run(out / "demo.gif", title, scene, estimates, truth, _sightlines(stage, scene, prefixes))
    pictures = "plot.png, demo.gif" if arguments.gif else "plot.png"
    print(f"written to {out}: {pictures}, and an MCAP bag for `hybridloc replay {out / 'bag'} --out DIR`")


def _simulate(kind: str, site: Path, robots: Sequence[str], mode: str, http_port: int | None) -> "Stage":
    from hybridloc_ros.cli import demo_runs
    from hybridloc_ros.nodes.stepping import stage

    story, duration = _STORIES[kind]
    print(f"{story}: {duration:.0f} simulated seconds.", file=sys.stderr)
    isolate()
    with tempfile.TemporaryDirectory() as scratch, stage() as running:
        if http_port is not None:
            running.start("monitor_node", site=site, http_port=http_port)
            running.paced = True
        if kind == "site":
            demo_runs.run_room(running, site, Path(scratch) / "cricket", duration, mode)
        elif kind == "team":
            demo_runs.run_team(running, site, robots, duration, mode)
        else:
            demo_runs.run_drone(running, site, duration, mode)
    return running


def _sightlines(stage: "Stage", scene: Scene, prefixes: Mapping[str, str]) -> list[Sightline]:
    """List each robot's measurements of the beacons, and of the markers from when they are of use."""
    lines, beacons = [], scene.site.beacons
    calibrated = min((time for time, topic, _, _ in stage.recorded if topic == "/calibration"), default=0.0)
    for robot, at in prefixes.items():
        for message in stage.messages_on(f"{at}/ranges"):
            heard = (m for m in decoding.ranges(message, "", None) if m.beacon in beacons)
            lines += [Sightline(m.time, robot, "range", beacons[m.beacon].position) for m in heard]
        for message in stage.messages_on(f"{at}/markers"):
            for frame in decoding.marker_frames(message, {}, shared=True):
                seen = (scene.markers[s.marker] for s in frame.sightings if s.marker in scene.markers)
                lines += [Sightline(frame.time, robot, "bearing", marker.position) for marker in seen]
    return [line for line in lines if line.kind == "range" or line.time >= calibrated]


def _calibration_error(found: Calibration) -> str:
    truth = Room().calibration
    miss = truth.map_from_visual.minus(found.map_from_visual)
    turn, shift, lever = map(np.linalg.norm, (miss[3:], miss[:3], found.lever_arm - truth.lever_arm))
    return f"calibration error: {np.degrees(turn):.2f} degrees, {shift:.3f} m; lever arm {lever:.3f} m"
