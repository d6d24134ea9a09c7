"""Runs nodes as separate processes without `launch`, which the ROS wheels lack."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO


def isolate() -> None:
    """Keep this process and its children on loopback, in a DDS domain that a real robot is unlikely to use."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(30 + os.getpid() % 70)
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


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
