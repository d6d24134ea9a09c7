"""Timing that holds up on a busy machine, and tables to print it in."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence


def least_times(sides: Mapping[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Call the sides in turn, `repeats` times over; return each one's least CPU time, in seconds."""
    least = dict.fromkeys(sides, float("inf"))
    for _ in range(repeats):
        for name, call in sides.items():
            start = time.process_time()
            call()
            least[name] = min(least[name], time.process_time() - start)
    return least


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as it comes, with floats to three digits."""
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        cells = [f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in row]
        print("|", " | ".join(cells + [""] * (len(header) - len(cells))), "|", flush=True)
    print(flush=True)


def chosen(name: str, filters: Sequence[str]) -> bool:
    """Tell whether a name holds any of the texts given on the command line, if there are some."""
    return not filters or any(text.lower() in name.lower() for text in filters)
