"""Follows a page of the manual as a reader would: runs its commands, and compares what they print."""

import contextlib
import io
import re
import shlex
import subprocess
from pathlib import Path

from scenes import HYBRIDLOC

from hybridloc_ros.cli.main import _parse, main

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
# These install something, run the tests, or need hardware or an installed ROS.
_NOT_RUN = (
    "make test",
    "ros2 ",
    "rosdep ",
    "colcon ",
    "python3 -m venv",
    "~/.venvs/",
    ". ",
    "export ",
    "ssh ",
)
# One takes many minutes, and the other runs in real time on a fixed port.
_ONLY_PARSED = ("hybridloc reproduce", "hybridloc demo --monitor")


def examples(page):
    """Yield the commands of each `sh` block, with the lines of a `text` block that directly follows it."""
    pattern = r"```sh\n(.*?)```(?:\s*```text\n(.*?)```)?"
    for commands, printed in re.findall(pattern, (ROOT / page).read_text(), re.DOTALL):
        lines = (shlex.split(line, comments=True) for line in commands.replace("\\\n", "").splitlines())
        yield [words for words in lines if words], [line for line in printed.splitlines() if line != "..."]


def follow(page):
    """Run a page's commands in the current folder, and return all that they print."""
    Path("config").symlink_to(ROOT / "config")
    printed = ""
    for commands, promised in examples(page):
        said = "".join(map(_run, commands))
        if said or any(words[0] == "hybridloc" for words in commands):
            for line in promised:
                assert _without_numbers(line) in _without_numbers(said), f"{page} promises {line!r}: {said}"
        printed += said
    return printed


def _run(words):
    line = " ".join(words)
    if line.startswith(_NOT_RUN):
        return ""
    if line == "make demo":  # less the making of .venv; a test may have supplied its output
        recipe = re.search(r"^demo:.*\n\t\$\(BIN\)/(.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)
        return "" if Path("out/demo").exists() else _run(shlex.split(recipe[1]))
    assert words[0] == "hybridloc", f"this test does not know how to run `{line}`"
    if line.startswith(_ONLY_PARSED):
        _parse(words[1:])
        return ""
    if words[1] == "demo":  # it starts and stops ROS, so it needs a process of its own
        done = subprocess.run(
            [*HYBRIDLOC, *words[1:]], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
        )
        assert done.returncode == 0, done.stdout
        return done.stdout
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert main(words[1:]) == 0, f"`{line}` failed after printing: {said.getvalue()}"
    return said.getvalue()


def _without_numbers(text):
    return re.sub(r"\d+(\.\d+)?", "#", text)
