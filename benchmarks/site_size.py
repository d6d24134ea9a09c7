"""How the tracker's cost grows with the site, in a simulated warehouse. The kinds are beacons and drive."""

from collections.abc import Sequence

from benchmarks.measuring import chosen, print_table
from benchmarks.scratch import recorded_warehouse
from benchmarks.versions import RELEASED, ROOT, measure, released_tree
from hybridloc_ros.simulation.warehouse import Warehouse


def run(kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print 9 against 2,916 beacons, and then a drive across 10,000."""
    if chosen("beacons", kinds):
        _beacons((3, 5) if tiny else (3, 54), 5 if tiny else 60)
    if chosen("drive", kinds):
        _drive(3 if tiny else 100)


def _beacons(sides: Sequence[int], seconds: float) -> None:
    rows, first = [], {}
    with released_tree() as released:
        for side in sides:
            with recorded_warehouse(Warehouse(side), seconds) as folder:
                for version, tree in {"now": ROOT, RELEASED: released}.items():
                    alone, whole = measure(tree, "estimator", folder), measure(tree, "command", folder)
                    least = first.setdefault(version, (alone["seconds"], whole["seconds"]))
                    times = (
                        alone["seconds"],
                        alone["seconds"] / least[0],
                        whole["seconds"],
                        whole["seconds"] / least[1],
                    )
                    rows.append([version, side**2, *times, whole["megabytes"], whole["rmse"]])
    times = ["the tracker's CPU (s)", "growth", "the command's", "growth"]
    print_table(
        ["version", "beacons", *times, "peak MB", "RMSE (m)"], sorted(rows, key=lambda row: row[0] != "now")
    )


def _drive(side: int) -> None:
    """The released commit refuses a site of this size, so the reference is the drive, once it has started."""
    warehouse = Warehouse(side, crossing=True)
    with recorded_warehouse(warehouse, warehouse.crossing_time) as folder:
        tenths, whole = measure(ROOT, "estimator", folder)["tenths"], measure(ROOT, "command", folder)
    steps = warehouse.crossing_time  # in a tenth of the drive, at ten a second
    print_table(
        ["tenth of the drive", *map(str, range(1, 11))],
        [["CPU ms a step", *(1e3 * each / steps for each in tenths)]],
    )
    print_table(
        ["beacons", "seconds", "last tenth over second", "the command's peak MB", "RMSE (m)"],
        [
            [
                side**2,
                round(warehouse.crossing_time),
                tenths[-1] / tenths[1],
                whole["megabytes"],
                whole["rmse"],
            ]
        ],
    )
