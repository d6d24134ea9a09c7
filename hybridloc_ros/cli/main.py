"""The entry point of `hybridloc`."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from hybridloc_ros.cli.packages import missing_package
from hybridloc_ros.errors import InputError
from hybridloc_ros.version import VERSION

# Each is a module here with `add_arguments(parser)` and `run(arguments)`. Only the one called is imported.
COMMANDS = {
    "init": "draft a site file from a recording, and from the positions that you have",
    "check": "find mistakes in a site file, map its expected error, and compare it with a recording",
    "replay": "localize from a recording: CSV files, images, a video or a bag",
    "calibrate": "survey the beacons, markers and sensor mounts from a recorded drive",
    "convert": "turn a CSV folder into a bag, or a bag into a CSV folder",
    "markers": "print true-to-scale marker sheets, or a calibration board, as a PDF",
    "lens": "calibrate a camera's lens from photographs or a video of that board",
    "demo": "calibrate and localize a simulated robot, through the real nodes",
    "reproduce": "run the paper's simulations, with its baselines",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id that the terminal cannot show is no reason to stop
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parse(list(sys.argv[1:] if argv is None else argv))
        arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"hybridloc: {error}", file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        if not (advice := missing_package(error)):
            raise
        print(f"hybridloc: {advice}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again at exit
        return 141
    except KeyboardInterrupt:
        return 130
    return 0


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="hybridloc", description="Set up, check and replay indoor localization."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"hybridloc_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)
