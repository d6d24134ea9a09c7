"""This checkout and the released commit, each run in processes of its own."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

RELEASED = "6d6ef73"
ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def released_tree() -> Iterator[Path | None]:
    """Unpack the released commit for the time being. Without it, say why, and give None."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            archive = subprocess.run(
                ["git", "-C", ROOT, "archive", RELEASED], capture_output=True, check=True
            )
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(
                f"the comparison with {RELEASED} is skipped: it needs git, and a checkout with that commit\n"
            )
            yield None
        else:
            yield Path(folder)


def measure(tree: Path | None, *arguments: object) -> dict[str, Any]:
    """Run `measured_run.py` on the package in `tree`. Without a tree, every figure is NaN."""
    if tree is None:
        return dict.fromkeys(["seconds", "megabytes", "rmse"], float("nan"))
    command = [sys.executable, Path(__file__).with_name("measured_run.py"), *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, arguments))} failed in {tree}:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def least(trees: list[Path | None], repeats: int, *arguments: object) -> list[dict[str, Any]]:
    """Measure the trees in turn, `repeats` times over, and return each one's quickest run."""
    turns = [[measure(tree, *arguments) for tree in trees] for _ in range(repeats)]
    return [min(runs, key=lambda figures: figures["seconds"]) for runs in zip(*turns, strict=True)]
