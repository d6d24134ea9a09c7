"""`hybridloc lens`: `camera.yaml` from photographs or a video of the board."""

import argparse
from collections import defaultdict
from pathlib import Path

from hybridloc_ros.cli.inputs import print_problems
from hybridloc_ros.errors import InputError
from hybridloc_ros.files import atomic
from hybridloc_ros.problems import Problems
from hybridloc_ros.recordings.footage import IMAGES, LENS_FILE, files_in, find_footage
from hybridloc_ros.recordings.frames import read_frames
from hybridloc_ros.recordings.recording import NOTE
from hybridloc_ros.sensors.board import View, find_board
from hybridloc_ros.sensors.lens_file import load_lens, save_lens
from hybridloc_ros.sensors.lens_fit import fit_lens, uncovered_parts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "footage", type=Path, help="a folder of photographs, or a video, of the board of `markers --board`"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=f"default: {LENS_FILE}, if there is none yet"
    )


def run(arguments: argparse.Namespace) -> None:
    """Fit the lens, report on the fit, and write the file."""
    path: Path = arguments.footage
    out: Path = arguments.out or Path(LENS_FILE)
    if not arguments.out and out.exists():
        raise InputError(f"{out} exists already; to replace it, give --out {out}")
    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {out} is not a YAML file's name; end it in .yaml")
    if not path.exists():
        raise InputError(f"{path}: no such folder or video")
    problems, by_size = Problems(), defaultdict[tuple[int, int], list[View]](list)
    for footage in [path] if files_in(path, IMAGES) else find_footage(path) or [path]:
        for _, image in read_frames(footage, problems, stamped=False):
            by_size[image.shape[0], image.shape[1]].append(find_board(image))
    size, *others = sorted(by_size, key=lambda size: -len(by_size[size]))
    for height, width in others:
        problems.add(f"images of {width} x {height} are left out, as most have another size")
    for note in [reason for reason in problems.counts if reason.startswith(NOTE)]:
        del problems.counts[note]  # on the images' times, which do not matter here
    print_problems(problems)
    try:
        fit = fit_lens(by_size[size], size)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error

    (fx, _, cx), (_, fy, cy), _ = fit.lens.matrix
    model = "fisheye (equidistant)" if fit.lens.fisheye else "pinhole (plumb_bob)"
    print(
        f"{len(fit.views)} distinct views of the board, in {len(by_size[size])} images of {size[1]} x {size[0]}"
    )
    print(f"{model} lens: focal length {fx:.1f} x {fy:.1f} px, good to {fit.focal_sigma:.2%}")
    print(f"principal point ({cx:.1f}, {cy:.1f}), reprojection error {fit.error:.2f} px")
    if parts := uncovered_parts(fit):
        print(f"not covered, so the distortion there is a guess: {', '.join(parts)}")
    else:
        print("every part of the image was covered")
    with atomic(out) as scratch:
        save_lens(scratch, fit.lens)
        try:
            load_lens(scratch)
        except InputError as error:
            raise InputError(
                f"{path}: no real lens is like this one; is the image cropped or stretched?"
            ) from error
    print(f"written to {out}")
