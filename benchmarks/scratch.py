"""Recordings and site files for other processes to read."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hybridloc_ros.arrays import Array
from hybridloc_ros.measurements import Message
from hybridloc_ros.recordings.csv_folder import write_csv_folder
from hybridloc_ros.recordings.recording import Recording
from hybridloc_ros.simulation.client import site_text
from hybridloc_ros.simulation.warehouse import Warehouse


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
