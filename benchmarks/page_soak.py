"""Half an hour of the live page: the localizer's rate and the monitor's memory, before and while it is watched.

Each of ten watchers asks what an open page asks, as often. A stalled client sends half a request, again and again.
"""

import contextlib
import re
import socket
import threading
import time
from dataclasses import replace
from urllib.parse import urlsplit
from urllib.request import urlopen

from benchmarks.live import bench
from hybridloc_ros.messages import topics
from hybridloc_ros.nodes.base import message_type
from hybridloc_ros.simulation.client import site_text
from hybridloc_ros.simulation.warehouse import Warehouse

_FREQUENCY, _PAGES = 5.0, 10


def _watch(url: str, stop: threading.Event, answers: list[bool]) -> None:
    paths = ["", "layout", "trails"]
    while not stop.wait(0.25):
        try:
            with urlopen(url + (paths.pop() if paths else "present"), timeout=3) as reply:
                answers.append(bool(reply.read()))
        except OSError:
            answers.append(False)


def _stall(url: str, stop: threading.Event) -> None:
    address = urlsplit(url)
    while not stop.is_set():
        with (
            contextlib.suppress(OSError),
            socket.create_connection((address.hostname, address.port)) as client,
        ):
            client.sendall(b"GET / HTTP/1.0\r\n")
            client.recv(1)  # until the server gives up


def run(*, tiny: bool = False) -> None:
    """Print a row for a stretch with nobody watching, and for each of six with the watchers."""
    stretch, house = 5.0 if tiny else 300.0, Warehouse(3)
    poses: list[bytes] = []
    answers: list[bool] = []
    stop = threading.Event()
    with bench() as running:
        (site := running.folder / "site.yaml").write_text(site_text(house.site))
        running.start("floris_node", site=site, frequency=_FREQUENCY)
        running.start("monitor_node", site=site, http_port=0)
        running.node.create_subscription(message_type(topics.POSE), "pose", poses.append, 100, raw=True)
        log = running.folder / "log"
        running.wait(lambda: "the page is at" in log.read_text())
        (url,) = re.findall(r"the page is at (\S+)", log.read_text())
        print(
            f"{url}\n\n| until (s) | pages | poses a second | monitor (MB) | monitor (CPU) | answers | failed |"
        )
        print("| --- " * 7 + "|")
        start, stream = time.time(), house.measurements(8 * stretch + 60)
        due = next(stream)

        def drive(seconds: float) -> None:
            nonlocal due
            end = time.time() + seconds
            while (now := time.time()) < end:
                while start + due.time <= now:
                    running.send(replace(due, time=start + due.time))
                    due = next(stream)
                running.wait(lambda: False, 0.1)

        drive(10)
        for pages, seconds in [(0, stretch / 5), *[(_PAGES, stretch)] * 6]:
            if pages and not answers:
                threading.Thread(target=_stall, args=(url, stop), daemon=True).start()
                for _ in range(pages):
                    threading.Thread(target=_watch, args=(url, stop, answers), daemon=True).start()
            began, (_, cpu_before) = time.time(), running.usage("monitor_node")
            poses.clear()
            drive(seconds)
            (memory, cpu), took = running.usage("monitor_node"), time.time() - began
            figures = f"{len(poses) / took:.2f} | {memory:.1f} | {(cpu - cpu_before) / took:.1%}"
            asked = f"{len(answers)} | {answers.count(False)}"
            print(f"| {time.time() - start:.0f} | {pages} | {figures} | {asked} |", flush=True)
        stop.set()
