"""`hybridloc replay`: runs the live localizer's code on a recording."""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, is_dataclass
from functools import partial
from pathlib import Path

import yaml
from tqdm import tqdm

from hybridloc_ros.checking.site_warnings import layout_warnings
from hybridloc_ros.cli.inputs import (
    Inputs,
    add_map_argument,
    add_recording_arguments,
    load_floor_plan,
    load_inputs,
    plan_of_floor,
    positive,
    print_problems,
)
from hybridloc_ros.core import tuning
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import write_text
from hybridloc_ros.localization.estimator import FREQUENCY
from hybridloc_ros.localization.learned import Learned
from hybridloc_ros.localization.replay import replay
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.localization.snapshot.comparisons import BASELINES, baseline_solver
from hybridloc_ros.localization.snapshot.localizer import SnapshotLocalizer
from hybridloc_ros.localization.snapshot.locate import locate
from hybridloc_ros.localization.snapshot.window import WINDOW
from hybridloc_ros.localization.team.groups import central_tracker
from hybridloc_ros.localization.team.network import PeerNetwork
from hybridloc_ros.localization.timeline import LATEST
from hybridloc_ros.measurements import Message
from hybridloc_ros.page.recorded import Film
from hybridloc_ros.recordings.report import write_report
from hybridloc_ros.recordings.tracks import Tracks
from hybridloc_ros.site.editing import edit_site, range_model_changes
from hybridloc_ros.version import VERSION

_BAG, _PAGE = "poses_bag", "page.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_recording_arguments(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the results")
    parser.add_argument(
        "--mode",
        choices=["tracking", "smoothing", "snapshot"],
        default="tracking",
        help="tracking, the default, is what a node does live; smoothing uses hindsight; snapshot makes each fix alone",
    )
    parser.add_argument(
        "--solver",
        choices=["floris", *BASELINES],
        default="floris",
        help="for snapshots of one robot: FLORIS, or one of the paper's range-only baselines",
    )
    parser.add_argument(
        "--frequency",
        type=positive,
        default=FREQUENCY,
        metavar="HZ",
        help="poses per second (default: %(default)s)",
    )
    parser.add_argument(
        "--window",
        type=positive,
        default=WINDOW,
        metavar="SECONDS",
        help="how old a measurement in a snapshot may be (default: %(default)s)",
    )
    team = parser.add_argument_group("a distributed team")
    team.add_argument("--distributed", action="store_true", help="track with one peer for each robot")
    team.add_argument(
        "--loss",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the share of the peers' reports that is lost, from 0 to 1",
    )
    team.add_argument(
        "--delay", type=float, default=0.0, metavar="SECONDS", help="the delay of the peers' reports"
    )
    add_map_argument(parser)
    parser.add_argument(
        "--bag", action="store_true", help=f"also write DIR/{_BAG}: an MCAP bag of poses, TF and RViz markers"
    )


def run(arguments: argparse.Namespace) -> None:
    """Localize, and write the report."""
    if arguments.out.resolve() == (arguments.recording / "truth").resolve():
        raise InputError(f"--out {arguments.out} would overwrite the truth; choose another folder")
    _check_network(arguments)
    if arguments.bag:  # imported now, so that a missing package is named before the long wait
        from hybridloc_ros.recordings.result_bag import write_result_bag
    floor_plan, inputs = load_floor_plan(arguments), load_inputs(arguments)
    scene = Scene(inputs.site, problems=inputs.problems)
    estimates, learned, film = _localize(arguments, scene, inputs.recording.messages)
    if estimates:
        _write_learned_site(inputs, arguments.out / "learned-site.yaml", learned)
    print_problems(inputs.problems)
    if not estimates:
        reasons = ["too few of its ranges and markers fit the site file", *layout_warnings(inputs.site)]
        mend = "`hybridloc init` drafts a site file from it, and `hybridloc calibrate` finds the positions"
        raise InputError(f"{arguments.recording}: gives no pose: {'; '.join(reasons)}. {mend}")

    _write_settings(arguments.out / "settings.yaml", vars(arguments) | {"site": inputs.site_path})
    floors = Counter(floor for robot in scene.robots for floor in estimates.of(robot).floors if floor)
    floor_plan = floor_plan or plan_of_floor(inputs.site, max(floors, key=floors.__getitem__, default=None))
    title = f"{arguments.recording.resolve().name}, {'distributed ' * arguments.distributed}{arguments.mode}"
    print(write_report(arguments.out, title, scene, estimates, inputs.recording.truth, floor_plan))
    film.write(arguments.out / _PAGE, title, inputs.recording.truth, floor_plan)
    if arguments.bag:
        write_result_bag(arguments.out / _BAG, scene, estimates, inputs.recording)
    print(f"written to {arguments.out}; open {_PAGE} there in a browser")


def _check_network(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.loss <= 1:
        raise InputError(f"--loss is {arguments.loss:g}; give a share from 0 to 1, such as 0.2 for 20%")
    if not 0 <= arguments.delay < LATEST:
        raise InputError(
            f"--delay is {arguments.delay:g}; give seconds below {LATEST:g}, such as 0.1 for 100 ms"
        )
    if (arguments.loss or arguments.delay) and not arguments.distributed:
        raise InputError("--loss and --delay apply only to a distributed team's reports; add --distributed")
    if arguments.distributed and arguments.mode != "tracking":
        raise InputError(f"--distributed runs tracking peers; leave out --mode {arguments.mode}")


def _write_learned_site(inputs: Inputs, path: Path, learned: Learned | None) -> None:
    if path.is_file() and not path.samefile(inputs.site_path):
        path.unlink()  # an earlier run's
    inputs.problems.counts.update(learned.warnings() if learned else ())
    if learned and inputs.site.beacons:
        try:
            edit_site(inputs.site_path, path, range_model_changes(learned.range_models()))
        except InputError as error:
            inputs.problems.add(str(error))


def _write_settings(path: Path, arguments: dict[str, object]) -> None:
    settings = {key: str(value) if isinstance(value, Path) else value for key, value in arguments.items()}
    del settings["run"]
    groups = (
        asdict(group)
        for group in vars(tuning).values()
        if is_dataclass(group) and not isinstance(group, type)
    )
    settings["tuning"] = {
        key: list(v) if isinstance(v, tuple) else v for each in groups for key, v in each.items()
    }
    write_text(path, yaml.safe_dump(settings | {"version": VERSION}))


def _localize(
    arguments: argparse.Namespace, scene: Scene, messages: Sequence[Message]
) -> tuple[Tracks, Learned | None, Film]:
    """Return the estimates, the biases if the mode learns any, and the views for the page."""
    if arguments.solver != "floris" and (arguments.mode != "snapshot" or len(scene.robots) > 1):
        raise InputError(f"--solver {arguments.solver} needs --mode snapshot and a site with one robot")
    frequency, progress = arguments.frequency, partial(tqdm, desc=arguments.mode, leave=False, disable=None)
    if arguments.mode == "smoothing":
        from hybridloc_ros.localization.smoother.smoothing import smooth  # SciPy is slow to load

        estimates, learned = smooth(scene, messages, frequency, progress)
        return (
            Tracks(estimates),
            learned,
            Film.of_finished(scene.site, estimates, learned, messages, frequency),
        )
    if arguments.distributed:
        peers = PeerNetwork(scene, arguments.loss, arguments.delay, arguments.window)
        estimates = list(replay(peers, progress(messages), frequency))
        film = Film.of_finished(scene.site, estimates, peers.learned, messages, frequency)
        return Tracks(estimates), peers.learned, film
    if arguments.mode == "tracking":
        film = Film(tracker := central_tracker(scene), frequency)
        return Tracks(film.replay(progress(messages))), tracker.learned, film
    solve = locate if arguments.solver == "floris" else baseline_solver(arguments.solver)
    film = Film(SnapshotLocalizer(scene, frequency, arguments.window, solve), frequency)
    return Tracks(film.replay(progress(messages))), None, film
