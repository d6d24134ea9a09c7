"""Recordings and site files for other processes to read."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from hybridloc_ros.arrays import Array
from hybridloc_ros.measurements import Message
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.simulation.warehouse import Warehouse
from hybridloc_ros.site.description import Robot, Site


def site_text(site: Site) -> str:
    """Return the site file of a simulation with beacons, range sensors and upright IMUs."""

    def carried(robot: Robot) -> dict[str, object]:
        radios = {
            name: {"position": sensor.mount.position.tolist(), "sigma": sensor.sigma}
            for name, sensor in robot.range_sensors.items()
        }
        imus = {name: {"position": imu.mount.position.tolist()} for name, imu in robot.imus.items()}
        return {"range_sensors": radios} | ({"imus": imus} if imus else {})

    entries = {
        "planar": site.planar,
        "beacons": {name: {"position": beacon.position.tolist()} for name, beacon in site.beacons.items()},
        "robots": {name: carried(robot) for name, robot in site.robots.items()},
    }
    if site.bounds is not None:
        entries["bounds"] = dict(zip(["min", "max"], site.bounds.tolist(), strict=True))
    return yaml.safe_dump(entries, default_flow_style=None, sort_keys=False)


@contextmanager
def recorded(site: str, messages: Iterable[Message], truth: dict[str, Array] | None = None) -> Iterator[Path]:
    """Write a CSV recording, with the text of its site file, for the time being."""
    with tempfile.TemporaryDirectory() as folder:
        write_csv_folder(Path(folder), Recording(messages, truth))
        Path(folder, "site.yaml").write_text(site)
        yield Path(folder)


@contextmanager
def recorded_warehouse(warehouse: Warehouse, seconds: float) -> Iterator[Path]:
    """Write a simulated warehouse as a CSV recording, for the time being."""
    with recorded(
        site_text(warehouse.site), warehouse.measurements(seconds), warehouse.truth(seconds)
    ) as folder:
        yield folder
