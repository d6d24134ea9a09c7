"""The CPU time of tracking three recordings, beside that of the released commit."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.datasets import DATA, NO_DATA
from benchmarks.measuring import chosen, print_table
from benchmarks.versions import RELEASED, ROOT, least, released_tree

RECORDINGS = ("plaza-2", "labs/labyrinth-first", "mrclam-6")
TINY = ("miluv-cirObstacles_3_random_0",)
KINDS = ("estimator", "command")  # the tracker alone, and `hybridloc replay` from starting Python to the plot


def run(recordings: Sequence[str] = (), kinds: Sequence[str] = (), tiny: bool = False) -> None:
    """Print the least of two turns each."""

    def rows(released: Path | None) -> Iterator[list[object]]:
        for name in (name for name in (TINY if tiny else RECORDINGS) if chosen(name, recordings)):
            for kind in (kind for kind in KINDS if chosen(kind, kinds)):
                now, then = least([ROOT, released], 1 if tiny else 2, kind, DATA / name)
                times = now["seconds"], then["seconds"], now["seconds"] / then["seconds"]
                yield [Path(name).name, kind, *times, now["rmse"], then["rmse"]]

    if not DATA.is_dir():
        print(NO_DATA)
        return
    with released_tree() as released:
        header = ["CPU (s)", f"{RELEASED}'s", "ratio", "RMSE (m)", f"{RELEASED}'s"]
        print_table(["recording", "what is timed", *header], rows(released))
