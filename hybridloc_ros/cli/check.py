"""`hybridloc check`: what is wrong with a site file, and how well it will localize."""

import argparse
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hybridloc_ros.calibration.calibration_file import calibration_beside, load_calibration
from hybridloc_ros.checking.coverage import Coverage, Floor
from hybridloc_ros.checking.coverage_plot import plot_coverage
from hybridloc_ros.checking.imu import imu_warnings
from hybridloc_ros.checking.mismatches import find_mismatches
from hybridloc_ros.checking.site_warnings import site_warnings
from hybridloc_ros.checking.traffic import heard_ids, streams, topic_table
from hybridloc_ros.cli.inputs import (
    add_map_argument,
    add_reading_arguments,
    load_floor_plan,
    load_inputs,
    plan_of_floor,
    positive,
    print_problems,
)
from hybridloc_ros.errors import InputError, listed
from hybridloc_ros.kinds import ANGLE, RANGE, TDOA, Kind, kind_of
from hybridloc_ros.localization.scene import Scene
from hybridloc_ros.measurements import Calibration, Message
from hybridloc_ros.recordings.footage import is_bag
from hybridloc_ros.site.description import Site
from hybridloc_ros.site.reading import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("site", type=Path, help="the site file")
    parser.add_argument("recording", type=Path, nargs="?", help="a recording to compare the site file with")
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where to write coverage.png (default: here)"
    )
    parser.add_argument(
        "--reach",
        type=positive,
        default=math.inf,
        metavar="METRES",
        help="how far a beacon is heard, for the map (default: everywhere)",
    )
    parser.add_argument(
        "--tdoa", action="store_true", help="map range differences, not ranges (default: as in the recording)"
    )
    parser.add_argument(
        "--floor", metavar="NAME", help="the floor to map, if the site has several (default: the first)"
    )
    add_map_argument(parser)
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the report, and draw the map."""
    site, floor_plan = load_site(arguments.site), load_floor_plan(arguments)
    counts = f"beacons {len(site.beacons)}, markers {len(site.markers)}, robots {len(site.robots)}"
    print(f"{arguments.site} is valid: {counts}")
    for kind, names in (("beacons", site.unplaced_beacons), ("markers", site.unplaced_markers)):
        if names:
            print(
                f"  {kind} with no position, unused until `hybridloc calibrate` finds them: {listed(names)}"
            )
    for warning in site_warnings(site):
        print(f"  warning: {warning}")

    mapped = site
    if storey := arguments.floor or next(iter(site.floors), None):
        mapped, floor_plan = (
            site.one_floor(storey),
            floor_plan or plan_of_floor(site, site.floor_named(storey)),
        )
    scene, calibration = Scene(mapped), arguments.calibration or calibration_beside(arguments.site)
    if arguments.calibration or calibration.exists():
        scene.learn(load_calibration(calibration))
    kinds = Counter[Kind[Any, Any]]()
    for message in _report_recording(arguments, site) if arguments.recording else ():
        kinds[kind_of(message)] += 1
        if isinstance(message, Calibration):
            scene.learn(message)
    arrays = site.beacons and all(beacon.rotation is not None for beacon in site.beacons.values())
    likeliest = max([ANGLE if arrays and not kinds[RANGE] else RANGE, TDOA, ANGLE], key=kinds.__getitem__)
    floor, path = (
        Floor(scene, arguments.reach, TDOA if arguments.tdoa else likeliest),
        arguments.out / "coverage.png",
    )
    plot_coverage(path, floor, _report_floor(floor), floor_plan)
    print(f"written to {path}")


def _report_recording(arguments: argparse.Namespace, site: Site) -> Sequence[Message]:
    """Print what the recording holds and where it contradicts the site, and return its messages."""
    path: Path = arguments.recording
    print(f"\n{path}")
    from_bag = path.exists() and is_bag(path)
    if from_bag:
        from hybridloc_ros.recordings.bag_reader import list_topics

        print(topic_table(list_topics(path)))
    try:
        inputs = load_inputs(arguments)
    except InputError as error:
        if not from_bag:
            raise
        print(f"  warning: {error}")  # the table above is what the user needs to mend this
        return []
    messages = inputs.recording.messages
    if not from_bag:
        print(topic_table(streams(messages)))
    for line in heard_ids(site, messages):
        print(f"  {line}", flush=True)

    mismatches = find_mismatches(site, messages, inputs.problems)
    for reason in [r for r in inputs.problems.counts if r.startswith(("unknown beacon", "unknown marker"))]:
        del inputs.problems.counts[reason]  # they are listed above
    print_problems(inputs.problems)
    if mismatches is None:
        print("  warning: no robot can be localized, so no position was checked")
    elif not mismatches:
        print("  of the beacons and markers that could be used, none seems out of place")
    for mismatch in mismatches or ():
        print(f"  warning: {mismatch.advice}")
    for warning in imu_warnings(site, messages, site_fits=mismatches == []):
        print(f"  warning: {warning}")
    return messages


def _report_floor(floor: Floor) -> dict[str, Coverage]:
    """Print the error to expect, and return its maps by title."""
    print(f"\none fix of '{floor.robot}', over the floor at z = {floor.height:g} m")
    if len(floor.scene.markers) < len(floor.scene.site.markers):
        print("  markers in the visual frame are left out until there is a calibration")
    coverages = {f"{floor.radio.title} alone": floor.coverage(markers=False)}
    if floor.scene.markers:
        coverages["with markers"] = floor.coverage(markers=True)
    for title, coverage in coverages.items():
        print(f"  {title}: {coverage}")
    return coverages
