"""Runs nodes as separate processes without `launch`, which the ROS wheels lack."""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import IO

from hybridloc_ros.errors import InputError

_DOMAINS = range(30, 100)  # a real robot is unlikely to use these


def isolate() -> None:
    """Keep this process and its children on loopback, in a DDS domain that no other demo or test has."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(_claim_domain()[0])
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


@cache
def _claim_domain() -> tuple[int, socket.socket]:
    """Return a free domain, and its lock: a bound port, which the cache keeps and any end of the process frees."""
    lock = socket.socket()
    # Vary the first domain tried, since a killed run may have left its nodes in one.
    for turn in range(os.getpid(), os.getpid() + len(_DOMAINS)):
        domain = _DOMAINS[turn % len(_DOMAINS)]
        try:
            lock.bind(("127.0.0.1", 7400 + 250 * domain))  # the number of its discovery port, which is UDP
        except OSError:
            continue
        return domain, lock
    raise InputError("no DDS domain is free on 127.0.0.1; bring loopback up, or stop other demos and tests")


def ros_arguments(remaps: Sequence[str], parameters: Mapping[str, object]) -> list[str]:
    """Spell remappings and parameters for a node's command line."""
    words = ["--ros-args"]
    for name, value in parameters.items():
        plain = str(value) if isinstance(value, Path) else value
        words += ["-p", f"{name}:={json.dumps(plain, ensure_ascii=False)}"]
    for remap in remaps:
        words += ["-r", remap]
    return words


def start_node(
    executable: str, remaps: Sequence[str] = (), output: IO[str] | None = None, **parameters: object
) -> "subprocess.Popen[bytes]":
    """Start one of our nodes."""
    command = [sys.executable, "-m", "hybridloc_ros.nodes", executable, *ros_arguments(remaps, parameters)]
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}", **os.environ}
    return subprocess.Popen(command, env=environment, stdout=output, stderr=output)


def stop_nodes(processes: Sequence["subprocess.Popen[bytes]"], patience: float = 10.0) -> None:
    """Send Ctrl-C, and kill whatever ignores it for `patience` seconds."""
    for process in processes:
        process.send_signal(signal.SIGINT)
    for process in processes:
        try:
            process.wait(patience)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
